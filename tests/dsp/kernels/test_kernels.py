import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import dsp
from dsp.kernels.compile import kernel
from dsp.kernels.fft import FORWARD, INVERSE, fft, plan
from dsp.kernels.functions import exp, log, phasor, planes, zeros
from dsp.kernels.simd import load, store


@kernel
def transform(shape, source, target, direction):
    fft(shape, source, target, direction)


@kernel
def elementary(x, exps, logs, turns):
    for t in range(0, len(x), 16):
        store(exps, t, exp(load(x, t)))
        store(logs, t, log(load(exps, t)))
        store(turns, t, phasor(load(x, t)))


@pytest.mark.parametrize(
    ("length", "columns"),
    [
        (1, 1),
        (2, 1),
        (12, 1),
        (16, 1),
        (35, 1),
        (80, 1),
        (97, 1),
        (512, 1),
        (256, 8),
        (60, 4),
        (125, 1),
        (16_381, 1),
        (2 * 509, 1),
        (8 * 251, 8),
        (3 * 67, 3),
    ],
)
def test_fft_matches_numpy(length, columns):
    x = np.random.default_rng(0).normal(size=(length, 2)) @ [1, 1j]
    grid, out = x.reshape(-1, columns), zeros(2, length)
    for direction, expected in ((FORWARD, np.fft.fft(grid, axis=0)), (INVERSE, np.fft.ifft(grid, axis=0) * len(grid))):
        transform(plan(length, columns), planes(x), out, direction)
        np.testing.assert_allclose(out[0, :length] + 1j * out[1, :length], expected.ravel(), atol=2e-6 * length)


def test_elementary_functions_are_as_good_as_float32():
    x = np.linspace(-50, 50, 4096, dtype=np.float32)
    exps, logs, turns = np.empty_like(x), np.empty_like(x), np.empty(len(x), np.complex64)
    elementary(x, exps, logs, turns)
    np.testing.assert_allclose(exps, np.exp(x.astype(float)), rtol=1e-6)
    np.testing.assert_allclose(logs, x, atol=1e-5)
    np.testing.assert_allclose(turns, np.exp(2j * np.pi * x.astype(float)), atol=1e-6)


def test_a_change_to_a_called_kernel_makes_the_cache_stale(tmp_path):
    shutil.copytree(Path(dsp.__file__).parent, tmp_path / "dsp", ignore=shutil.ignore_patterns("__pycache__"))
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}

    def cached(first=""):
        code = f"from dsp.kernels.cache import *\n{first}\nprint(is_cached(['core']))"
        return subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=environment, text=True).strip()

    assert [cached(), cached("mark_cached(['core'])"), cached()] == ["False", "True", "True"]
    with (tmp_path / "dsp/detect/mp.py").open("a") as source:
        source.write("\n")
    assert cached() == "False"
