"""A detector of your own: unbiased linear MMSE with dense matrices. It makes the same errors as the built-in mmse.

gocdm run eva --plugin examples/lmmse.py --set receiver.detector=lmmse --set run.frames=10
"""

import numpy as np

import dsp


@dsp.register_detector("lmmse")
def lmmse(
    blocks: np.ndarray, channel: dsp.Channel, waveform: dsp.Waveform, prior: dsp.Prior, *, loading: float = 1.0
) -> tuple[np.ndarray, np.ndarray]:
    """`loading` scales the noise that the filter allows for. It is a setting: receiver.options.loading."""
    identity = np.eye(waveform.block_length)
    transform = waveform.modulate(identity).T  # sent = transform @ symbols
    symbols, variances = np.empty(blocks.shape, complex), np.empty(blocks.shape)
    for b, block in enumerate(blocks):
        h, mean, variance = channel.matrix(b) @ transform, prior.mean[b], prior.variance[b]
        covariance = (h * variance) @ h.conj().T + loading * channel.noise_variance[b] * identity
        filters = np.linalg.solve(covariance, h).conj()
        gain = np.sum(filters * h, axis=0).real
        symbols[b] = mean + (block - h @ mean) @ filters / gain
        variances[b] = 1 / gain - variance
    return symbols, variances
