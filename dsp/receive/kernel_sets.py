"""Which of the receiver's kernels a run needs. This module does not load Numba."""

from collections.abc import Iterable

from dsp.kernels.cache import CORE
from dsp.registry import Entry

MP, LDPC, GENERAL = "mp", "ldpc", "general"
"""The last detects on any estimator's channel, and learns from any detector."""
KERNEL_SETS = CORE, MP, LDPC, GENERAL

PARTS = {
    "ep": (CORE, 65),
    "bookkeeping": (CORE, 75),
    "pilot": (CORE, 85),
    "smoother": (CORE, 30),
    "tracker": (CORE, 45),
    "mp": (MP, 35),
    "ldpc": (LDPC, 25),
    "general": (GENERAL, 15),
}
"""The work of compiling, in parts that separate processes can do at once, each with its set and about how many
functions it has. They are in an order that lets each find in the cache what it shares with earlier ones."""


def kernel_sets(entries: Iterable[Entry]) -> frozenset[str]:
    """For a receiver that uses these algorithms."""
    needed = {CORE}
    for entry in entries:
        if entry.name in (MP, LDPC) and entry.is_built_in:
            needed.add(entry.name)
        elif entry.kind in ("detector", "estimator") and (entry.name == "dense" or not entry.is_built_in):
            needed |= {MP, GENERAL}
    return frozenset(needed)
