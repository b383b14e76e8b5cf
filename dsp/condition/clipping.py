"""Clipping, at whatever level it happened: a 12-bit converter's rails are far inside those of a 16-bit file."""

import numpy as np

from dsp.arrays import ComplexArray

_FULL_SCALE = 0.99
"""An 8-bit converter's highest code is 127/128 of full scale."""
_APPROACH = 0.8
_CONTINUOUS = 0.05
"""A clipped Gaussian signal has more than this share as many values from `_APPROACH` of the rail up to it as on it,
until over 3/4 of it is clipped. A noiseless constellation, whose outer points repeat too, has far fewer."""


class ClipMeter:
    """Counts the samples whose I or Q stands exactly at the highest or the lowest value that it ever takes."""

    def __init__(self) -> None:
        self._rails = np.array([[np.inf, -np.inf]] * 2, np.float32)  # of I and of Q, each the lowest and the highest
        self._on_rail = self._near_rail = 0

    @property
    def clipped(self) -> int:
        """0 where the extremes are no rails: values reached once each, or the points of a constellation."""
        at_full_scale = _FULL_SCALE <= np.abs(self._rails).min() <= 1
        is_continuous = self._near_rail > _CONTINUOUS * self._on_rail
        return self._on_rail if self._on_rail > self._rails.size and (at_full_scale or is_continuous) else 0

    def push(self, samples: ComplexArray) -> None:
        if not len(samples):
            return
        values = np.ascontiguousarray(samples, np.complex64).view(np.float32)
        if self._rails[:, 0].max() < values.min() and values.max() < self._rails[:, 1].min():
            return  # as nearly always, once a signal that is not clipped has shown its peaks
        parts = np.stack([samples.real, samples.imag])
        extremes = np.stack([parts.min(axis=1), parts.max(axis=1)], axis=1)
        if not np.isfinite(extremes).all():
            self.push(samples[np.isfinite(samples)])
            return
        beyond = (extremes - self._rails) * (-1, 1)
        if (beyond > (1 - _APPROACH) * np.abs(extremes)).any():  # what was counted so far lay well inside the rails
            self._on_rail = self._near_rail = 0
        self._rails = np.where(beyond > 0, extremes, self._rails)
        if (beyond >= 0).any():
            lowest, highest = self._rails[:, :1], self._rails[:, 1:]
            on_rail = int(np.count_nonzero(((parts == lowest) | (parts == highest)).any(axis=0)))
            near = (parts < _APPROACH * lowest) | (parts > _APPROACH * highest)
            self._on_rail += on_rail
            self._near_rail += int(np.count_nonzero(near.any(axis=0))) - on_rail
