"""Correlation of received samples with known ones, over delay and Doppler."""

import numpy as np

from dsp.arrays import ComplexArray, FloatArray
from dsp.kernels.compile import inline, routine, shared
from dsp.kernels.fft import FORWARD, Plan, fft, plan
from dsp.kernels.functions import Signal, element, tone, zeros
from dsp.kernels.simd import (
    LANES,
    Vec,
    conj,
    fma,
    lane_numbers,
    largest,
    load,
    maximum,
    power,
    splat,
    store,
    where_above,
)
from dsp.kernels.struct import Struct

_SUMMED = 4
"""Products added before the FFT over time. That limits a scan to Dopplers within ±1/8 of the symbol rate."""

_MANY_DELAYS, _GLANCE = 4096, 4096
"""A scan costs its delays times its samples. With over so many delays, it first looks at so many samples, and goes on
only where they show a path. That seldom misses one of a hundredth of the noise."""
_GLIMPSED = 14.0
"""Times the mean of a delay's cells. Noise passes this in one group of 16 delays in 40."""


class Scan(Struct):
    """`power[i]` and `doppler[i]` are the largest |correlation|² at delay i − reach, and where it lies."""

    reach: int
    power: FloatArray
    doppler: FloatArray
    plan: Plan
    glance: Plan  # of `_GLANCE` samples if they are looked at first, or else `plan`
    products: Signal
    spectra: Signal


def _plan(length: int) -> Plan:
    return plan(LANES << (3 * length // (2 * _SUMMED)).bit_length(), LANES)


def scan(reach: int, length: int) -> Scan:
    """For templates of `length` samples and delays from −reach to reach − 1. `reach` is a multiple of 8."""
    whole = _plan(length)
    glance = _plan(_GLANCE) if 2 * reach > _MANY_DELAYS and length > _GLANCE else whole
    return Scan(
        reach, zeros(2 * reach), zeros(2 * reach), whole, glance, zeros(2, whole.length), zeros(2, whole.length)
    )


@routine
def highest(work: Scan) -> int:
    """The index of the largest power."""
    best, where = splat(-1.0), splat(0.0)
    for column in range(0, 2 * work.reach, LANES):
        heights = load(work.power, column)
        where, best = where_above(heights, best, lane_numbers() + column, where), maximum(heights, best)
    return int(largest(where_above(largest(best), best, 0.0, where)))


@inline
def _add_product(signal: Signal, template: Signal, t: int, delay: int, sums: Vec) -> Vec:
    """For 16 delays from `delay` on, add the signal times the conjugate of template sample t."""
    return fma(load(signal, t + delay), conj(splat(np.complex64(element(template, np.uintp(t))))), sums)


@routine
def _scan_group(work: Scan, own: Plan, signal: Signal, template: Signal, span: tuple[int, int], column: int) -> float:
    """For the 16 delays from `column` on. A lane holds a delay, and a row a time. Returns the highest cell over the
    mean of its lane."""
    bins, row, delay = own.length // LANES, 0, column - work.reach
    for t in range(span[0], span[1], _SUMMED):
        value = splat(0j)
        for step in range(_SUMMED):
            value = _add_product(signal, template, t + step, delay, value)
        store(work.products, row * LANES, value)
        row += 1
    for empty in range(row, bins):
        store(work.products, empty * LANES, 0j)
    fft(own, work.products, work.spectra, FORWARD)
    best, where, sums = splat(0.0), splat(0.0), splat(1e-30)
    for k in range(bins):
        strength = power(load(work.spectra, k * LANES))
        where, best, sums = where_above(strength, best, k, where), maximum(strength, best), sums + strength
    store(work.power, column, best)
    store(work.doppler, column, where_above(where, bins / 2, where - bins, where) * (1 / (bins * _SUMMED)))
    return bins * largest(best / sums)


@shared
def delay_doppler(work: Scan, signal: Signal, template: Signal, begin: int, end: int) -> None:
    """Correlate with template[begin:end], which is zero just past `end`."""
    middle = (begin + end) // 2
    glanced = middle - _GLANCE // 2, middle + _GLANCE // 2
    for column in range(0, 2 * work.reach, LANES):
        is_screened = work.glance.length < work.plan.length
        if is_screened and not _scan_group(work, work.glance, signal, template, glanced, column) > _GLIMPSED:
            store(work.power, column, 0.0)
        else:
            _scan_group(work, work.plan, signal, template, (begin, end), column)


@routine
def add_delay_profile(work: Scan, signal: Signal, at: int, template: ComplexArray, doppler: float) -> None:
    """Add to `work.power` the |correlation|² at one Doppler with a template that would start at signal[at]."""
    turned = work.products
    carrier, step = tone(0.0, doppler)
    for t in range(0, len(template), LANES):
        store(turned, t, load(template, t) * carrier)
        carrier *= step
    for column in range(0, 2 * work.reach, LANES):
        even, odd = splat(0j), splat(0j)
        for t in range(0, len(template), 2):
            even = _add_product(signal, turned, t, at + column - work.reach, even)
            odd = _add_product(signal, turned, t + 1, at + column - work.reach, odd)
        store(work.power, column, load(work.power, column) + power(even + odd))
