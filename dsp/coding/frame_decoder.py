"""The decoder's half of turbo reception.

    decoder = FrameDecoder(code)
    while True:
        decoded = decoder.step(evidence.symbols, evidence.variances)
        if decoder.is_done:
            break
        evidence = detect(..., prior=decoder.extrinsic())

Detector and decoder pass each other only extrinsic information: what the other did not supply (Tüchler and Singer,
"Turbo equalization: an overview", IEEE Trans. Inf. Theory, 2011). Every array here is flat, over the data symbols.
"""

from functools import lru_cache

import numpy as np

from dsp.arrays import ComplexArray, FloatArray, IntArray
from dsp.coding.crc import crc_holds
from dsp.coding.decoded import Decoded
from dsp.coding.frame_code import FrameCode
from dsp.coding.soft_mapping import CERTAIN_LLR, LARGEST_SOFT_LLR, demap, moments, padded
from dsp.prior import Prior


@lru_cache(maxsize=16)
def _layout(code: FrameCode) -> tuple[IntArray, FloatArray, FloatArray]:
    """For padded rows of LLRs: the codewords' places, the signs that unscramble them, and the filler's priors."""
    row, symbol = np.divmod(code.places, code.symbols)
    signs = np.ones((len(code.scrambler), padded(code.symbols)), np.float32)
    signs[:, : code.symbols] -= 2 * code.scrambler
    places, filler = row * signs.shape[1] + symbol, CERTAIN_LLR * signs
    filler.put(places, 0)
    return places, signs.take(places), filler


class FrameDecoder:
    """The state of one frame's decoding. A codeword whose CRC has held is certain, and is not decoded again."""

    def __init__(self, code: FrameCode) -> None:
        self._code, sizes = code, code.sizes
        self._places, self._signs, filler = _layout(code)
        self._priors = filler.copy()
        self._messages = np.zeros((sizes.codewords, sizes.message_bits), np.uint8)
        self._crc_ok = np.zeros(sizes.codewords, bool)
        self._passes, self._has_news = 0, True
        self._unsent: tuple[IntArray, FloatArray, FloatArray | None] | None = None

    @property
    def is_done(self) -> bool:
        """Whether every CRC holds, the passes are used up, or the last step gave nothing to feed back."""
        return bool(self._crc_ok.all()) or self._passes >= self._code.most_passes or not self._has_news

    def llrs(self, symbols: ComplexArray, variances: FloatArray) -> FloatArray:
        """What a detector's evidence says of the codewords' bits: ln P(0)/P(1), as (codewords, length)."""
        if not np.shape(symbols) == np.shape(variances) == (self._code.symbols,):
            raise ValueError(f"the evidence must be on {self._code.symbols} data symbols, not {np.shape(symbols)}")
        self._update_priors()
        return demap(self._code.constellation, symbols, variances, self._priors).take(self._places) * self._signs

    def step(self, symbols: ComplexArray, variances: FloatArray) -> Decoded:
        """Decode from a detector's evidence on the data symbols: sent = `symbols` + error, with these `variances`."""
        pending = np.flatnonzero(~self._crc_ok)
        self._passes += 1
        if len(pending):
            llrs = self.llrs(symbols, variances)[pending]
            words, posterior = self._code.codec.decode(llrs)
            self._messages[pending], self._crc_ok[pending] = words[:, : self._messages.shape[1]], crc_holds(words)
            self._has_news = posterior is not None or bool(self._crc_ok[pending].any())
            self._unsent = pending, llrs, posterior
        return Decoded(self._messages.copy(), self._crc_ok.copy(), self._passes)

    def extrinsic(self) -> Prior:
        """What the code says of each symbol, apart from that symbol's own evidence: the detector's next prior."""
        self._update_priors()
        no_evidence = np.zeros(self._code.symbols, np.complex64), np.array(np.inf)
        return moments(self._code.constellation, *no_evidence, self._priors)

    def _update_priors(self) -> None:
        """Take in the last step's outcome. Most frames need no feedback, so this waits until some is asked for."""
        if self._unsent is None:
            return
        (words, llrs, posterior), self._unsent = self._unsent, None
        extrinsic = np.zeros_like(llrs)
        if posterior is not None:
            extrinsic[:] = np.clip(posterior - llrs, -LARGEST_SOFT_LLR, LARGEST_SOFT_LLR)
        if (is_right := self._crc_ok[words]).any():
            bits = self._code.codewords(self._messages[words[is_right]])
            extrinsic[is_right] = np.float32(CERTAIN_LLR) - np.float32(2 * CERTAIN_LLR) * bits
        self._priors.ravel()[self._places[words]] = extrinsic * self._signs[words]
