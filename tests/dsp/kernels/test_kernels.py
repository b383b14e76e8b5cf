import copy
import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import dsp
from dsp.kernels.compile import kernel
from dsp.kernels.fft import FORWARD, INVERSE, fft, plan
from dsp.kernels.functions import exp, log, phasor, planes, zeros
from dsp.kernels.simd import load, store
from dsp.kernels.struct import Struct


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
        (192, 1),
        (384, 1),
        (512, 1),
        (96, 8),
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


AT_A_GIVEN_WIDTH = """
import sys
from unittest import mock

import numpy as np

with mock.patch("numba.core.codegen.get_host_cpu_features", return_value=sys.argv[1]):
    from dsp.kernels.simd import PART
from dsp.detect.taps import convolve, taps
from dsp.kernels.compile import kernel
from dsp.kernels.fft import FORWARD, fft, plan
from dsp.kernels.functions import planes, zeros


@kernel
def run(shape, channel, x, spectrum, received):
    fft(shape, x, spectrum, FORWARD)
    return convolve(channel, x, received)


for length, columns in ((7, 1), (20, 1), (40, 8), (97, 1), (256, 1), (256, 8), (384, 1), (60, 4), (128, 2), (32, 8)):
    x, *gains = np.random.default_rng(length).normal(size=(4, length, 2)) @ [1, 1j]
    channel, out = taps(length, 3), zeros(2, 2, length)
    channel.size[0], channel.delay[:], channel.gain[...] = 3, (0, 3, length - 1), planes(np.array(gains))
    power = run(plan(length, columns), channel, planes(x), *out)
    spectrum, received = out[:, 0, :length] + 1j * out[:, 1, :length]
    expected = sum(gain * np.roll(x, delay) for gain, delay in zip(gains, channel.delay))
    np.testing.assert_allclose(spectrum, np.fft.fft(x.reshape(-1, columns), axis=0).ravel(), atol=2e-6 * length)
    np.testing.assert_allclose(received, expected, atol=1e-5)
    np.testing.assert_allclose(power, np.mean(abs(expected) ** 2), rtol=1e-5)
    print(power, spectrum.tolist(), received.tolist())
print(PART)
"""


def test_the_loops_on_parts_are_right_and_round_alike_with_and_without_avx512(tmp_path):
    def run(features):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / features), "NUMBA_BOUNDSCHECK": "1"}
        return subprocess.check_output([sys.executable, "-c", AT_A_GIVEN_WIDTH, features], env=environment).splitlines()

    narrow, wide = run("-avx512f"), run("+avx512f")
    assert (narrow.pop(), wide.pop()) == (b"8", b"16")
    assert narrow == wide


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
        code = f"from dsp.kernels.cache import *\n{first}\nprint(is_cached())"
        return subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=environment, text=True).strip()

    assert [cached(), cached("mark_cached()"), cached()] == ["False", "True", "True"]
    with (tmp_path / "dsp/detect/mp.py").open("a") as source:
        source.write("\n")
    assert cached() == "False"


class Inner(Struct):
    values: np.ndarray
    scale: float


class Outer(Struct):
    is_on: bool
    pair: tuple[int, np.ndarray]
    inner: Inner


@kernel
def add_up(outer):
    count, grid = outer.pair
    for row in range(count):
        outer.inner.values[row] = outer.inner.scale * grid[row, 1, 2] + outer.is_on
    return grid.shape


def test_a_kernel_reads_and_writes_a_struct_and_a_copy_has_its_own_arrays():
    grid = np.arange(24.0).reshape(3, 2, 4)
    first = Outer(True, (2, grid), Inner(np.zeros(3, np.float32), 0.5))
    second = copy.deepcopy(replace(first, is_on=False))
    assert add_up(first) == add_up(second) == grid.shape
    assert (first.inner.values.tolist(), second.inner.values.tolist()) == ([4, 8, 0], [3, 7, 0])


@pytest.mark.parametrize("values", [np.zeros(6)[::2], [0.0], "text"])
def test_a_struct_refuses_what_a_kernel_would_misread(values):
    with pytest.raises(TypeError, match="cannot hold"):
        Inner(values, 1.0)


USES_A_SHARED_ROUTINE = """
from numba.core import event
from dsp.estimate.search import suspect_delays
from dsp.kernels.functions import zeros

with event.install_recorder("numba:compile") as compiled:
    suspect_delays(zeros(2, 999), zeros(2, 999), 64, 640, range(8))
print(*{each.data["dispatcher"].__name__ for _, each in compiled.buffer})
"""


def test_an_edit_recompiles_its_own_stage_and_a_lost_file_only_itself(tmp_path):
    shutil.copytree(Path(dsp.__file__).parent, tmp_path / "dsp", ignore=shutil.ignore_patterns("__pycache__"))
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}

    def compiled():
        command = [sys.executable, "-c", USES_A_SHARED_ROUTINE]
        return {*subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()} & {
            "fft",
            "_profile",
        }

    assert (compiled(), compiled()) == ({"fft", "_profile"}, set())
    with (tmp_path / "dsp/estimate/search.py").open("a") as source:
        source.write("\n")
    assert compiled() == {"_profile"}
    (stored,) = tmp_path.rglob("fft-*.pickle")
    stored.write_bytes(stored.read_bytes()[:100])
    assert compiled() == {"fft"}
