"""The frame as it was sent, as far as it is known: what the channel is estimated from.

A symbol's posterior mean x̂ leans toward the noise that came with it, so a channel fitted to x̂ would confirm whatever
channel the detector was given. The lean is α = ∂x̂/∂r, for the equalised symbol r, and it is taken out:

    x̄ = (x̂ − α·r) / (1 − α),    with the error variance v = var(x) / (1 − α).

The error of x̄ is then uncorrelated with both x̄ and the noise, so least squares on x̄ is unbiased, and the misfit that
it leaves is an honest one. This is the divergence-free estimate of Ma and Ping, "Orthogonal AMP" (2017). α is averaged
over the symbols of one reliability, since OFDM's faded carriers lean far more than its others.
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
from dsp.detect.evidence import Evidence
from dsp.kernels.compile import fixed_kernel, inline, routine
from dsp.kernels.functions import Signal, copy_real, first_real, log, zeros
from dsp.kernels.simd import LANES, Vec, fma, load, maximum, minimum, splat, store, total
from dsp.kernels.workspace import per_thread
from dsp.prior import Prior
from dsp.waveforms import Waveform

LOWEST_OCTAVE, OCTAVES = -3, 14
"""α is tabulated at symbol SNRs of 2^−3, below which it is that of a Gaussian symbol, up to 2^10, where even 64QAM has
none."""
NEGLIGIBLE = 1e-5
"""A block whose mean posterior variance is under this has no lean to take out."""


@cache
def lean_table(constellation: Constellation) -> FloatArray:
    """α = SNR · MMSE(SNR) at each octave of SNR, by Gauss-Hermite quadrature."""
    nodes, weights = np.polynomial.hermite.hermgauss(16)
    if len(constellation.levels):  # the two axes are alike, and independent
        points, noise, chance, axes = constellation.levels.astype(float), nodes, weights / math.sqrt(math.pi), 2
    else:
        points, noise = constellation.points.astype(complex), (nodes[:, None] + 1j * nodes).ravel()
        chance, axes = np.outer(weights, weights).ravel() / math.pi, 1
    table = []
    for snr in 2.0 ** (LOWEST_OCTAVE + np.arange(OCTAVES)):
        received = points[:, None] + noise / math.sqrt(snr)
        exponent = -snr * abs(received[..., None] - points) ** 2
        likelihood = np.exp(exponent - exponent.max(axis=-1, keepdims=True))
        error = abs(likelihood @ points / likelihood.sum(axis=-1) - points[:, None]) ** 2
        table.append(snr * axes * np.mean(error @ chance))
    return np.array(table, np.float32)


class Regenerator(NamedTuple):
    cp: int
    alphabet: Alphabet
    basis: Basis
    beliefs: Beliefs
    table: FloatArray
    samples: Signal  # the block last regenerated, with room for a second copy


@per_thread
def regenerator(waveform: Waveform) -> Regenerator:
    length, constellation = waveform.block_length, waveform.constellation
    samples = zeros(2, 2 * length)
    return Regenerator(
        waveform.cp, alphabet(constellation), basis(waveform), beliefs(length), lean_table(constellation), samples
    )


@inline
def _lean(table: FloatArray, weight: Vec) -> Vec:
    """α at the SNR `weight`, interpolated in octaves."""
    octave, lean = log(weight) * (1 / math.log(2)) - LOWEST_OCTAVE, splat(table[0])
    for step in range(OCTAVES - 1):
        lean = fma(minimum(maximum(octave - step, 0.0), 1.0), table[step + 1] - table[step], lean)
    return minimum(lean, weight / (1 + weight))


@routine
def regenerate(work: Regenerator) -> tuple[float, float]:
    """Turn the evidence and posterior in `work.beliefs` into the block's samples, from x̄.

    Returns v, as the share of the channel's power that it brings to the receiver, and the sum of the posterior
    variances.
    """
    state, length, variances = work.beliefs, work.beliefs.length, splat(0.0)
    for t in range(0, length, LANES):
        variances += first_real(load(state.variance, t), length - t)
    doubt = total(variances) / length
    if doubt > NEGLIGIBLE:
        weights, doubts = splat(1e-30), splat(0.0)
        for t in range(0, length, LANES):
            weight = maximum(load(state.weight, t), 1e-20)
            lean = _lean(work.table, weight) * load(state.prior_variance, t)
            stretch, counted = 1 / (1 - lean), first_real(weight, length - t)
            store(state.mean, t, (load(state.mean, t) - load(state.pull, t) * (lean / weight)) * stretch)
            weights += counted
            doubts += first_real(load(state.variance, t) * stretch * weight, length - t)
        doubt = min(total(doubts) / total(weights), 1.0)
    modulate(work.basis, state.mean, work.samples)
    return doubt, total(variances)


@routine
def put_block(work: Regenerator, sent: Signal, start: int) -> None:
    """Write the regenerated block to `sent` from `start`, and its prefix before it."""
    length = work.beliefs.length
    for plane in range(2):
        copy_real(work.samples[plane], sent[plane][start:], length)
        copy_real(work.samples[plane][length - work.cp :], sent[plane][start - work.cp :], work.cp)


@fixed_kernel
def _regenerate_blocks(
    work: Regenerator,
    evidence: tuple[ComplexArray, FloatArray],
    prior: tuple[ComplexArray, FloatArray],
    blocks: IntArray,
    out: tuple[Signal, IntArray, FloatArray, FloatArray],
) -> None:
    sent, starts, doubt, uncertainty = out
    for block in blocks:
        read_evidence(work.beliefs, evidence[0][block], evidence[1][block])
        read_prior(work.beliefs, prior[0][block], prior[1][block])
        posterior_moments(work.alphabet, work.beliefs)
        doubt[block], uncertainty[block] = regenerate(work)
        put_block(work, sent, starts[block])


class SoftFrame:
    """`signal` holds x̄, with each block from its place in `starts`.

    For each block, `doubt` is v, and `uncertainty` is the sum of its symbols' posterior variances.
    """

    def __init__(self, known: Signal, waveform: Waveform, prior: Prior, starts: IntArray) -> None:
        """`known` holds all that is known beforehand, the pilots included, and becomes `signal`."""
        self.signal, self.waveform, self.prior, self.starts = known, waveform, prior, starts
        self.doubt = np.full(len(starts), prior.variance[0].sum() / waveform.block_length, float)
        self.uncertainty = self.doubt * waveform.block_length

    def update(self, evidence: Evidence, blocks: IntArray) -> None:
        """Take in these rows of the evidence for the whole frame."""
        out = self.signal, self.starts, self.doubt, self.uncertainty
        prior = self.prior.mean, self.prior.variance
        _regenerate_blocks(regenerator(self.waveform), (evidence.symbols, evidence.variances), prior, blocks, out)
