"""Steering a link while it runs: the Python API, attached clients, and a real radio's settings."""

import numpy as np
import pytest

import testbed
from testbed.link.client import Client, GoAheadNeeded
from tests.testbed.link.support import ENDLESS, PATIENCE_S, assert_balanced, sets, wait_until

LIGHT = dict(key.split("=") for key in ENDLESS)


def received(count):
    return lambda status: status.counts.frames_received >= count


def test_a_script_changes_keys_while_the_link_runs(tmp_path):
    with testbed.start("loopback", LIGHT | {"channel.ebn0_db": 20}, out=tmp_path / "run") as link:
        status = link.wait_for(lambda now: now.view and now.spectrum and now.locked and now.rx_load, PATIENCE_S)
        assert set(status.processes) == {"tx", "air", "rx"}
        assert status.spectrum.level_db == pytest.approx(0, abs=1)
        assert np.hypot(status.view.symbols_i, status.view.symbols_q).mean() == pytest.approx(1, abs=0.1)
        assert [path.delay_s for path in status.view.true_paths] == [0]

        for key, value, hint in (("waveform.cp", 999, "at most"), ("seed", 2, "new run"), ("ebno", 3, "ebn0_db")):
            with pytest.raises(testbed.InputError, match=hint):
                link.change({key: value})
        config = link.change({"waveform.modulation": "16-QAM", "waveform.m": 4, "channel.ebn0_db": np.float64(7)})
        assert config == 1
        status = link.wait_for(received(5), PATIENCE_S)
        assert status.counts.bits == status.counts.frames_received * 8 * (128 - 16) * 4  # less the pilots
        assert sum(status.papr_histogram) == status.counts.frames_sent * 8
        assert status.totals.frames_received > status.counts.frames_received
        link.record()
        link.wait_for(received(status.counts.frames_received + 5), PATIENCE_S)
        result = link.stop()

    assert_balanced(result)
    (change,) = [event for event in result.events if event.kind == "change"]
    new = result.frames["frame"] >= change.data["frame"]
    assert np.array_equal(result.frames["config"], new.astype(int))
    assert result.frames["bit_errors"][~new].sum() == 0
    assert result.frames["bit_errors"][new].sum() > 0
    assert len([event for event in result.events if event.kind == "refused"]) == 3
    assert (result.folder / "recording.sigmf-data").stat().st_size > 0


def test_a_change_to_kernels_that_rx_has_not_loaded_loses_no_frame(tmp_path):
    keys = LIGHT | {"channel.ebn0_db": 20, "receiver.detector": "ep"}
    with testbed.start("loopback", keys, out=tmp_path / "run") as link:
        link.wait_for(received(2), PATIENCE_S)
        link.change({"receiver.detector": "mp", "coding.kind": "ldpc"})
        link.change({"channel.ebn0_db": 18})
        link.wait_for(lambda now: now.counts.codewords > 3, PATIENCE_S)
        result = link.stop()
    assert_balanced(result)
    assert (result.summary["frames_missed"], result.summary["codeword_errors"]) == (0, 0)


def test_the_api_is_what_it_lists():
    assert all(getattr(testbed, name) for name in testbed.__all__)
    with pytest.raises(testbed.InputError, match="bundled"):
        testbed.run("no such scenario")


def test_several_clients_watch_and_one_that_leaves_does_not_stop_the_run(gocdm, tmp_path):
    run = gocdm("run", "loopback", *sets(*ENDLESS)).streaming()
    with Client.attach(run.address) as stays:
        with Client.attach(run.address) as leaves:
            leaves.wait(received(3), PATIENCE_S)
            after = leaves.reset()
            assert (after.counts.frames_sent, after.totals.frames_sent > 0) == (0, True)
        stays.wait(lambda now: now.totals.frames_sent > after.totals.frames_sent + 10, PATIENCE_S)
        assert stays.stop().state == "finished"
    assert run.wait().summary["state"] == "stopped"
    with pytest.raises(testbed.LinkError, match="no controller answers"):
        Client.attach(f"ipc://{tmp_path}/none")


@pytest.mark.parametrize("kind", ["pluto", "soapy"])
def test_a_radio_needs_a_go_ahead_is_retuned_between_frames_and_is_silenced_on_command(make_bench, tmp_path, kind):
    bench = make_bench(kind)
    keys = {"radio.device": bench.tx.device, "radio.frequency_hz": 2.4e9, "run.duration_s": None}
    keys |= {"radio.tx.gain_db": bench.tx.gain_db, "radio.rx.gain_db": bench.rx.gain_db, "radio.rx.agc": False}
    scenario = testbed.load_scenario(kind, keys | {"waveform.sample_rate_hz": 5e5})
    with Client.launch() as client:
        with pytest.raises(GoAheadNeeded, match="2400 MHz"):
            client.start(scenario, tmp_path / "run")
        assert not (tmp_path / "run").exists()
        client.start(scenario, tmp_path / "run", transmit=True)
        assert client.wait(received(10), PATIENCE_S).on_air
        assert not bench.is_silent

        # RX takes its new gain and TX refuses, so RX must be put back.
        with pytest.raises(testbed.InputError, match="gain_db"):
            client.change({"radio.rx.gain_db": bench.rx.gain_db + 3, "radio.tx.gain_db": 150})
        client.change({"radio.tx.gain_db": bench.tx.gain_db - 8})
        client.wait(received(10), PATIENCE_S)
        assert not client.silence().on_air
        wait_until(lambda: bench.is_silent)

    result = testbed.read_run(tmp_path / "run")
    assert_balanced(result)
    radios = result.summary["radios"]
    assert (radios["tx"]["gain_db"], radios["rx"]["gain_db"]) == (bench.tx.gain_db - 8, bench.rx.gain_db)
    frames = result.frames
    strong, weak = (frames["snr_db"][frames["received"] & (frames["config"] == config)] for config in (0, 1))
    assert strong.min() - weak.max() > 4
