"""Users' algorithms in `simulate` and `papr`."""

import json

import command_line
import pytest
from typer.testing import CliRunner

import dsp
from dsp import registry
from testbed import load_plugin, load_scenario
from testbed.cli import app
from testbed.simulation.engines import open_engine
from testbed.simulation.results import read_results
from testbed.simulation.runs import plan_curves, simulate_ber

PLUGIN = """
import numpy as np
import dsp

def modulate(values, waveform, *, spread=True):
    return np.fft.ifft(values, norm="ortho") if spread else values

def demodulate(values, waveform, *, spread=True):
    return np.fft.fft(values, norm="ortho") if spread else values

def encode(bits, code):
    return np.tile(bits, 2)

def decode(llrs, code):
    return llrs[:, : code.dimension] + WEIGHT * llrs[:, code.dimension :] < 0

WEIGHT = 1
calls = []

@dsp.register_detector("blind")
def blind(blocks, channel, waveform, prior, *, fails_at=0):
    calls.append(len(blocks))
    if len(calls) == fails_at:
        raise RuntimeError("my own fault")
    return waveform.demodulate(blocks), np.ones(blocks.shape)

dsp.register_waveform("mine", modulate, demodulate)
dsp.register_code("twice", encode, decode)
"""


@pytest.fixture
def plugin(tmp_path):
    (tmp_path / "simulated.py").write_text(PLUGIN)
    yield tmp_path / "simulated.py"
    for entry in registry.plugins():
        registry.REGISTRIES[entry.kind].remove(entry.name)


def gocdm(*arguments, changes=()):
    return CliRunner().invoke(app, [*map(str, arguments), *(f"--set={change}" for change in changes)])


def test_a_users_ofdm_and_single_carrier_give_the_built_in_figures(plugin):
    common = "simulate", "eva", "--ebn0=8", "--blocks=100", "--json", "--plugin", plugin, "--set=receiver.detector=mmse"
    mine = json.loads(gocdm(*common, changes=["waveform.kind=mine", "sweep.waveform.options.spread=true,false"]).stdout)
    built_in = json.loads(gocdm(*common, changes=["sweep.waveform.kind=ofdm,sc"]).stdout)
    assert [(record["kind"], record["name"]) for record in mine["plugins"]] == [("waveform", "mine")]
    assert mine["points"][0]["bound_ber"] > 3 * mine["points"][1]["bound_ber"]
    for ours, theirs in zip(mine["points"], built_in["points"], strict=True):
        assert ours["bound_ber"] == pytest.approx(theirs["bound_ber"], rel=1e-3)
        assert ours["ber"] == pytest.approx(theirs["ber"], rel=0.01)


def test_papr_needs_no_detector_that_suits_the_waveform(plugin):
    common = "papr", "uwa", "--blocks=1000", "--json", "--plugin", plugin
    mine, ofdm = (json.loads(gocdm(*common, changes=[f"waveform.kind={kind}"]).stdout) for kind in ("mine", "ofdm"))
    assert mine["papr_db"] == ofdm["papr_db"] and mine["papr_db"]["1e-2"] > 9


def test_a_plugins_error_shows_its_traceback_and_keeps_what_was_done(plugin, tmp_path):
    changes = ["receiver.detector=blind", "receiver.options.fails_at=3"]
    result = gocdm("simulate", "awgn", "--workers=1", "--plugin", plugin, "--out", tmp_path / "out", changes=changes)
    assert result.exit_code == 3
    assert 'raise RuntimeError("my own fault")' in result.stderr and "run_batch" not in result.stderr
    (kept,) = read_results(tmp_path / "out")
    assert "my own fault" in kept.stopped and kept.points[0].blocks == 512


def test_dask_workers_run_the_plugin_as_it_is_now(plugin):
    distributed = pytest.importorskip("distributed")
    changes = ["waveform.kind=mine", "receiver.detector=blind", "coding.kind=twice", "waveform.data_blocks=2"]

    def run(engine, *more):
        scenario = load_scenario("awgn", [*changes, *more])
        return simulate_ber(scenario, plan_curves(scenario, [4]), 20, engine).points[0]

    cluster = distributed.LocalCluster(
        host="127.0.0.1",
        n_workers=1,
        threads_per_worker=1,
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=50,
    )
    with cluster, open_engine(cluster.scheduler_address) as remote, open_engine(workers=1) as local:
        load_plugin(plugin)
        first = run(remote)
        assert first == run(local)
        # As a new command would, after an edit.
        plugin.write_text(PLUGIN.replace("WEIGHT = 1", "WEIGHT = 0"))
        arguments = "--ebn0=4", "--blocks=20", "--json", f"--scheduler={cluster.scheduler_address}", "--plugin", plugin
        result = command_line.gocdm("simulate", "awgn", *arguments, *(f"--set={change}" for change in changes))
        (edited,) = result["points"]
        assert edited["raw_ber"] == first.raw_ber and edited["ber"] > 2 * first.ber

        with pytest.raises(dsp.PluginError, match="my own fault") as raised:
            run(remote, "receiver.options.fails_at=2")
        assert "in blind" in raised.value.user_traceback
