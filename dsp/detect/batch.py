"""A detector's arguments and results, as its kernel takes them."""

from typing import NamedTuple

from dsp.arrays import ComplexArray, FloatArray, IntArray
from dsp.detect.alphabet import Beliefs, beliefs, read_prior, write_evidence
from dsp.detect.channel import Channel, KernelChannel
from dsp.detect.evidence import Evidence
from dsp.detect.taps import Taps
from dsp.kernels.compile import routine
from dsp.kernels.functions import Signal, read_complex, zeros
from dsp.kernels.workspace import per_thread
from dsp.prior import Prior


@per_thread
def _in_hand(length: int) -> tuple[Signal, Beliefs]:
    return zeros(2, length), beliefs(length)


class Batch(NamedTuple):
    """`received` and `beliefs` are those of the block in hand."""

    blocks: ComplexArray
    channel: KernelChannel
    prior: tuple[ComplexArray, FloatArray]
    out: tuple[ComplexArray, FloatArray, IntArray]
    received: Signal
    beliefs: Beliefs

    @classmethod
    def of(cls, blocks: ComplexArray, channel: Channel, prior: Prior, out: Evidence) -> "Batch":
        results = out.symbols, out.variances, out.iterations
        return cls(blocks, channel.for_kernels(), (prior.mean, prior.variance), results, *_in_hand(blocks.shape[1]))


@routine
def read_block(batch: Batch, block: int) -> tuple[Taps, float]:
    """Take a block in hand. Returns its channel and its noise."""
    count, delays, bins, planes, noise = batch.channel
    read_complex(batch.blocks[block], batch.received)
    read_prior(batch.beliefs, batch.prior[0][block], batch.prior[1][block])
    return Taps(batch.beliefs.length, count, delays, bins[block], planes[block]), noise[block]


@routine
def write_block(batch: Batch, block: int, iterations: int) -> None:
    write_evidence(batch.beliefs, batch.out[0][block], batch.out[1][block])
    batch.out[2][block] = iterations
