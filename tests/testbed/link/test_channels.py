"""Wideband and measured channels on the link, in real processes."""

import hashlib
import shutil

import numpy as np
import pytest

from tests.drivers.measured.files import save, uwa_channels
from tests.testbed.link.support import assert_balanced, free_address, sets
from tests.testbed.link.test_nodes import start_node

pytestmark = pytest.mark.slow

SHORT = "waveform.data_blocks=8"


def test_a_timeline_changes_the_speed_and_the_saved_channel_serves_each_point_of_a_sweep(gocdm):
    step = "timeline=[{at_frame=2, ramp_frames=4, ramp_steps=4, channel.paths=[{doppler_hz=-160}]}]"
    keys = SHORT, "run.frames=8", "channel.ebn0_db=20", "channel.paths=[{doppler_hz=160}]"
    first = gocdm("run", "underwater", *sets(*keys, step), "--save-channel").wait()
    speeds_m_s = [10, 10, 10, 5, 0, -5, -10, -10]
    assert first.result.frames["speed_m_s"] == pytest.approx(speeds_m_s, abs=0.02)

    path = first.folder / "channel.mat"
    sweep = gocdm("run", "underwater", *sets(*keys[:3], f"channel.replay={path}", "sweep.waveform.kind=gocdm,otfs"))
    result = sweep.wait().result
    assert_balanced(result)
    assert result.frames["speed_m_s"] == pytest.approx(speeds_m_s * 2, abs=0.05)
    assert (result.summary["bit_errors"], result.summary["warnings"]) == (0, [])
    digest = hashlib.sha256(path.read_bytes()).hexdigest()
    assert result.summary["channels_replayed"] == [{"file": str(path), "sha256": digest}]


def test_a_tx_node_replays_its_own_copy_ahead_of_its_radio(gocdm, tmp_path):
    node = start_node(gocdm, "tx")
    path = save(tmp_path / "sea.mat", uwa_channels(0.5, phase="phi_hat", speed_m_s=-6))
    keys = SHORT, "waveform.sample_rate_hz=6400", "run.frames=1", f"channel.replay={path}", "channel.ebn0_db=20"
    keys += f"radio.device=zmq:{free_address()}", f"radio.tx.node={node.address}"
    save(tmp_path / "tx" / "sea.mat", uwa_channels(0.5))
    assert "differs from the controller's" in gocdm("run", "underwater", *sets(*keys)).wait(status=2).stderr

    shutil.copy(path, tmp_path / "tx")
    result = gocdm("run", "underwater", *sets(*keys)).wait().result
    assert result.summary["bit_errors"] == 0 and np.mean(result.frames["speed_m_s"]) == pytest.approx(-6, abs=0.1)
