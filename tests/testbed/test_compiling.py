"""The first run's compiling, with stand-ins for the parts: the real ones fill the cache before any test."""

import subprocess
import sys

import psutil
import pytest

from dsp.receive import warm_up
from dsp.receive.kernel_sets import CORE, GENERAL, LDPC, MP, PARTS, kernel_sets
from testbed import compiling, load_scenario

STAND_IN = """
import numba, pathlib
import dsp.receive.warm_up

def part(name):
    def run():
        assert name != {failing!r}
        numba.njit(lambda: 1)()
        pathlib.Path({folder!r}, f"{{name}}.done").touch()
    return run

dsp.receive.warm_up.WORK = {{name: part(name) for name in dsp.receive.warm_up.WORK}}
"""


@pytest.fixture
def stand_in(tmp_path, monkeypatch):
    def place(failing=None, cached=()):
        (tmp_path / "sitecustomize.py").write_text(STAND_IN.format(folder=str(tmp_path), failing=failing))
        monkeypatch.syspath_prepend(tmp_path)
        monkeypatch.setattr(compiling, "is_cached", lambda sets: set(sets) <= set(cached))
        monkeypatch.setattr(compiling, "usable_cores", lambda: 2)

    return place


def helpers():
    return [child for child in psutil.Process().children() if compiling.__name__ in child.cmdline()]


@pytest.mark.parametrize("failing", [None, "pilot"])
def test_every_part_is_done_once_with_rising_progress_or_left_to_the_warm_up(stand_in, tmp_path, failing):
    stand_in(failing)
    shares = []
    compiling.compile_kernels(shares.append)
    done = {path.stem for path in tmp_path.glob("*.done")}
    assert done == set(PARTS) - {failing}
    assert shares == sorted(shares) and 0 < shares[-1] <= 1
    assert not helpers()


def test_an_interrupt_leaves_no_process(stand_in):
    def interrupt(share):
        assert len(helpers()) == 2
        raise KeyboardInterrupt

    stand_in()
    with pytest.raises(KeyboardInterrupt):
        compiling.compile_kernels(interrupt)
    assert not helpers()


def test_only_what_a_run_needs_and_the_cache_lacks_is_compiled(stand_in, tmp_path):
    stand_in(cached=[CORE])
    compiling.compile_kernels(kernel_sets=[CORE, LDPC])
    assert [path.stem for path in tmp_path.glob("*.done")] == ["ldpc"]


@pytest.mark.parametrize(
    ("name", "keys", "extra"),
    [
        ("train", {}, set()),
        ("loopback", {}, {MP}),
        ("train", {"sweep.receiver.detector": "ep,mp"}, {MP}),
        ("train", {"coding.kind": "ldpc"}, {LDPC}),
        ("train", {"receiver.estimator": "dense"}, {MP, GENERAL}),
    ],
)
def test_a_scenario_needs_the_sets_of_all_that_it_plans(name, keys, extra):
    assert kernel_sets(load_scenario(name, keys).entries_planned()) == {CORE, *extra}


LOADS_NOTHING_MORE = """
import sys
sys.path.insert(0, "benchmarks")
import offline
from dsp.kernels.linking import COMPILED
from dsp.receive.kernel_sets import kernel_sets
from dsp.receive.warm_up import warm_up
from testbed import load_scenario

def loaded():
    return {name for name, each in COMPILED.items() if each.dispatcher.overloads}

for name, keys in %r:
    scenario = load_scenario(name, keys)
    samples = offline.recording(scenario, 4)
    warm_up(kernel_sets(scenario.entries_planned()))
    before = loaded()
    assert offline.receive(scenario, samples).received and loaded() == before, (name, loaded() - before)
"""


def test_after_its_warm_up_a_receiver_waits_for_no_other_kernel(pytestconfig):
    links = [
        ("train", {}),
        ("train", {"receiver.csi": "injected", "waveform.pilot_fraction": 0}),
        ("underwater", {}),
        ("eva", {"channel.ebn0_db": 4}),
        ("coded", {"channel.ebn0_db": 2.5}),
        ("audio", {}),
    ]
    subprocess.run([sys.executable, "-c", LOADS_NOTHING_MORE % links], check=True, cwd=pytestconfig.rootpath)


def test_each_part_runs_alone():
    for part in PARTS:
        assert warm_up.WORK[part]() is None
