"""A study of a recording: what would it cost to ignore Doppler within a block?

    gocdm run eva --record --out trial
    python examples/offline_study.py trial

Each frame is detected again with a one-tap equaliser, which takes the channel to stand still during a block.
"""

import sys

import numpy as np

import testbed


def one_tap_equaliser(frame):
    """Unbiased MMSE estimates of the symbols (B, K), from each tap's mean gain over its block."""
    channel, length = frame.channel, frame.blocks.shape[1]
    delay_phases = np.exp(-2j * np.pi * np.outer(channel.delays, np.arange(length)) / length)
    response = channel.gains.mean(axis=2) @ delay_phases
    weights = response.conj() / (abs(response) ** 2 + channel.noise_variance[:, None])
    symbols = frame.waveform.demodulate(np.fft.ifft(weights * np.fft.fft(frame.blocks)))
    # OFDM's symbols each meet one frequency. The other waveforms spread theirs over the band.
    bias = (weights * response).real
    return symbols / (bias if frame.waveform.kind == "ofdm" else bias.mean(axis=1, keepdims=True))


def main(recording):
    bits, errors = 0, {"receiver": 0, "one tap": 0}
    frames = testbed.read_frames(recording)
    for frame in frames:
        if frame.sent is None:
            sys.exit("The sent bits of this recording are not known, so there is no BER to count.")
        constellation, is_data = frame.waveform.constellation, ~frame.prior.known
        decisions = {"receiver": frame.labels, "one tap": constellation.nearest(one_tap_equaliser(frame))}
        for name, labels in decisions.items():
            errors[name] += int(np.bitwise_count(labels ^ frame.sent)[is_data].sum())
        bits += int(is_data.sum()) * constellation.bits_per_symbol
    print(f"{frames.summary['frames_received']} frames received, {frames.summary['frames_missed']} missed")
    for name, count in errors.items() if bits else ():
        print(f"{name}: {count} of {bits} bits wrong, BER {count / bits:.2e}")


if __name__ == "__main__":
    main(sys.argv[1]) if len(sys.argv) == 2 else sys.exit(__doc__)
