"""Sound cards, through PortAudio and a private PulseAudio server."""

import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from drivers import RadioSettings, RadioSetupError, open_radio, parse_device
from drivers.audio import library
from tests.drivers.support import joined, locate, read_samples, require, wait_until
from tests.simulated.sound_server import card_environment, sound_server
from tests.testbed.recording.support import gocdm

CARD = RadioSettings("audio:default", frequency_hz=7e3, signal_hz=12e3)


@pytest.fixture(scope="module")
def server():
    require("sounddevice", "libportaudio2", "libasound2-plugins", "pulseaudio")
    # A socket's path must be short, and pytest's are not.
    with tempfile.TemporaryDirectory() as folder, sound_server(Path(folder)) as environment:
        yield environment


@pytest.fixture
def card(server, monkeypatch):
    """Makes the card of a rate the default one, and to begin with that of 48 kS/s."""

    def choose(rate_hz):
        for name, value in (server | card_environment(rate_hz)).items():
            monkeypatch.setenv(name, value)

    choose(48_000)
    sounddevice = library.load()
    sounddevice._terminate()  # PortAudio lists the cards only as it starts
    sounddevice._initialize()
    return choose


def run(*arguments):
    done = subprocess.run(
        [sys.executable, "-m", "testbed", "run", *arguments, "--json"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    summary = json.loads(done.stdout)
    if not summary["underflows"] + summary["overflows"] + summary["dropped_samples"]:  # as a busy machine may have
        assert (summary["frames_missed"], summary["frame_errors"]) == (0, 0)
    return summary


def test_a_file_crosses_a_card(card, tmp_path):
    (sent := tmp_path / "note.bin").write_bytes(np.random.default_rng(0).bytes(900))
    keys = "--set=waveform.data_blocks=2", "--set=run.frames=4"
    summary = run("audio", *keys, "--transmit", "--send", sent, "--receive", tmp_path / "in", "--out", tmp_path / "run")
    assert (tmp_path / "in" / "note.bin").read_bytes() == sent.read_bytes()
    assert summary["radios"]["tx"] == {"card": "default", "sample_rate_hz": 48e3, "frequency_hz": 7e3, "gain_db": -20}


def test_underwater_crosses_a_card_of_96_ks(card, tmp_path):
    card(96_000)
    keys = "radio.device=audio:default", "channel.ebn0_db=20", "waveform.data_blocks=8", "run.frames=4"
    summary = run("underwater", *(f"--set={key}" for key in keys), "--transmit", "--out", tmp_path / "run")
    assert summary["frames_received"] and summary["radios"]["rx"]["sample_rate_hz"] == 96e3


def test_what_is_played_is_a_quiet_real_tone_on_the_carrier(card):
    heard = []
    with (
        library.load().InputStream(48e3, channels=1, latency=0.3, callback=lambda data, *_: heard.append(data.copy())),
        open_radio(tx=CARD, transmit=True) as radio,
    ):
        radio.write(0.5 * np.exp(2j * np.pi * 1e3 / 48e3 * np.arange(24_000)).astype(np.complex64))
        radio.drain()
        wait_until(lambda: np.count_nonzero(np.concatenate([[[0]], *heard])) > 20_000)
    sound = np.concatenate(heard).ravel()
    assert abs(sound).max() == pytest.approx(0.05, rel=1e-3)
    assert np.fft.rfftfreq(len(sound), 1 / 48e3)[abs(np.fft.rfft(sound)).argmax()] == pytest.approx(8e3, abs=3)


def test_samples_come_back_at_the_gain_that_was_set_and_clipping_is_counted(card):
    sent = np.repeat(np.exp(2j * np.pi * np.random.default_rng(0).random(100)), 48).astype(np.complex64)
    with open_radio(replace(CARD, gain_db=-6), CARD, transmit=True) as radio:
        chunks = read_samples(radio, 1)
        radio.write(sent)
        while np.count_nonzero(abs(joined(chunks)) > 0.1) < 0.9 * len(sent):
            chunks += read_samples(radio, 1)
        chunks += read_samples(radio, len(sent))
        assert abs(locate(sent, joined(chunks))[1]) == pytest.approx(0.5, rel=0.03)
        assert (radio.counters.tx_clipped, radio.counters.rx_clipped) == (0, 0)
        radio.write(4 * sent)
        assert radio.counters.tx_clipped == pytest.approx(2 / 3 * len(sent), rel=0.02)  # |2·cos| > 1
        wait_until(lambda: radio.read() and radio.counters.rx_clipped)


def test_a_late_writer_and_a_late_reader_are_counted(card):
    with open_radio(CARD, CARD, transmit=True) as radio:
        read_samples(radio, 1)
        radio.write(np.zeros(100, np.complex64))
        wait_until(lambda: radio.counters.underflows and radio.counters.overflows)
        wait_until(lambda: (chunk := radio.read()).gap is not None and chunk.dropped > 0)


def test_a_process_that_was_held_up_counts_an_underflow(card):
    script = (
        "import numpy as np, os, signal; from drivers import RadioSettings, open_radio\n"
        "with open_radio(tx=RadioSettings('audio:default', frequency_hz=7e3), transmit=True) as radio:\n"
        "    radio.write(np.zeros(48_000, np.complex64)); before = radio.counters.underflows\n"
        "    os.kill(os.getpid(), signal.SIGSTOP)\n"
        "    radio.write(np.zeros(24_000, np.complex64)); print(radio.counters.underflows - before)"
    )
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as player:
        os.waitpid(player.pid, os.WUNTRACED)
        time.sleep(0.6)  # twice the card's buffer
        player.send_signal(signal.SIGCONT)
        assert int(player.communicate()[0]) >= 1


def test_silence_stops_the_sound_until_it_is_resumed(card):
    def is_playing():
        return bool(subprocess.run(["pactl", "list", "short", "sink-inputs"], capture_output=True).stdout)

    tone = np.full(480, 0.5, np.complex64)
    with open_radio(tx=CARD, transmit=True) as radio:
        radio.write(tone)
        wait_until(is_playing)
        radio.silence()
        radio.write(tone)
        wait_until(lambda: not is_playing())
        radio.resume()
        radio.write(tone)
        wait_until(is_playing)
    wait_until(lambda: not is_playing())


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"frequency_hz": 24e3, "signal_hz": 4e3}, "22000 to 26000 Hz.*Nyquist frequency, 24000 Hz.*sound server"),
        ({"frequency_hz": 24e3, "device": "audio:default,rate=96000"}, "sound server runs the card at 48000"),
        ({"frequency_hz": 5e3}, "-1000 to 11000 Hz, and sound ends at 0 Hz"),
        ({"frequency_hz": None}, "needs a carrier"),
        ({"gain_db": 3}, "up to 0 dB"),
        ({"device": "audio:trumpet"}, r"names no outputs: use one of audio:0 \(default\)"),
        ({"device": "audio:default,rate=fast"}, "a whole rate"),
    ],
)
def test_what_a_card_cannot_do_is_refused(card, changes, cause):
    with pytest.raises(RadioSetupError, match=cause):
        open_radio(tx=replace(CARD, **changes), transmit=True)


def test_doctor_lists_the_cards_and_listens(card):
    card(96_000)
    assert "output at 96 kS/s (the default)" in gocdm("doctor", "--json").stdout
    assert "records at 96000 S/s" in gocdm("doctor", "audio:def", "--seconds=0.2", "--json").stdout


def test_sound_needs_a_go_ahead():
    assert "would play aloud at 7 kHz with a gain of -20 dB" in gocdm("run", "audio", status=2).stderr.replace(
        "\n", " "
    )
    with pytest.raises(RadioSetupError, match="--transmit"):
        open_radio(tx=CARD)


def test_a_missing_library_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "sounddevice", None)
    with pytest.raises(RadioSetupError, match="pip install sounddevice"):
        open_radio(rx=CARD)


def test_a_cards_name_may_hold_commas():
    device = parse_device("audio: USB Audio: - (hw:1,0) , Rate = 96000")
    assert (device.address, device.rate_hz) == ("USB Audio: - (hw:1,0)", 96e3)
    assert parse_device(str(device)) == device
