"""A detector's soft output, and the decisions that follow from it."""

from dataclasses import dataclass

import numpy as np

from dsp.arrays import ComplexArray, FloatArray, IntArray, Labels
from dsp.constellations import Constellation
from dsp.detect.alphabet import Alphabet, Beliefs, alphabet, beliefs, nearest_labels, read_evidence, read_prior
from dsp.kernels.compile import brief_kernel
from dsp.kernels.workspace import per_thread
from dsp.prior import Prior


@dataclass(frozen=True, eq=False)
class Evidence:
    """What the samples say of each symbol, apart from its own prior: sent = symbols + error, with these `variances`.

    Both are (blocks, K). `iterations` has the detector's count for each block.
    """

    symbols: ComplexArray
    variances: FloatArray
    iterations: IntArray

    @classmethod
    def empty(cls, blocks: int, length: int) -> "Evidence":
        shape = blocks, length
        return cls(np.empty(shape, np.complex64), np.empty(shape, np.float32), np.empty(blocks, np.int64))

    def __getitem__(self, blocks: slice | np.ndarray) -> "Evidence":
        return Evidence(self.symbols[blocks], self.variances[blocks], self.iterations[blocks])

    def __setitem__(self, blocks: slice | np.ndarray, other: "Evidence") -> None:
        self.symbols[blocks], self.variances[blocks] = other.symbols, other.variances
        self.iterations[blocks] = other.iterations


@brief_kernel
def _decide(
    alphabet: Alphabet,
    work: Beliefs,
    evidence: tuple[ComplexArray, FloatArray],
    prior: tuple[ComplexArray, FloatArray],
    labels: Labels,
) -> None:
    for block in range(len(labels)):
        read_evidence(work, evidence[0][block], evidence[1][block])
        read_prior(work, prior[0][block], prior[1][block])
        nearest_labels(alphabet, work, labels[block])


_beliefs = per_thread(beliefs)


def decide(evidence: Evidence, prior: Prior, constellation: Constellation) -> Labels:
    """The likeliest label of each symbol, (blocks, K)."""
    labels = np.empty(evidence.symbols.shape, np.uint8)
    work = _beliefs(evidence.symbols.shape[-1])
    _decide(alphabet(constellation), work, (evidence.symbols, evidence.variances), (prior.mean, prior.variance), labels)
    return labels
