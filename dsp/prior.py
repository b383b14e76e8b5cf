"""What is known of the symbols before they are detected."""

from dataclasses import dataclass

import numpy as np

from dsp.arrays import ComplexArray, FloatArray


@dataclass(frozen=True, eq=False)
class Prior:
    """The `mean` and `variance` (blocks, K) of each symbol beforehand.

    A pilot has its value and the variance 0. A symbol of which nothing is known has the mean 0 and the variance 1.
    """

    mean: ComplexArray
    variance: FloatArray

    @classmethod
    def none(cls, blocks: int, length: int) -> "Prior":
        return cls(np.zeros((blocks, length), np.complex64), np.ones((blocks, length), np.float32))

    @property
    def known(self) -> np.ndarray:
        """Where the pilots are."""
        return self.variance == 0

    def __getitem__(self, blocks: slice | np.ndarray) -> "Prior":
        return Prior(self.mean[blocks], self.variance[blocks])
