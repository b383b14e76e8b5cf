"""The files in examples/, as their docstrings say to run them. test_frames.py runs the offline study."""

import json
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import dsp
from dsp.frame.layout import FrameFormat
from dsp.receive.receiver import Receiver
from dsp.settings import EstimatorSettings, ReceiverSettings
from tests.dsp.receive.link import Link, ber, numbers

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]


@pytest.fixture
def load(own_plugins):
    return lambda name: runpy.run_path(str(ROOT / "examples" / f"{name}.py"))


@pytest.mark.parametrize("name", ["walsh", "lmmse", "least_squares", "hamming"])
def test_the_command_in_each_docstring_runs(name, tmp_path):
    (command,) = re.findall(r"^gocdm (.*)", (ROOT / "examples" / f"{name}.py").read_text(), re.MULTILINE)
    short = ["--set", "run.frames=3", "--set", "channel.ebn0_db=20", "--out", str(tmp_path / "run"), "--json"]
    done = subprocess.run(
        [sys.executable, "-m", "testbed", *shlex.split(command), *short], cwd=ROOT, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    summary = json.loads(done.stdout)
    assert summary["frames_received"] == 3 and summary["ber"] < 2e-3
    assert [plugin["name"] for plugin in summary["plugins"]] == [name.replace("_", "-")]


@pytest.mark.parametrize("kind", ["gocdm", "ocdm", "ofdm", "sc", "otfs", "afdm"])
@pytest.mark.parametrize("pilot_fraction", [0, 0.125])
def test_dense_lmmse_makes_the_decisions_of_the_built_in_mmse(load, kind, pilot_fraction):
    load("lmmse")
    link = Link(FrameFormat(dsp.Waveform(kind, 4, 16, 24), 16, pilot_fraction=pilot_fraction), ebn0_db=6)
    samples = link.samples(3)
    mine, built_in = (link.receive(samples, name, injected=True, shortcuts=False) for name in ("lmmse", "mmse"))
    assert numbers(mine) == numbers(built_in) == [0, 1, 2]
    assert ber(built_in) > 0.02
    assert np.mean([one.labels != other.labels for one, other in zip(mine, built_in, strict=True)]) < 1e-3


def test_walsh_lies_between_gocdm_and_ofdm_and_its_groups_are_a_setting(load):
    load("walsh")

    def measured(kind, **options):
        link = Link(FrameFormat(dsp.Waveform(kind, options=dsp.Options(options)), 16), ebn0_db=10)
        frames = link.receive(link.samples(10))
        assert numbers(frames) == list(range(10))
        return ber(frames)

    assert measured("gocdm") < measured("walsh") < measured("ofdm")
    assert measured("walsh", groups=256) == measured("sc")  # groups of one symbol


def test_least_squares_comes_near_the_built_in_estimator(load):
    load("least_squares")
    link = Link(FrameFormat(pilot_fraction=0.25), ebn0_db=8)
    samples, rates = link.samples(16), {}  # they are a tenth apart, which fewer than 300 errors cannot show
    for kind in ("wiener", "least-squares"):
        settings = ReceiverSettings(dsp.DetectorSettings("ep"), estimator=EstimatorSettings(kind))
        with Receiver(link.format, settings) as receiver:
            frames = receiver.push(samples) + receiver.flush()
        assert numbers(frames) == list(range(16))
        rates[kind] = ber(frames)
    assert rates["wiener"] < rates["least-squares"] < 3 * rates["wiener"]


def test_the_manuals_plug_ins_register(own_plugins):
    for page in ("README.md", "docs/plugins.md"):
        exec("\n".join(re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)), {})
    link = Link(FrameFormat(dsp.Waveform("walsh", 4, 16, 24), 4), ebn0_db=25)
    assert ber(link.receive(link.samples(1), "lmmse")) == 0
