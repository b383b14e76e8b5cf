"""Files written by other programs' libraries. Each holds SAMPLES, which every type can state exactly."""

import gzip
import json
import shutil
import struct
import sys
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest
import soundfile
from scipy import io
from scipy.io import wavfile

from drivers import RadioSetupError
from drivers.file.dataset import Choices
from drivers.file.datatypes import parse_datatype
from drivers.file.reader import IqReader
from tests.drivers.support import joined

CODES = np.random.default_rng(0).integers(-128, 128, (70_001, 2))
PAIRS = CODES / 128
SAMPLES = PAIRS @ [1, 1j]
OTHER = SAMPLES[::-1]
GNURADIO = Path(__file__).with_name("gnuradio")


def check(path, samples=SAMPLES, rate_hz=None, frequency_hz=None, warning=None, **choices):
    if "datatype" in choices:
        choices["datatype"] = parse_datatype(choices["datatype"])
    with IqReader(path, choices=Choices(**choices)) as reader:
        np.testing.assert_array_equal(joined(reader.chunks()), samples)
        assert (reader.samples, reader.rate_hz) == (len(samples), rate_hz)
        assert reader.metadata.captures[0].frequency_hz == frequency_hz
        assert any(warning in each for each in reader.warnings) if warning else not reader.warnings


def refused(path, cause, **choices):
    with pytest.raises(RadioSetupError, match=cause), IqReader(path, choices=Choices(**choices)) as reader:
        list(reader.chunks())


def save_mat73(path, variables):
    """As MATLAB does: HDF5 after a text header, with the axes reversed and complex numbers as records."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            value = np.atleast_2d(value).T
            if np.iscomplexobj(value):
                value = np.rec.fromarrays([value.real, value.imag], names="real,imag")
            file.create_dataset(name, data=value, compression="gzip")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def save_numpy(save, path, *arrays, **variables):
    """Given a name, NumPy would add its suffix."""
    with path.open("wb") as file:
        save(file, *arrays, **variables)


SAVERS = {
    "mat": lambda path, variables: io.savemat(path, variables, appendmat=False),
    "mat -v7": lambda path, variables: io.savemat(path, variables, appendmat=False, do_compression=True),
    "mat -v7.3": save_mat73,
    "npz": lambda path, variables: save_numpy(np.savez, path, **variables),
    "npz, compressed": lambda path, variables: save_numpy(np.savez_compressed, path, **variables),
}


@pytest.mark.parametrize("container", ["WAV", "WAVEX", "RF64"])
@pytest.mark.parametrize("coding", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE"])
def test_wav_by_any_name(tmp_path, container, coding):
    values = (CODES << 24).astype(np.int32) if coding.startswith("PCM") else PAIRS
    soundfile.write(path := tmp_path / "a.cs16", values, 2_400_000, coding, format=container)
    check(path, rate_hz=2.4e6)


def test_wav_with_a_centre_frequency_before_its_samples_and_a_note_after_them(tmp_path):
    wavfile.write(path := tmp_path / "a.wav", 48_000, (CODES << 8).astype(np.int16))
    data, auxi = path.read_bytes(), b"auxi" + struct.pack("<I32xI3x", 39, 915_000_000) + b"\0"
    path.write_bytes(data[:36] + auxi + data[36:] + b"LIST" + struct.pack("<I", 12) + b"INFOnote1234")
    check(path, rate_hz=48e3, frequency_hz=915e6)


@pytest.mark.parametrize(
    ("stated", "warning"), [(0, "all are read"), (4000, "all are read"), (2**32 - 1, "not closed")]
)
def test_wav_whose_recorder_was_killed(tmp_path, stated, warning):
    wavfile.write(path := tmp_path / "a.wav", 48_000, (CODES << 8).astype(np.int16))
    data = path.read_bytes()
    path.write_bytes(data[:40] + struct.pack("<I", stated) + data[44:] + b"\1")
    check(path, rate_hz=48e3, warning=warning)


def test_options_override_a_header_and_say_so(tmp_path):
    wavfile.write(path := tmp_path / "a.wav", 48_000, CODES.astype(np.int8).view(np.uint8))
    check(path, rate_hz=48e3, datatype="ci8", warning="states the datatype cu8: --datatype overrides it with ci8")
    with IqReader(path, choices=Choices(rate_hz=2e6)) as reader:
        assert reader.rate_hz == 2e6 and "48 kS/s: --rate overrides it with 2 MS/s" in reader.warnings[0]


def test_a_choice_among_a_wav_files_channels(tmp_path):
    wavfile.write(path := tmp_path / "a.wav", 48_000, np.c_[PAIRS[::-1], PAIRS].astype(np.float32))
    check(path, OTHER, 48e3, warning="has 2 channels")
    check(path, rate_hz=48e3, channel=1)
    refused(path, "no channel 4", channel=4)


@pytest.mark.parametrize(
    ("array", "choices"),
    [
        (SAMPLES, {}),
        (SAMPLES.astype(">c8")[None, :, None], {}),
        (PAIRS, {}),
        (np.asfortranarray((CODES << 8).astype(np.int16)), {}),
        (CODES.T.astype(np.int8, order="C"), {}),
        (CODES.astype(np.int8).view([("re", "i1"), ("im", "i1")]), {}),
        ((CODES + 128).astype(np.uint8).ravel(), {"datatype": "cu8"}),
        (np.stack([OTHER, SAMPLES]), {"channel": 1}),
        (np.stack([OTHER, SAMPLES, OTHER], axis=1), {"channel": 1}),
    ],
)
def test_npy_in_each_layout(tmp_path, array, choices):
    save_numpy(np.save, path := tmp_path / "a.bin", array)
    check(path, **choices)


def test_an_arrays_own_type_is_never_read_as_another(tmp_path):
    np.save(path := tmp_path / "a.npy", SAMPLES)
    check(path, datatype="cf32", warning="whose array is complex128")


@pytest.mark.parametrize("saver", SAVERS)
def test_arrays_among_other_variables(tmp_path, saver):
    path, save = tmp_path / "a.dat", SAVERS[saver]
    save(path, {"t": np.arange(70_001.0), "y": SAMPLES[:, None], "Fs": 2_400_000, "fc": 915e6})
    check(path, rate_hz=2.4e6, frequency_hz=915e6)
    save(path, {"iq": (CODES << 8).astype(np.int16)})
    check(path)
    save(path, {"I": PAIRS[:, 0], "Q": PAIRS[:, 1]})
    check(path)
    save(path, {"y": np.c_[OTHER, SAMPLES].astype(np.complex64)})
    check(path, channel=1)
    save(path, {"tx": OTHER, "rxSignal": SAMPLES})
    check(path, warning="rxSignal is read")
    save(path, {"a": OTHER, "b": SAMPLES})
    check(path, variable="b")
    refused(path, "arrays a, b: name the one")
    refused(path, "no array 'c', but a, b", variable="c")
    path.write_bytes(path.read_bytes()[:-5000])
    refused(path, "damaged", variable="b")


@pytest.mark.parametrize("is_compressed", [False, True])
def test_a_matlab_structure(tmp_path, is_compressed):
    inner = {"note": "lake", "empty": np.zeros(0), "data": SAMPLES, "cell": np.array([1, "a"], object), "SampleRate": 3}
    io.savemat(path := tmp_path / "a.mat", {"s": {"trial": inner}}, do_compression=is_compressed)
    check(path, rate_hz=3)


def test_mat_7_3_says_how_to_get_its_library(tmp_path, monkeypatch):
    save_mat73(path := tmp_path / "a.mat", {"y": SAMPLES})
    monkeypatch.setitem(sys.modules, "h5py", None)
    refused(path, "pip install h5py")


@pytest.mark.parametrize("saver", [*SAVERS, "npy", "wav"])
def test_memory_does_not_grow_with_the_file(tmp_path, saver):
    path, samples = tmp_path / "a", np.zeros(4 << 20, np.complex64)
    others = {
        "npy": lambda path, _: save_numpy(np.save, path, samples),
        "wav": lambda path, _: wavfile.write(path, 1, samples.view(np.float32).reshape(-1, 2)),
    }
    (SAVERS | others)[saver](path, {"y": samples})
    tracemalloc.start()
    with IqReader(path) as reader:
        count = sum(len(chunk.samples) for chunk in reader.chunks())
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert (count, peak_bytes < samples.nbytes / 4) == (len(samples), True)


@pytest.mark.parametrize("name", ["inline.dat", "detached.dat", "detached.dat.hdr"])
def test_gnu_radios_file_meta_sink(name):
    """Written by GNU Radio 3.10.5 in segments of 16, with a tag at sample 20 and a time 100 samples late at 30."""
    check(GNURADIO / name, np.arange(40) * (1 - 1j) / 64, 2.4e6, 915e6)
    with IqReader(GNURADIO / name) as reader:
        assert [chunk.gap or len(chunk.samples) for chunk in reader.chunks()] == [16, 4, 10, 100, 10]


def test_a_file_meta_sink_that_was_killed_or_damaged(tmp_path):
    data, path = (GNURADIO / "inline.dat").read_bytes(), tmp_path / "a.dat"
    length = data.rindex(b"bytes\x0b") + 6
    path.write_bytes(data[:length] + bytes(8) + data[length + 8 : -3])
    check(path, np.arange(39) * (1 - 1j) / 64, 2.4e6, 915e6)
    path.write_bytes(data[:60] + bytes(len(data)))
    refused(path, "File Meta Sink, but its header at byte 0 is damaged", datatype=parse_datatype("cf32"))


@pytest.mark.parametrize(
    ("name", "values", "rate_hz", "frequency_hz"),
    [
        ("gqrx_20250101_120000_915000000_2400000_fc.raw", PAIRS.astype("<f4"), 2.4e6, 915e6),
        ("HackRF-20250101_120000-433_92MHz-2_5MSps-2MHz.complex16s", CODES.astype("i1"), 2.5e6, 433.92e6),
        ("RTL-SDR-868MHz-250KSps-1MHz.complex16u", (CODES + 128).astype("u1"), 250e3, 868e6),
        ("a.complex32s", (CODES << 8).astype("<i2"), None, None),
        ("a.complex", PAIRS.astype("<f4"), None, None),
        ("g001_433.92M_1024k.cu8", (CODES + 128).astype("u1"), 1.024e6, 433.92e6),
        ("trial_915MHz_8Msps.cs8", CODES.astype("i1"), 8e6, 915e6),
        ("trial_5m_10k_frames.cs8", CODES.astype("i1"), None, None),
        ("BBD_0001.C16", (CODES << 8).astype("<i2"), 500e3, 2.4e9),
        ("BBD_0001.C8", CODES.astype("i1"), 500e3, 2.4e9),
    ],
)
def test_what_recorders_put_in_a_name(tmp_path, name, values, rate_hz, frequency_hz):
    (tmp_path / "bbd_0001.txt").write_text("center_frequency=2400000000\r\nsample_rate=500000\r\n")
    values.tofile(tmp_path / name)
    check(tmp_path / name, rate_hz=rate_hz, frequency_hz=frequency_hz)


def write_meta(path, **fields):
    fields = {"datatype": "ci8", "sample_rate": 3e6} | fields
    path.write_text(json.dumps({"global": {f"core:{key}": value for key, value in fields.items()}}))


@pytest.mark.parametrize(
    ("meta", "fields"), [("a", {}), ("a.bin", {}), ("a", {"dataset": "a.bin"}), ("notes", {"dataset": "a.bin"})]
)
def test_a_data_file_with_sigmf_metadata_beside_it(tmp_path, meta, fields):
    CODES.astype("i1").tofile(tmp_path / "a.bin")
    write_meta(tmp_path / f"{meta}.sigmf-meta", **fields)
    check(tmp_path / "a.bin", rate_hz=3e6)


def test_metadata_of_other_samples_is_not_borrowed(tmp_path):
    PAIRS.astype("<f4").tofile(tmp_path / "a.cf32")
    write_meta(tmp_path / "a.sigmf-meta")
    (tmp_path / "a.sigmf-data").write_bytes(bytes(8))
    check(tmp_path / "a.cf32")


def test_a_header_is_not_read_as_samples_even_if_the_metadata_forgets_it(tmp_path):
    wavfile.write(tmp_path / "a.wav", 3_000_000, (CODES << 8).astype(np.int16))
    write_meta(tmp_path / "a.sigmf-meta", datatype="ci16_le", dataset="a.wav")
    check(tmp_path / "a.sigmf-meta", rate_hz=3e6)


def test_options_stand_in_for_metadata_that_is_wrong(tmp_path):
    CODES.astype("i1").tofile(tmp_path / "a.sigmf-data")
    write_meta(tmp_path / "a.sigmf-meta", datatype="ci7", sample_rate=0)
    with IqReader(tmp_path / "a", choices=Choices(parse_datatype("ci8"), 2e6)) as reader:
        np.testing.assert_array_equal(joined(reader.chunks()), SAMPLES)
        assert [each.partition(": ")[2] for each in reader.warnings] == [
            "--datatype overrides it",
            "--rate overrides it",
        ]


@pytest.mark.parametrize(
    ("name", "write", "cause"),
    [
        ("a.wav", lambda path: soundfile.write(path, PAIRS, 8000, "ULAW"), "save it as PCM"),
        ("a.wav", lambda path: path.write_bytes(b"RIFF\0\0\0\0WAVEfmt "), "header is damaged"),
        ("a.flac", lambda path: soundfile.write(path, PAIRS, 8000), "convert it to WAV"),
        ("a.npy", lambda path: np.save(path, PAIRS[:, 0]), "real-valued.*add --datatype cf64_le"),
        ("a.npy", lambda path: np.save(path, np.array([{}])), "no array of numbers"),
        ("a.npy", lambda path: np.save(path, np.ones((300, 300), complex)), "one row or column"),
        ("a.npy", lambda path: path.write_bytes(b"\x93NUMPY\1\0\x10\0{'descr': (((((("), "header is damaged"),
        ("a.mat", lambda path: io.savemat(path, {"y": SAMPLES}, format="4"), "version 5 or later"),
        ("a.cf32", lambda path: np.savetxt(path, PAIRS, delimiter=",", header="i,q"), "text, not binary"),
        ("a.cf32", lambda path: path.write_bytes(gzip.compress(PAIRS[:500].tobytes())), "unpack it"),
        ("a.dat", lambda path: shutil.copy(GNURADIO / "detached.dat", path), "state its sample type"),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, name, write, cause):
    write(tmp_path / name)
    refused(tmp_path / name, cause)
