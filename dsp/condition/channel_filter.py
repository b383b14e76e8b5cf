"""Removing a strong neighbour from beside the signal."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dsp.arrays import ComplexArray
from dsp.fourier import fast_length, fft

_PASS, _STOP = 0.6, 0.635
"""In symbol rates from the carrier. The pulses end at 0.625, and have 0.04% of their power beyond 0.6."""
_REACH = 56  # symbols to each side, and Kaiser's β: together they give 60 dB over that transition
_BETA = 5.65
_BLOCK = 4096  # symbols that share one decision
_PROBE = 256  # symbols at a block's start on which it is made
_STANDS_OUT = 8.0  # times the density inside the band, which noise outside it does not reach


class ChannelFilter:
    """A band-pass filter about the carrier, for each block in which the neighbours have more power than the band.

    It has no delay and a gain of 1, so it can come and go within a frame. Other blocks pass untouched.
    """

    _held: ComplexArray
    _index: int

    def __init__(self, oversample: int) -> None:
        self._oversample = oversample
        self._reach, self._block, self._probe = (count * oversample for count in (_REACH, _BLOCK, _PROBE))
        self._taper = np.hanning(self._probe).astype(np.float32) ** 2
        self._fft_length = fast_length(self._block + 2 * self._reach)
        self._coming: list[tuple[int, float]] = []
        self._centre_on(0.0)
        self._restart()

    def follow(self, index: int, carrier: float) -> None:
        """From sample `index` since the last restart, the carrier is at so many cycles a symbol."""
        if self._oversample > 1:
            self._coming.append((index, carrier))

    def push(self, samples: ComplexArray, *, last: bool = False) -> ComplexArray:
        """With `last`, all that remains comes out, and the next sample begins a new stream."""
        if self._oversample == 1:  # the signal fills the band
            return samples
        held, at = np.concatenate([self._held, samples]), self._reach
        verdicts: list[bool] = []
        filtered: dict[int, ComplexArray] = {}
        while at < len(held):
            into, waiting = self._index % self._block, len(held) - at
            is_blocked = False
            if not into and waiting >= self._probe:
                while self._coming and self._coming[0][0] <= self._index:
                    self._centre_on(self._coming.pop(0)[1])
                    verdicts = []
                verdicts = verdicts or self._blocked_blocks(held[at:])
                is_blocked = verdicts.pop(0)
            count = min(self._block - into, waiting)
            if not into and not last and waiting < (self._block + self._reach if is_blocked else self._probe):
                break  # the block is judged when more of it has come
            if is_blocked:
                filtered[at] = self._filter(held[at - self._reach :], count)
            at += count
            self._index += count
        self._held = held[at - self._reach :].copy()
        for begin, block in filtered.items():
            held[begin : begin + len(block)] = block
        if last:
            self._restart()
        return held[self._reach : at]

    def _restart(self) -> None:
        self._held = np.zeros(self._reach, np.complex64)
        self._index = 0
        self._coming = [(0, carrier) for _, carrier in self._coming[-1:]]

    def _centre_on(self, carrier: float) -> None:
        self._carrier = carrier
        self._response: ComplexArray | None = None
        distance = (np.fft.fftfreq(self._probe) - carrier / self._oversample + 0.5) % 1 - 0.5
        self._outside = np.abs(distance) * self._oversample > (_PASS + _STOP) / 2

    def _blocked_blocks(self, samples: ComplexArray) -> list[bool]:
        """The verdict on each block whose probe lies in these samples, which begin with a block."""
        probes = sliding_window_view(samples, self._probe)[:: self._block]
        with np.errstate(over="ignore", invalid="ignore"):
            power = np.abs(fft(probes * self._taper)).astype(float) ** 2
            inside = power[:, ~self._outside]
            excess = np.maximum(power[:, self._outside] - _STANDS_OUT * inside.mean(axis=1, keepdims=True), 0)
            return list(excess.sum(axis=1) > inside.sum(axis=1))

    def _filter(self, samples: ComplexArray, count: int) -> ComplexArray:
        """`count` outputs, from samples that begin `_reach` before the first."""
        if self._response is None:
            time = np.arange(-self._reach, self._reach + 1) / self._oversample
            taps = np.sinc((_PASS + _STOP) * time) * np.kaiser(len(time), _BETA)
            taps = taps / taps.sum() * np.exp(2j * np.pi * self._carrier * time)
            self._response = fft(taps, self._fft_length).astype(np.complex64)
        with np.errstate(over="ignore", invalid="ignore"):
            spectrum = fft(samples[: count + 2 * self._reach], self._fft_length) * self._response
        return np.fft.ifft(spectrum)[2 * self._reach :][:count]
