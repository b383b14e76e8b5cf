"""Run every kernel with bounds checks, through the tests that feed it the most varied shapes: `make bounds`.

It fails if a test does, if the checks are not really on, or if a kernel was never called.
"""

import importlib
import os
import pkgutil
import sys

os.environ["NUMBA_BOUNDSCHECK"] = "1"  # Numba reads it on import. The kernels get cache folders of their own.

import numpy as np
import pytest

import dsp
from dsp.channel import emulator
from dsp.kernels import simd
from dsp.kernels.compile import kernel
from dsp.kernels.linking import COMPILED
from dsp.receive.warm_up import warm_up

TESTS = ["tests/dsp", "tests/drivers/measured"]


@kernel
def _index_past_the_end(values):
    return values[len(values)]


@kernel
def _load_past_the_end(values):
    simd.store(values, 0, simd.load(values, 1))


def overruns_missed() -> list[str]:
    missed = []
    for overrun in (_index_past_the_end, _load_past_the_end):
        try:
            overrun(np.zeros(2 * simd.LANES, np.float32)[: simd.LANES])
        except IndexError:
            continue
        missed.append(overrun.__name__)
    return missed


def kernels_not_called() -> list[str]:
    """A kernel is compiled, or fetched from the cache, at its first call. Its routines are part of it."""
    for module in pkgutil.walk_packages(dsp.__path__, "dsp."):
        importlib.import_module(module.name)
    return sorted(name for name, each in COMPILED.items() if name.startswith("dsp.") and not each.dispatcher.signatures)


def main() -> int | str:
    if missed := overruns_missed():
        return f"bounds checks are not on: nothing stopped {', '.join(missed)}"
    if status := pytest.main(["-q", *(sys.argv[1:] or TESTS)]):
        return status
    warm_up()  # the tests' own warm-up was in other processes
    emulator.warm_up()
    if idle := kernels_not_called():
        return f"no test called {', '.join(idle)}: add one that does to TESTS in {__file__}"
    print("Every kernel ran with bounds checks.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
