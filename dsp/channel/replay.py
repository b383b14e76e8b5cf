"""A measured channel as a streaming operator: a filter that varies in time, then the measurement's phase and drift."""

import math
from functools import lru_cache

import numpy as np

from dsp.arrays import ComplexArray, FloatArray
from dsp.channel.clock import PHASE_BITS, interpolator_phases
from dsp.channel.interpolation import HALF_WIDTH
from dsp.channel.limits import MAX_TIME_SCALE
from dsp.channel.measured import Phase, Response
from dsp.kernels.compile import kernel
from dsp.kernels.functions import Signal, planes
from dsp.kernels.simd import LANES, fma, load, splat, total

_INTERVALS_AT_ONCE = 64
"""Their coefficients are held together, so this bounds the memory."""
_PLANNED = 4096
"""Output samples whose places in the input are worked out together."""
_PHASE_BLOCK = 1 << 16
_BACKLOG = 1024
"""Samples kept behind the drift, since a measured one has noise that may step back."""
_INVERSIONS = 12
"""Each makes the error of an arrival time smaller by the time scale."""


@kernel
def _convolve(held: Signal, out: np.ndarray, taps: Signal, length: int, rows: np.ndarray, weights: np.ndarray) -> None:
    """out[n] = Σ_i weights[i, n] · Σ_m taps[(rows[n] + i) · length + m] · held[n + m]."""
    for n in range(len(out)):
        value = splat(0j)
        for spline in range(len(weights)):
            first, filtered = (rows[n] + spline) * length, splat(0j)
            for m in range(0, length, LANES):
                filtered = fma(load(held, n + m), load(taps, first + m), filtered)
            value = fma(filtered, weights[spline, n], value)
        out[n] = total(value)


@kernel
def _read_and_turn(
    held: np.ndarray, first: int, out: np.ndarray, places: np.ndarray, radians: np.ndarray, phases: np.ndarray
) -> None:
    for n in range(len(out)):
        place = math.floor(places[n] * (1 << PHASE_BITS))
        oldest = max((place >> PHASE_BITS) + 1 - HALF_WIDTH - first, 0)
        taps = load(phases, (place & ((1 << PHASE_BITS) - 1)) * LANES)
        out[n] = total(load(held, oldest) * taps) * complex(math.cos(radians[n]), math.sin(radians[n]))


class _Filter:
    """The response from `start_s` on. Each output sample is a sum of its own, so chunks do not matter."""

    def __init__(self, response: Response, start_s: float, gain: float) -> None:
        self._response, self._gain = response, np.float32(gain)
        snapshot_rate_hz = response.measurement.snapshot_rate_hz if response.order > 1 else 0.0
        self._start, self._step = start_s * snapshot_rate_hz, snapshot_rate_hz / response.rate_hz
        self._length = -(-response.taps // LANES) * LANES
        self._held: ComplexArray = np.zeros(self._length - 1 - HALF_WIDTH, np.complex64)
        self._emitted = 0
        self._taps = lru_cache(maxsize=1)(self._reversed_taps)

    def push(self, samples: ComplexArray) -> ComplexArray:
        response, held = self._response, np.concatenate([self._held, samples])
        out = np.empty(max(len(held) + 1 - self._length, 0), np.complex64)
        piece = math.ceil(_INTERVALS_AT_ONCE / self._step) if self._step else len(held)
        for first in range(0, len(out), piece):
            part = out[first : first + piece]
            places = self._emitted + first + np.arange(len(part))
            time = np.minimum(self._start + places * self._step, response.intervals)
            interval = np.minimum(time.astype(np.int64), response.intervals - 1)
            taps, window = self._taps(interval[0], interval[-1]), held[first:][: len(part) + self._length]
            _convolve(
                planes(window), part, taps, self._length, interval - interval[0], response.weights(time - interval)
            )
        self._held, self._emitted = held[len(out) :].copy(), self._emitted + len(out)
        return out

    def _reversed_taps(self, first: int, last: int) -> Signal:
        taps = self._response.coefficients(first, last)[:, ::-1] * self._gain
        return planes(np.pad(taps, ((0, 0), (self._length - taps.shape[1], 0))).ravel())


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

    # For the output samples that are planned: where each is read, the furthest place so far, and its turn.
    _places: FloatArray
    _reached: FloatArray
    _radians: FloatArray

    def __init__(self, response: Response, start_s: float) -> None:
        measurement, phase = response.measurement, response.measurement.phase
        self._rate_hz, self._offset_hz, self._stretch = response.rate_hz, response.offset_hz, measurement.stretch
        self._carrier_hz = measurement.carrier_hz or 0.0
        self._phase = _PhaseReader(phase, measurement.tap_rate_hz, start_s) if phase else np.zeros_like
        self._drifts = bool(phase and phase.drifts)
        self._held: ComplexArray = np.zeros(_BACKLOG, np.complex64)
        self._first, self._emitted = -_BACKLOG, 0
        self._plan()

    def arrival(self, place: int) -> int:
        """The output time that reads the input at `place`."""
        time_s = source_s = np.array([place / self._rate_hz])
        for _ in range(_INVERSIONS if self._drifts else 0):
            time_s = source_s - self._drift_s(time_s)
        return max(math.ceil(round(time_s[0] * self._stretch * self._rate_hz, 6)), self._emitted)

    def push(self, samples: ComplexArray) -> ComplexArray:
        held, pieces = np.concatenate([self._held, samples]), []
        while True:
            count = int(np.searchsorted(self._reached, self._first + len(held) - HALF_WIDTH - 1))
            pieces.append(np.empty(count, np.complex64))
            _read_and_turn(held, self._first, pieces[-1], self._places, self._radians, interpolator_phases())
            self._emitted += count
            if count < len(self._places):
                break
            self._plan()
        self._places, self._reached, self._radians = self._places[count:], self._reached[count:], self._radians[count:]
        spent = min(max(math.floor(self._places[0]) - _BACKLOG - self._first, 0), len(held) - _BACKLOG)
        self._held, self._first = held[spent:], self._first + spent
        return np.concatenate(pieces)

    def _drift_s(self, times_s: FloatArray) -> FloatArray:
        return self._phase(times_s) / (2 * np.pi * self._carrier_hz) if self._drifts else np.zeros_like(times_s)

    def _plan(self) -> None:
        times_s = (self._emitted + np.arange(_PLANNED)) / self._rate_hz
        unstretched_s = times_s / self._stretch
        sources_s = unstretched_s + self._drift_s(unstretched_s)
        cycles = self._carrier_hz * (unstretched_s - times_s) + self._offset_hz * (sources_s - times_s)
        self._radians = self._phase(sources_s) + 2 * np.pi * cycles
        self._places = sources_s * self._rate_hz
        self._reached = np.maximum.accumulate(self._places)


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
