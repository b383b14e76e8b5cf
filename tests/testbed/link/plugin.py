"""A user's plug-in, with options that make it misbehave."""

import ctypes
import itertools

import numpy as np

import dsp

print("loading")
dsp.register_waveform("dft", lambda x, _: np.fft.ifft(x, norm="ortho"), lambda x, _: np.fft.fft(x, norm="ortho"))
dsp.register_waveform("lossy", lambda x, _: np.fft.ifft(x), lambda x, _: np.fft.fft(x))
calls = itertools.count(1)


def stumble():
    raise KeyError("my own mistake")


@dsp.register_detector("strongest")
def strongest(blocks, channel, waveform, prior, *, hold_s=0.0, fail_at=0, chatter=False):
    """Equalises the strongest tap alone, which is all that AWGN needs."""
    if next(calls) == fail_at:
        stumble()
    if chatter:
        print("blocks", blocks.shape)
        breakpoint()
    ctypes.PyDLL(None).usleep(round(hold_s * 1e6))  # as compiled code does, it keeps the interpreter meanwhile
    matrix = channel.matrix(0)
    delay = np.argmax(abs(matrix[:, 0]))
    gains = np.array([channel.matrix(b)[delay, 0] for b in range(len(blocks))])[:, None]
    symbols = waveform.demodulate(np.roll(blocks, -delay, axis=1) / gains)
    return symbols, np.broadcast_to(channel.noise_variance[:, None] / abs(gains) ** 2, symbols.shape)
