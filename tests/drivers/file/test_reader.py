import json
import shutil
import tracemalloc

import numpy as np
import pytest
import sigmf

from drivers import RadioSettings, RadioSetupError, open_radio
from drivers.file.reader import IqReader
from tests.drivers.support import joined, noise_like

DATATYPES = ["ci8", "cu8"] + [
    f"c{kind}_{end}" for kind in ("f32", "f64", "i16", "u16", "i32", "u32") for end in ("le", "be")
]
SAMPLES = np.array([0.5 - 0.25j, -1 + 0.75j, 0.125j, 0], np.complex64)


def encode(samples, datatype):
    kind, _, end = datatype[1:].partition("_")
    bits = int(kind[1:])
    parts = samples.view(np.float32).astype(float)
    if kind[0] != "f":
        parts = (parts + (kind[0] == "u")) * 2 ** (bits - 1)
    return parts.astype(f"{'>' if end == 'be' else '<'}{kind[0]}{bits // 8}").tobytes()


def write_pair(folder, data=SAMPLES.tobytes(), captures=({"core:sample_start": 0},), **fields):  # noqa: B008
    fields = {"datatype": "cf32_le", "sample_rate": 1e6, "version": "1.2.0"} | fields
    document = {"global": {f"core:{key}": value for key, value in fields.items()}, "captures": captures}
    (folder / "é x.sigmf-data").write_bytes(data)
    (path := folder / "é x.sigmf-meta").write_text(json.dumps(document | {"annotations": []}))
    return path


def read(path, datatype=None):
    with IqReader(path, datatype) as reader:
        return joined(reader.chunks())


@pytest.mark.parametrize("datatype", DATATYPES)
def test_every_complex_type_has_one_scale_by_every_way_in(tmp_path, datatype):
    path = write_pair(tmp_path, encode(SAMPLES, datatype), datatype=datatype)
    recording = sigmf.fromfile(path)
    np.testing.assert_array_equal(recording.read_samples(), SAMPLES)
    recording.archive(tmp_path / "packed.sigmf")
    raw = shutil.copy(path.with_suffix(".sigmf-data"), tmp_path / "raw.bin")
    for way in (path, path.with_suffix(".sigmf-data"), path.with_suffix(""), tmp_path, tmp_path / "packed.sigmf"):
        np.testing.assert_array_equal(read(way), SAMPLES)
    np.testing.assert_array_equal(read(raw, datatype), SAMPLES)


@pytest.mark.parametrize("name", ["é x.sigmf-meta", "a.sigmf", "a.sigmf.gz", "a.sigmf.zip"])
def test_memory_does_not_grow_with_the_recording(tmp_path, name):
    path = write_pair(tmp_path, bytes(32 << 20))
    if name != path.name:
        sigmf.fromfile(path).archive(tmp_path / name)
    tracemalloc.start()
    with IqReader(tmp_path / name) as reader:
        samples = sum(len(chunk.samples) for chunk in reader.chunks())
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert samples == 4 << 20
    assert peak_bytes < 8 << 20


def test_raw_iq_needs_a_type_which_its_suffix_can_state(tmp_path):
    for name in ("a.cs16", "a.bin"):
        (tmp_path / name).write_bytes(encode(SAMPLES, "ci16_le"))
    np.testing.assert_array_equal(read(tmp_path / "a.cs16"), SAMPLES)
    with pytest.raises(RadioSetupError, match="state its sample type"):
        read(tmp_path / "a.bin")


def test_a_dataset_with_headers_a_trailer_and_two_channels(tmp_path):
    data = np.repeat(SAMPLES, 2) * np.tile(np.float32([1, 7]), 4)
    (tmp_path / "other.dat").write_bytes(b"HEAD!" + data[:2].tobytes() + b"xx" + data[2:].tobytes() + b"END")
    captures = [{"core:sample_start": 0, "core:header_bytes": 5}, {"core:sample_start": 1, "core:header_bytes": 2}]
    path = write_pair(tmp_path, b"", captures, dataset="other.dat", trailing_bytes=3, num_channels=2)
    np.testing.assert_array_equal(read(path), SAMPLES)


def test_a_jump_in_the_global_index_is_a_gap(tmp_path):
    captures = [
        {"core:sample_start": start, "core:global_index": index} for start, index in ((0, 90), (1, 91), (3, 99))
    ]
    with IqReader(write_pair(tmp_path, captures=captures)) as reader:
        assert [(chunk.gap, len(chunk.samples)) for chunk in reader.chunks()] == [
            (None, 1),
            (None, 2),
            (6, 0),
            (None, 1),
        ]


def test_metadata_that_breaks_the_schema_harmlessly_is_read(tmp_path):
    path = write_pair(tmp_path, captures=[{"core:datetime": 1700000000.5}], version=1)
    np.testing.assert_array_equal(read(path), SAMPLES)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"datatype": "ci12_le"}, "'ci12_le' is unknown"),
        ({"datatype": None}, "no core:datatype"),
        ({"data": bytes(36)}, "36 bytes are not a whole number of cf32_le samples.*cut it to 32 bytes"),
        ({"data": b""}, "holds no samples"),
        ({"sample_rate": -1}, "must be a positive number"),
        ({"sample_rate": float("nan")}, "must be a positive number"),
        ({"sha512": "0" * 128}, "do not match the checksum"),
        ({"dataset": "../elsewhere.dat"}, "elsewhere.dat must be in the same folder"),
        ({"captures": [{}, {"core:frequency": 1e9}]}, "capture 2 has no core:sample_start"),
        ({"captures": 3}, "must be a list of objects"),
    ],
)
def test_a_bad_recording_is_refused_with_the_cause(tmp_path, arguments, cause):
    with pytest.raises(RadioSetupError, match=cause):
        read(write_pair(tmp_path, **arguments))


@pytest.mark.parametrize("name", ["a.sigmf", "a.sigmf.gz", "a.sigmf.xz", "a.sigmf.zip"])
def test_an_archive_is_read_whole_and_refused_when_cut_short(tmp_path, name):
    samples = noise_like(20_000)
    sigmf.fromfile(write_pair(tmp_path, samples.tobytes())).archive(archive := tmp_path / name)
    np.testing.assert_array_equal(read(archive), samples)
    archive.write_bytes(archive.read_bytes()[:50_000])
    with pytest.raises(RadioSetupError, match="damaged"):
        read(archive)


def test_the_file_back_end_replays_what_it_wrote_and_states_its_rate(tmp_path):
    device = f"file:{tmp_path / 'a.sigmf-meta'}"
    with open_radio(tx=RadioSettings(device, 2e6)) as radio:
        radio.write(SAMPLES)
    with open_radio(rx=RadioSettings(device, 2e6)) as radio:
        np.testing.assert_array_equal(radio.read().samples, SAMPLES)
        assert radio.read() is None
    with open_radio(rx=RadioSettings(device, 1e6)) as radio:
        assert radio.tunings["rx"].actual["sample_rate_hz"] == 2e6
    with pytest.raises(RadioSetupError, match="already exists"):
        open_radio(tx=RadioSettings(device, 2e6))
