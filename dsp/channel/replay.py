"""A measured channel as a streaming operator: a filter that varies in time, then the measurement's phase and drift."""

import math
from functools import lru_cache

import numpy as np
from scipy import fft

from dsp.arrays import ComplexArray, FloatArray
from dsp.channel.clock import PHASE_BITS, interpolator_phases
from dsp.channel.interpolation import HALF_WIDTH
from dsp.channel.limits import MAX_TIME_SCALE
from dsp.channel.measured import Phase, Response

_SHORTEST_TILE, _LONGEST_TILE = 512, 8192
"""Output is made in tiles at fixed places, so every sum is the same under any chunking. A quarter of the filter's
length keeps the FFTs cheap, and holds the stream back by less than the echoes do."""
_INTERVALS_IN_TILE = 64
"""Each takes an FFT of its own, so this bounds the memory."""
_WARP_TILE = 256
_PHASE_BLOCK = 1 << 16
_BACKLOG = 1024
"""Samples kept behind the drift, since a measured one has noise that may step back."""
_INVERSIONS = 12
"""Each makes the error of an arrival time smaller by the time scale."""


class _Filter:
    """The response from `start_s` on, by overlap and save."""

    def __init__(self, response: Response, start_s: float, gain: float) -> None:
        self._response, self._gain = response, np.float32(gain)
        snapshot_rate_hz = response.measurement.snapshot_rate_hz if response.order > 1 else 0.0
        self._start, self._step = start_s * snapshot_rate_hz, snapshot_rate_hz / response.rate_hz
        self._tile = min(max(response.taps // 4, _SHORTEST_TILE), _LONGEST_TILE)
        if self._step * self._tile > _INTERVALS_IN_TILE:
            self._tile = math.ceil(_INTERVALS_IN_TILE / self._step)
        self._window = self._tile + response.taps - 1
        self._size = fft.next_fast_len(self._window)
        self._held: ComplexArray = np.zeros(response.taps - 1 - HALF_WIDTH, np.complex64)
        self._emitted = 0
        self._spectra = lru_cache(maxsize=1)(self._transform)

    def push(self, samples: ComplexArray) -> ComplexArray:
        held = np.concatenate([self._held, samples])
        out = np.empty((max(len(held) - self._window + self._tile, 0) // self._tile, self._tile), np.complex64)
        for index in range(len(out)):
            out[index] = self._next_tile(held[index * self._tile :][: self._window])
        self._held = held[out.size :].copy()
        return out.ravel()

    def _transform(self, first: int, last: int) -> ComplexArray:
        return fft.fft(self._response.coefficients(first, last) * self._gain, self._size)

    def _next_tile(self, window: ComplexArray) -> ComplexArray:
        response, places = self._response, np.arange(self._tile)
        time = np.minimum(self._start + (self._emitted + places) * self._step, response.intervals)
        interval = np.minimum(time.astype(int), response.intervals - 1)
        self._emitted += self._tile
        spectra = self._spectra(int(interval[0]), int(interval[-1]))
        filtered = fft.ifft(spectra * fft.fft(window, self._size), overwrite_x=True)
        rows = interval - interval[0] + np.arange(response.order)[:, None]
        return (filtered[rows, places + response.taps - 1] * response.weights(time - interval)).sum(axis=0)


class _PhaseReader:
    """A measurement's phase at any time after `start_s`, from which a drift counts. Beyond its ends it holds."""

    def __init__(self, phase: Phase, rate_hz: float, start_s: float) -> None:
        self._phase, self._rate_hz, self._start_s = phase, rate_hz, start_s
        self._block = lru_cache(maxsize=4)(self._read_block)
        self._at_start = 0.0
        if phase.drifts:
            self._at_start = float(self(np.zeros(1))[0])

    def __call__(self, times_s: FloatArray) -> FloatArray:
        places = np.clip((self._start_s + times_s) * self._rate_hz, 0, self._phase.samples - 1)
        blocks, values = (places // _PHASE_BLOCK).astype(int), np.empty(len(places))
        for index in range(blocks.min(), blocks.max() + 1):
            inside = blocks == index
            below, fraction = np.divmod(places[inside] - index * _PHASE_BLOCK, 1)
            block, before = self._block(index), below.astype(int)
            values[inside] = block[before] + fraction * (block[before + 1] - block[before])
        return values - self._at_start

    def _read_block(self, index: int) -> FloatArray:
        first = index * _PHASE_BLOCK
        phases = self._phase.read(first, min(_PHASE_BLOCK + 1, self._phase.samples - first))
        return np.pad(phases if self._phase.drifts else np.unwrap(phases), (0, 1), "edge")


class _Warp:
    """The measurement's phase, drift and stretch. A change in a passband signal's time also turns its carrier."""

    def __init__(self, response: Response, start_s: float) -> None:
        measurement, phase = response.measurement, response.measurement.phase
        self._rate_hz, self._offset_hz, self._stretch = response.rate_hz, response.offset_hz, measurement.stretch
        self._carrier_hz = measurement.carrier_hz or 0.0
        self._phase = _PhaseReader(phase, measurement.tap_rate_hz, start_s) if phase else np.zeros_like
        self._drifts = bool(phase and phase.drifts)
        self._held: ComplexArray = np.zeros(_BACKLOG, np.complex64)
        self._first, self._emitted = -_BACKLOG, 0
        self._plan_tile()

    def arrival(self, place: int) -> int:
        """The output time that reads the input at `place`."""
        time_s = source_s = np.array([place / self._rate_hz])
        for _ in range(_INVERSIONS if self._drifts else 0):
            time_s = source_s - self._drift_s(time_s)
        return max(math.ceil(round(time_s[0] * self._stretch * self._rate_hz, 6)), self._emitted)

    def push(self, samples: ComplexArray) -> ComplexArray:
        self._held, tiles = np.concatenate([self._held, samples]), [np.empty(0, np.complex64)]
        while self._places.max() + HALF_WIDTH + 1 < self._first + len(self._held):
            tiles.append(self._read_tile() * self._turns)
            spent = max(math.floor(self._places.min()) - _BACKLOG - self._first, 0)
            self._held, self._first, self._emitted = self._held[spent:], self._first + spent, self._emitted + _WARP_TILE
            self._plan_tile()
        return np.concatenate(tiles)

    def _drift_s(self, times_s: FloatArray) -> FloatArray:
        return self._phase(times_s) / (2 * np.pi * self._carrier_hz) if self._drifts else np.zeros_like(times_s)

    def _plan_tile(self) -> None:
        times_s = (self._emitted + np.arange(_WARP_TILE)) / self._rate_hz
        unstretched_s = times_s / self._stretch
        sources_s = unstretched_s + self._drift_s(unstretched_s)
        cycles = self._carrier_hz * (unstretched_s - times_s) + self._offset_hz * (sources_s - times_s)
        self._turns = np.exp(1j * (self._phase(sources_s) + 2 * np.pi * cycles)).astype(np.complex64)
        self._places = sources_s * self._rate_hz

    def _read_tile(self) -> ComplexArray:
        if not self._drifts and self._stretch == 1:
            return self._held[self._emitted - self._first :][:_WARP_TILE]
        below, fraction = np.divmod(np.maximum(self._places - self._first, HALF_WIDTH), 1)
        taps = interpolator_phases().reshape(-1, 2 * HALF_WIDTH)[(fraction * (1 << PHASE_BITS)).astype(int)]
        return (self._held[below.astype(int)[:, None] + np.arange(1 - HALF_WIDTH, HALF_WIDTH + 1)] * taps).sum(axis=1)


class Replay:
    """One pass through a measurement from `start_s` on, times `gain`. Past its end, the last snapshot holds."""

    def __init__(self, response: Response, start_s: float = 0.0, gain: float = 1.0) -> None:
        measurement = response.measurement
        self.response, self._start_s, self._taken = response, start_s, 0
        self.reach = math.ceil(response.taps * (1 + MAX_TIME_SCALE))
        self._filter = _Filter(response, start_s, gain)
        self._warp = _Warp(response, start_s) if measurement.phase or measurement.stretch != 1 else None

    @property
    def time_s(self) -> float:
        """The measurement's time that the next input sample meets."""
        return self._start_s + self._taken / self.response.rate_hz

    @property
    def arrival(self) -> int:
        """The output time at which the next input sample begins."""
        return self._warp.arrival(self._taken) if self._warp else self._taken

    def push(self, samples: ComplexArray) -> ComplexArray:
        """Take complex64 input, and return the output that no later input can change."""
        self._taken += len(samples)
        filtered = self._filter.push(samples)
        return self._warp.push(filtered) if self._warp else filtered
