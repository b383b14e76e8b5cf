"""Distributions over a whole run, in constant memory."""

import math
from collections import Counter
from typing import Any

import numpy as np

from testbed.link.wire.reports import Sent
from testbed.runlog.records import PAPR_BIN_DB, PAPR_BINS


class PaprCounts:
    """Data blocks in each PAPR bin, at the symbol rate and as sent to the DAC."""

    def __init__(self) -> None:
        self.symbol_rate = np.zeros(PAPR_BINS, np.int64)
        self.dac = np.zeros(PAPR_BINS, np.int64)

    def add(self, sent: Sent) -> None:
        for counts, bins in ((self.symbol_rate, sent.papr_bins), (self.dac, sent.papr_dac_bins)):
            counts += np.bincount(np.frombuffer(bins, np.uint8), minlength=PAPR_BINS)[:PAPR_BINS]

    def as_json(self) -> dict[str, Any]:
        trimmed = (np.trim_zeros(counts, "b").tolist() for counts in (self.symbol_rate, self.dac))
        return {"bin_db": PAPR_BIN_DB, **dict(zip(("symbol_rate", "dac"), trimmed, strict=True))}


class Latencies:
    """Quantiles to within 1%."""

    _RATIO = 1.02

    def __init__(self) -> None:
        self._bins: Counter[int] = Counter()

    def add(self, latency_s: float) -> None:
        self._bins[round(math.log(max(latency_s, 1e-6), self._RATIO))] += 1

    def quantile_s(self, share: float) -> float | None:
        left = share * self._bins.total()
        for index in sorted(self._bins):
            left -= self._bins[index]
            if left <= 0:
                return float(f"{self._RATIO**index:.3g}")
        return None
