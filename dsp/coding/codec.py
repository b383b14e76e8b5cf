"""One code's encoder and decoder, called alike whether they are built in, a user's, or none."""

import numpy as np

from dsp.arrays import FloatArray
from dsp.coding.settings import Coding
from dsp.coding.sizes import Code
from dsp.plugins.checks import finite, numbers, parts
from dsp.plugins.errors import PluginError
from dsp.registry import CODES

_TRIAL_WORDS = 2
_TRIAL_LLR = 10.0
"""A new code is tried on random words with no noise, at an LLR that is sure but overflows nothing."""


def _bits(title: str, result: object, shape: tuple[int, int]) -> np.ndarray:
    bits = finite(title, "bits", numbers(title, "bits", result, shape))
    if ((bits != 0) & (bits != 1)).any():
        raise PluginError(f"{title} returned bits that are not 0 or 1, such as {bits[(bits != 0) & (bits != 1)][0]}")
    return (bits == 1).astype(np.uint8, order="C")


class Codec:
    """A user's functions get their own copy of the input, and what they return is checked."""

    def __init__(self, coding: Coding, code: Code) -> None:
        self._entry = CODES[coding.kind] if coding.is_coded else None
        self._options, self._code = coding.options, code
        if self._entry and not self._entry.is_built_in:
            self._try_out()

    def encode(self, bits: np.ndarray) -> np.ndarray:
        """(codewords, dimension) to (codewords, length)."""
        entry, code = self._entry, self._code
        if entry is None:
            return bits
        result = entry.call("encode", self._options, bits.copy(), code)
        if entry.is_built_in:
            return result
        title, shape = f"encode of {entry}", list(getattr(result, "shape", ()))
        if len(shape) == 2 and shape[0] == len(bits) and code.dimension <= shape[1] != code.length:
            raise PluginError(
                f"{title} made {shape[1]} bits of {code.dimension}, not code.length = {code.length}: "
                f"set coding.rate to its rate, {code.dimension / shape[1]:.4g}, or pad or puncture its output"
            )
        return _bits(title, result, (len(bits), code.length))

    def decode(self, llrs: FloatArray) -> tuple[np.ndarray, FloatArray | None]:
        """LLRs (codewords, length) to bits (codewords, dimension), and to posterior LLRs if the decoder has them."""
        entry = self._entry
        if entry is None:
            return (llrs < 0).view(np.uint8), None
        if entry.is_built_in:
            return entry.call("decode", self._options, llrs, self._code)
        title, shape = f"decode of {entry}", (len(llrs), self._code.dimension)
        result = entry.call("decode", self._options, llrs.astype(float), self._code)
        if not isinstance(result, tuple):
            return _bits(title, result, shape), None
        bits, soft = parts(title, result, ("bits", "llrs"))
        posterior = numbers(title, "llrs", soft, llrs.shape)
        if np.iscomplexobj(posterior):
            raise PluginError(f"{title} returned complex llrs: they must be real")
        finite(title, "llrs", np.where(np.isinf(posterior), 0, posterior))  # a decoder may be certain
        return _bits(title, bits, shape), posterior

    def _try_out(self) -> None:
        bits = np.random.default_rng(0).integers(2, size=(_TRIAL_WORDS, self._code.dimension), dtype=np.uint8)
        llrs = np.float32(_TRIAL_LLR) * (1 - 2 * self.encode(bits).astype(np.float32))
        decided, posterior = self.decode(llrs)
        convention = "an LLR is ln P(0)/P(1), so a positive one means 0"
        if (decided != bits).any():
            raise PluginError(
                f"{self._entry}: decode does not undo encode, even with no noise "
                f"({(decided != bits).mean():.1%} of the bits are wrong; {convention})"
            )
        if posterior is not None and (np.sign(posterior) * llrs < 0).any():
            raise PluginError(f"decode of {self._entry} returned llrs that contradict a noiseless word: {convention}")
