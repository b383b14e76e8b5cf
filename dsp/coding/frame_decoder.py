"""The decoder's half of turbo reception.

    decoder = FrameDecoder(code)
    while True:
        decoded = decoder.step(evidence.symbols, evidence.variances)
        if decoder.is_done:
            break
        evidence = detect(..., prior=decoder.extrinsic())

Detector and decoder pass each other only extrinsic information: what the other did not supply (Tüchler and Singer,
"Turbo equalization: an overview", IEEE Trans. Inf. Theory, 2011). Every array here is flat, over the data symbols.

A long frame is taken in runs of symbols: `hear` each one and then `decode`, in place of `step`.
"""

import numpy as np

from dsp.arrays import ComplexArray, FloatArray, IntArray
from dsp.coding.crc import crc_holds
from dsp.coding.decoded import Decoded
from dsp.coding.frame_code import FrameCode
from dsp.coding.soft_mapping import CERTAIN_LLR, LARGEST_SOFT_LLR, demap, moments, padded
from dsp.prior import Prior

_ALL = slice(None)


class FrameDecoder:
    """The state of one frame's decoding. A codeword whose CRC has held is certain, and is not decoded again.

    It has one unscrambled LLR for each bit: the code's prior until the bit is heard, and then the detector's word on
    it. Bits that are known keep their priors.
    """

    def __init__(self, code: FrameCode) -> None:
        self._code, sizes = code, code.sizes
        self._bits = np.zeros(code.scrambler.shape, np.float32)
        self._bits.put(code.filler, CERTAIN_LLR)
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
        return self._demapped(_ALL, symbols, variances).take(self._code.places)

    def step(self, symbols: ComplexArray, variances: FloatArray) -> Decoded:
        """Decode from a detector's evidence on the data symbols: sent = `symbols` + error, with these `variances`."""
        self.hear(_ALL, symbols, variances)
        return self.decode()

    def hear(self, run: slice, symbols: ComplexArray, variances: FloatArray) -> None:
        """Take the evidence on a run of the data symbols, once their `extrinsic` is no longer needed."""
        llrs, own = self._demapped(run, symbols, variances), self._bits[:, run]
        np.copyto(own, llrs, where=abs(own) <= LARGEST_SOFT_LLR)

    def decode(self) -> Decoded:
        """Once every symbol has been heard."""
        self._passes, self._has_news = self._passes + 1, False
        for words in self._code.batches(np.flatnonzero(~self._crc_ok)):
            self._update_priors()
            llrs = self._bits.take(self._code.places[words])
            bits, posterior = self._code.codec.decode(llrs)
            self._messages[words], self._crc_ok[words] = bits[:, : self._messages.shape[1]], crc_holds(bits)
            self._has_news |= posterior is not None or bool(self._crc_ok[words].any())
            self._unsent = words, llrs, posterior
        return Decoded(self._messages.copy(), self._crc_ok.copy(), self._passes)

    def extrinsic(self, run: slice = _ALL) -> Prior:
        """What the code says of each symbol, apart from that symbol's own evidence: the detector's next prior."""
        priors, signs = self._priors(run)
        return moments(self._code.constellation, np.zeros(signs.shape[1], np.complex64), np.array(np.inf), priors)

    def _priors(self, run: slice) -> tuple[FloatArray, FloatArray]:
        """Those of a run's bits as they were sent, in padded rows, and the signs that unscramble them."""
        self._update_priors()
        signs = np.float32(1) - np.float32(2) * self._code.scrambler[:, run]
        priors = np.zeros((len(signs), padded(signs.shape[1])), np.float32)
        np.multiply(self._bits[:, run], signs, out=priors[:, : signs.shape[1]])
        return priors, signs

    def _demapped(self, run: slice, symbols: ComplexArray, variances: FloatArray) -> FloatArray:
        priors, signs = self._priors(run)
        if not np.shape(symbols) == np.shape(variances) == signs.shape[1:]:
            raise ValueError(f"the evidence must be on {signs.shape[1]} data symbols, not {np.shape(symbols)}")
        return demap(self._code.constellation, symbols, variances, priors)[:, : len(symbols)] * signs

    def _update_priors(self) -> None:
        """Take in the last batch's outcome. Most frames need no feedback, so this waits until some is asked for."""
        if self._unsent is None:
            return
        (words, llrs, posterior), self._unsent = self._unsent, None
        extrinsic = np.zeros_like(llrs)
        if posterior is not None:
            extrinsic[:] = np.clip(posterior - llrs, -LARGEST_SOFT_LLR, LARGEST_SOFT_LLR)
        if (is_right := self._crc_ok[words]).any():
            bits = self._code.codewords(self._messages[words[is_right]])
            extrinsic[is_right] = np.float32(CERTAIN_LLR) - np.float32(2 * CERTAIN_LLR) * bits
        self._bits.ravel()[self._code.places[words]] = extrinsic
