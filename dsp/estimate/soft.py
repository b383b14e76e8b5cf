"""The frame as it was sent, as far as it is known: what the channel is estimated from.

A symbol's posterior mean x̂ leans toward the noise that came with it, so a channel fitted to x̂ would confirm whatever
channel the detector was given. So the divergence α = ∂x̂/∂r, for the equalised symbol r, is taken out:

    x̄ = (x̂ − α·r) / (1 − α).

The error of x̄ is then uncorrelated with both x̄ and the noise, so least squares on x̄ is unbiased. This is the
divergence-free estimate of orthogonal AMP. α is averaged over the symbols of one reliability, since OFDM's faded
carriers have a far greater α than its others.

That error reaches the receiver through the channel H, so it is strongest where the channel is. The posterior's residual
has it whitened, which about doubles what a doubtful block tells. So the channel is fitted to

    ȳ = H·x̄ + (y − H·x̂) / (1 − ᾱ),

where ᾱ is the block's mean α. What a right channel leaves of ȳ has the power σ² / (1 − ᾱ).
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from dsp.arrays import ComplexArray, FloatArray, IntArray
from dsp.constellations import Constellation
from dsp.detect.alphabet import (
    Alphabet,
    Beliefs,
    alphabet,
    beliefs,
    posterior_moments,
    read_evidence,
    read_prior,
)
from dsp.detect.basis import Basis, basis, modulate
from dsp.detect.channel import Channel, KernelChannel
from dsp.detect.evidence import Evidence
from dsp.detect.taps import Taps, convolve
from dsp.kernels.compile import fixed_kernel, routine, shared
from dsp.kernels.functions import Signal, copy_real, duplicate, first_real, log, read_complex, zeros
from dsp.kernels.simd import LANES, fma, largest, load, maximum, minimum, splat, store, total
from dsp.kernels.struct import Struct
from dsp.kernels.workspace import per_thread
from dsp.prior import Prior
from dsp.waveforms import Waveform

LOWEST_OCTAVE, STEP, ENTRIES = -3, 0.5, 26
"""α is tabulated every half octave of SNR from 2^−3, below which it is that of a Gaussian symbol, up to where even
64QAM has none."""
MOST_CORRECTION = 0.1
"""The table is scaled to the block's own mean of ∂x̂/∂r, but by no more than this share, and only as far as the
symbols are equally reliable: where they are not, that mean rests on a few of them."""
EVENNESS_POWER = 8
"""Makes that share fall off steeply: to a half when the precisions scatter by 30%."""
MOST_DIVERGENCE = 0.92
"""Keeps 1 / (1 − α) finite. Even 64QAM stays below it."""
NEGLIGIBLE = 0.01
"""A block whose mean ∂x̂/∂r is under this has no divergence to take out."""


@cache
def divergence_table(constellation: Constellation) -> FloatArray:
    """α = SNR · MMSE(SNR) over SNR, by Gauss-Hermite quadrature."""
    nodes, precisions = np.polynomial.hermite.hermgauss(16)
    if len(constellation.levels):  # the two axes are alike, and independent
        points, noise, chance, axes = constellation.levels.astype(float), nodes, precisions / math.sqrt(math.pi), 2
    else:
        points, noise = constellation.points.astype(complex), (nodes[:, None] + 1j * nodes).ravel()
        chance, axes = np.outer(precisions, precisions).ravel() / math.pi, 1
    table = []
    for snr in 2.0 ** (LOWEST_OCTAVE + STEP * np.arange(ENTRIES)):
        received = points[:, None] + noise / math.sqrt(snr)
        exponent = -snr * abs(received[..., None] - points) ** 2
        likelihood = np.exp(exponent - exponent.max(axis=-1, keepdims=True))
        error = abs(likelihood @ points / likelihood.sum(axis=-1) - points[:, None]) ** 2
        table.append(snr * axes * np.mean(error @ chance))
    return np.array(table, np.float32)


class Regenerator(Struct):
    cp: int
    alphabet: Alphabet
    basis: Basis
    beliefs: Beliefs
    table: FloatArray
    divergence: FloatArray
    samples: Signal  # of x̄
    received: Signal  # ȳ
    scratch: Signal


@per_thread
def regenerator(waveform: Waveform) -> Regenerator:
    length, constellation = waveform.block_length, waveform.constellation
    rows = zeros(length), zeros(2, length), zeros(2, length), zeros(2, length)
    return Regenerator(
        waveform.cp, alphabet(constellation), basis(waveform), beliefs(length), divergence_table(constellation), *rows
    )


@routine
def _expected_divergence(work: Regenerator) -> float:
    """Set `work.divergence` from the table, and return its sum."""
    state, table, sums = work.beliefs, work.table, splat(1e-30)
    for t in range(0, state.length, LANES):
        precision = maximum(load(state.precision, t), 1e-20)
        place = (log(precision) * (1 / math.log(2)) - LOWEST_OCTAVE) * (1 / STEP)
        lowest = min(max(int(-largest(0 - place)), 0), ENTRIES - 1)
        divergence = splat(table[lowest])
        for entry in range(lowest, min(int(largest(place)) + 1, ENTRIES - 1)):
            divergence = fma(minimum(maximum(place - entry, 0.0), 1.0), table[entry + 1] - table[entry], divergence)
        divergence = minimum(divergence, precision / (1 + precision)) * load(state.prior_variance, t)
        store(work.divergence, t, divergence)
        sums += first_real(divergence, state.length - t)
    return total(sums)


@shared
def regenerate(work: Regenerator, channel: Taps) -> tuple[float, float]:
    """From the evidence and posterior in `work.beliefs`, found on this `channel`, make x̄ in `work.samples`, and turn y
    into ȳ in `work.received`. Returns ᾱ, and the sum of the posterior variances."""
    state, length = work.beliefs, work.beliefs.length
    variances, slopes, precisions, squares = splat(0.0), splat(0.0), splat(1e-30), splat(1e-30)
    for t in range(0, length, LANES):
        variance = first_real(load(state.variance, t), length - t)
        precision = first_real(load(state.precision, t), length - t)
        variances, slopes = variances + variance, fma(variance, precision, slopes)
        precisions, squares = precisions + precision, fma(precision, precision, squares)
    mean_divergence = 0.0
    if total(slopes) > NEGLIGIBLE * length:
        evenness = min(total(precisions) ** 2 / (length * total(squares)), 1.0)
        most, expected = MOST_CORRECTION * evenness**EVENNESS_POWER, _expected_divergence(work)
        scale = min(max(total(slopes) / expected, 1 - most), 1 + most)
        mean_divergence = min(scale * expected / length, MOST_DIVERGENCE)
        for t in range(0, length, LANES):
            posterior, divergence = load(state.mean, t), minimum(load(work.divergence, t) * scale, MOST_DIVERGENCE)
            unbiased = (
                posterior - load(state.precision_mean, t) * (divergence / maximum(load(state.precision, t), 1e-20))
            ) / (1 - divergence)
            store(state.mean, t, unbiased)
            store(work.scratch, t, posterior * (1 / (1 - mean_divergence)) - unbiased)
        modulate(work.basis, work.scratch, work.samples)
        convolve(channel, work.samples, work.scratch)
        for t in range(0, length, LANES):
            store(work.received, t, load(work.received, t) * (1 / (1 - mean_divergence)) - load(work.scratch, t))
    modulate(work.basis, state.mean, work.samples)
    return mean_divergence, total(variances)


class SoftFrame(NamedTuple):
    """`sent` holds x̄, with each block from its place in `starts`, and `received` holds ȳ.

    For each block, `divergence` is ᾱ, and `uncertainty` is the sum of its symbols' posterior variances.
    """

    sent: Signal
    received: Signal
    starts: IntArray
    divergence: FloatArray
    uncertainty: FloatArray

    @classmethod
    def before_detection(cls, known: Signal, received: Signal, starts: IntArray) -> "SoftFrame":
        """`known` holds all that is known beforehand, the pilots included, and becomes `sent`."""
        return cls(known, duplicate(received), starts, np.zeros(len(starts)), np.zeros(len(starts)))


@routine
def put_block(work: Regenerator, frame: SoftFrame, block: int, heard_from: int) -> None:
    """Write the regenerated block, with its prefix, and the ȳ that begins at `heard_from`."""
    length, start = work.beliefs.length, frame.starts[block]
    for plane in range(2):
        copy_real(work.samples[plane], frame.sent[plane][start:], length)
        copy_real(work.samples[plane][length - work.cp :], frame.sent[plane][start - work.cp :], work.cp)
        copy_real(work.received[plane], frame.received[plane][heard_from:], length)


@fixed_kernel
def _regenerate_blocks(
    work: Regenerator,
    frame: SoftFrame,
    numbers: IntArray,
    origin: int,
    blocks: ComplexArray,
    channel: KernelChannel,
    evidence: tuple[ComplexArray, FloatArray],
    prior: tuple[ComplexArray, FloatArray],
) -> None:
    count, delays, bins, planes, _ = channel
    for row, block in enumerate(numbers):
        read_complex(blocks[row], work.received)
        read_evidence(work.beliefs, evidence[0][row], evidence[1][row])
        read_prior(work.beliefs, prior[0][row], prior[1][row])
        posterior_moments(work.alphabet, work.beliefs)
        taps = Taps(blocks.shape[1], count, delays, bins[row], planes[row])
        frame.divergence[block], frame.uncertainty[block] = regenerate(work, taps)
        put_block(work, frame, block, frame.starts[block] + origin)


def regenerate_blocks(
    frame: SoftFrame,
    numbers: IntArray,
    origin: int,
    blocks: ComplexArray,
    channel: Channel,
    waveform: Waveform,
    prior: Prior,
    evidence: Evidence,
) -> None:
    """Update the blocks of `frame` with these `numbers`, from what a detector was given and what it found. `blocks`
    began `origin` after their places in the frame."""
    found, before = (evidence.symbols, evidence.variances), (prior.mean, prior.variance)
    _regenerate_blocks(regenerator(waveform), frame, numbers, origin, blocks, channel.for_kernels(), found, before)
