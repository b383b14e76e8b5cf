"""Sound in WAV files, as a phone plays and records it. The room is not the emulator's."""

import audio_channels as channels
import numpy as np
import pytest
import soundfile
from scipy import signal

from tests.testbed.recording.support import counts, decode, gocdm

SHORT = "--set=waveform.data_blocks=2"


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    """A file, and the WAV that carries it in one frame."""
    folder = tmp_path_factory.mktemp("sound")
    (folder / "note.bin").write_bytes(np.random.default_rng(0).bytes(900))
    gocdm("export", "audio", folder / "sent.wav", SHORT, "--send", folder / "note.bin")
    return folder / "note.bin", folder / "sent.wav"


def in_a_room(path, seed, **options):
    rng = np.random.default_rng(seed)
    response = np.convolve(channels.room(rng, 48e3), channels.laptop(rng, 48e3))
    return channels.heard(soundfile.read(path)[0], response, rng, band_share=9600 / 24e3, **options)


def assert_arrives(path, sent, *options):
    summary = decode(path, SHORT, "--receive", path.parent / "in", *options)
    assert (path.parent / "in" / sent.name).read_bytes() == sent.read_bytes()
    return summary


def test_an_export_is_mono_sound_in_its_band_between_silences(exported):
    sound, rate_hz = soundfile.read(exported[1])
    assert (sound.ndim, rate_hz, soundfile.info(exported[1]).subtype) == (1, 48_000, "PCM_16")
    assert not sound[:20_000].any() and not sound[-20_000:].any()
    assert 10 * np.log10(2 * sound[24_000:-24_000].var()) == pytest.approx(-12, abs=0.1)
    frequencies_hz, power = signal.welch(sound, rate_hz, nperseg=1024)
    assert power[abs(frequencies_hz - 7e3) < 6e3].sum() > 0.999 * power.sum()
    summary = decode(exported[1])
    assert (summary["frames_sent"], summary["codeword_errors"], summary["warnings"]) == (1, 0, [])


@pytest.mark.parametrize(
    ("seed", "rate_hz", "subtype"), [(1, 48_000, "PCM_16"), (2, 44_100, "PCM_24"), (3, 48_000, "FLOAT")]
)
def test_a_file_crosses_a_room_to_a_phone(exported, tmp_path, seed, rate_hz, subtype):
    sound = signal.resample_poly(in_a_room(exported[1], seed), rate_hz, 48_000)
    soundfile.write(path := tmp_path / "Memo 3.WAV", np.pad(sound + 0.02, 5000), rate_hz, subtype)
    summary = assert_arrives(path, exported[0])
    assert "taken for `audio`" in summary["warnings"][0]


@pytest.mark.parametrize("dead", [None, 0, 1])
def test_two_microphones_are_not_taken_for_i_and_q(exported, tmp_path, dead):
    tracks = [in_a_room(exported[1], seed, quiet=5000)[:100_000] for seed in (4, 5)]
    if dead is not None:
        tracks[dead] = np.random.default_rng(0).normal(0, 0.2, 100_000)
    soundfile.write(path := tmp_path / "a.wav", np.transpose(tracks), 48_000)
    capture = assert_arrives(path, exported[0], "--scenario=audio")["capture"]
    assert capture["datatype"] == "ri16_le" and capture["channel"] != dead


def test_i_and_q_of_a_link_of_sound_are_still_read(tmp_path):
    gocdm(
        "export", "audio", path := tmp_path / "a.wav", SHORT, "--set=run.frames=1", "--datatype=ci16_le", "--rate=48k"
    )
    (tmp_path / "a.wav.sigmf-meta").unlink()
    summary = decode(path, "--scenario=audio", SHORT)
    assert (summary["capture"]["datatype"], *counts(summary)[1:]) == ("ci16_le", 1, 0, 0)


def test_underwater_takes_a_rate_that_holds_it(tmp_path):
    gocdm("export", "underwater", path := tmp_path / "a.wav", "--set=run.frames=1")
    assert (soundfile.info(path).samplerate, soundfile.info(path).channels) == (96_000, 1)
    assert counts(decode(path)) == (1, 1, 0, 0)


def test_clipping_and_noise_are_named(exported, tmp_path):
    soundfile.write(path := tmp_path / "a.wav", (6 * in_a_room(exported[1], 1, quiet=2000)).clip(-1, 1), 48_000)
    assert any("is clipped" in warning for warning in decode(path, SHORT)["warnings"])
    soundfile.write(path, np.random.default_rng(0).normal(0, 0.01, 70_000), 48_000)
    assert "holds no frames: turn up the volume" in decode(path, SHORT)["warnings"][-1]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("export", "underwater", "b.wav", "--rate=48k"), "Nyquist frequency, 24000 Hz"),
        (("export", "audio", "b.wav", "--set=radio.frequency_hz=5e3"), "sound ends at 0 Hz"),
        (("export", "eva", "b.wav", "--datatype=ri16_le"), "need a carrier"),
        (("decode", "slow.wav"), "Nyquist frequency, 8000 Hz"),
        (("decode", "slow.wav", "--scenario=eva"), "is real-valued, and the scenario is no link of sound"),
        (("decode", "Voice 1.m4a"), "ffmpeg -i 'Voice 1.m4a' 'Voice 1.wav'"),
    ],
)
def test_what_cannot_hold_the_sound_is_refused(tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    soundfile.write("slow.wav", np.zeros(100), 16_000)
    (tmp_path / "Voice 1.m4a").write_bytes(b"\0\0\0\x1cftypM4A \0\0\0\0M4A isommp42")
    assert cause in " ".join(gocdm(*arguments, status=2).stderr.split())
    assert not (tmp_path / "b.wav").exists()
