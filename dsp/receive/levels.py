"""Steps in the radio's gain, as a gain control makes. Left in, a step would pass for very fast fading."""

import math
from typing import NamedTuple

from dsp.kernels.compile import inline, routine
from dsp.kernels.functions import Signal, element, first, squared
from dsp.kernels.simd import LANES, conj, load, power, real, splat, store, total

_SURE = 25.0
"""The log-likelihood ratio that a step must have."""
_NEAR = 64


class Step(NamedTuple):
    """From sample `at` on, the amplitude is `gain` times what it was."""

    at: int
    gain: float


@inline
def _surprise(ratio: float, count: int) -> float:
    """The log-likelihood ratio of `count` Gaussian samples whose power is `ratio` times what was expected."""
    return count * (ratio - 1 - math.log(max(ratio, 1e-12)))


@routine
def _energy(signal: Signal, begin: int, end: int) -> float:
    energy = splat(1e-20)
    for t in range(begin, end, LANES):
        energy += power(first(load(signal, t), end - t))
    return total(energy)


@routine
def scale_from(signal: Signal, length: int, at: int, factor: float) -> None:
    for t in range(at, length, LANES):
        store(signal, t, load(signal, t) * factor)


@routine
def step_by_power(signal: Signal, length: int, expected: float) -> Step:
    """The step that shows in a block's power alone, if any."""
    step, best, energy, suspect = Step(length, 1.0), _SURE, 0.0, False
    for count in (length, length // 4):
        suspect |= _surprise(_energy(signal, length - count, length) / (count * expected), count) > _SURE / 2
    for at in range(length - 1 if suspect else -1, -1, -1):
        energy += squared(element(signal, at))
        ratio = energy / ((length - at) * expected)
        if _surprise(ratio, length - at) > best and ratio > 1e-6:
            step, best = Step(at, math.sqrt(ratio)), _surprise(ratio, length - at)
    return step


@routine
def ends_off_level(signal: Signal, residual: Signal, length: int, bias: float, least: float) -> bool:
    """Whether `step_by_model` may find something, judged from the block's last eighth, quarter, half or all."""
    along, modelled, end, off = splat(0.0), splat(1e-20), length, False
    for halvings in range(3, -1, -1):
        begin = length - (length >> halvings)
        for t in range(begin, end, LANES):
            model = first(load(signal, t) - load(residual, t), end - t)
            along += real(first(load(residual, t), end - t) * conj(model))
            modelled += power(model)
        end = begin
        off |= (total(along) - bias * total(modelled)) ** 2 > 0.3 * least * total(modelled)
    return off


@routine
def step_by_model(signal: Signal, model: Signal, length: int, bias: float, least: float) -> Step:
    """The step that best reconciles a block with its model, if it explains more than the energy `least`."""
    step, best, received, modelled, along = Step(length, 1.0), least, 0.0, 1e-20, 0.0
    for at in range(length - 1, -1, -1):
        value, expected = element(signal, at), element(model, at)
        received, modelled = received + squared(value), modelled + squared(expected)
        along += (value * expected.conjugate()).real
        gain = along / modelled / (1 + bias)
        if gain > 1e-3 and abs(gain - 1) > 0.07:
            explained = (received - 2 * along) - (received / gain**2 - 2 * along / gain)
            if explained > best:
                step, best = Step(at, gain), explained
    return step


@routine
def _unrest(signal: Signal, begin: int, end: int) -> float:
    """The log-likelihood ratio that the two halves of a stretch differ in power."""
    half = (end - begin) // 2
    early, late = _energy(signal, begin, begin + half), _energy(signal, end - half, end)
    return half * math.log((early + late) ** 2 / (4 * early * late))


@routine
def steady_part(signal: Signal, begin: int, end: int) -> tuple[int, int]:
    """The samples of a pilot that lie on one side of any step in it: the later side, if there is enough of it."""
    whole, before, best, at, contrast = _energy(signal, begin, end), 0.0, _SURE, 0, 0.0
    for split in range(begin + LANES, end - LANES, LANES):
        before += _energy(signal, split - LANES, split)
        early, late = before / (split - begin), max(whole - before, 1e-20) / (end - split)
        mean = whole / (end - begin)
        surprise = _surprise(early / mean, split - begin) + _surprise(late / mean, end - split)
        if surprise > best:
            best, at, contrast = surprise, split, math.log(late / early)
    if at == 0:
        return begin, end
    # Fading changes the power too, but not all at once, and not on both sides.
    unrest = _unrest(signal, begin, at - LANES // 2) + _unrest(signal, at + LANES // 2, end)
    sudden = math.log(_energy(signal, at, at + _NEAR) / _energy(signal, at - _NEAR, at))
    if unrest > 8 or sudden * math.copysign(1.0, contrast) < max(0.55 * abs(contrast), 0.6):
        return begin, end
    return (at + LANES, end) if 4 * (end - at) > end - begin else (begin, at - LANES)
