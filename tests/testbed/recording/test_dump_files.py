"""The writers of .npz and .mat, against NumPy's and SciPy's readers."""

import tracemalloc

import numpy as np
import pytest
from scipy.io import loadmat

from testbed.recording.dump import mat, parse_frame_range
from testbed.recording.dump.npz import write_npz
from testbed.recording.dump.spool import TEXT, Spool


def spooled(folder, rows, dtype, axes):
    spool = Spool(folder, dtype, axes)
    for row in rows:
        spool.append(row)
    return spool


@pytest.mark.parametrize("tile_bytes", [1, 200, 1 << 20])
@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_ragged_rows_load_padded_and_in_order(tmp_path, monkeypatch, suffix, tile_bytes):
    monkeypatch.setattr(mat, "_TILE_BYTES", tile_bytes)
    random = np.random.default_rng(0)
    expected = np.zeros((7, 3, 4, 2), np.complex64)
    shapes = [(3, 1, 2), (1, 4, 1), (2, 0, 2), (3, 4, 2), (1, 1, 1), (2, 3, 2), (3, 2, 1)]
    rows = [random.normal(size=shape) + 1j * random.normal(size=shape) for shape in shapes]
    for padded, row in zip(expected, rows, strict=True):
        padded[tuple(map(slice, row.shape))] = row
    arrays = {
        "gains": spooled(tmp_path, rows, np.complex64, 3),
        "number": spooled(tmp_path, [0, 2**32 - 1, 5], np.uint32, 0),
        "flags": spooled(tmp_path, [True, False, True], np.bool_, 0),
        "names": spooled(tmp_path, ["ofdm", "réseau"], TEXT, 1),
        "none": spooled(tmp_path, [], np.complex64, 2),
        "no_names": spooled(tmp_path, [], TEXT, 1),
    }
    path = tmp_path / f"dump{suffix}"
    (write_npz if suffix == ".npz" else mat.write_mat)(path, arrays)
    loaded = dict(np.load(path)) if suffix == ".npz" else loadmat(path)
    np.testing.assert_array_equal(loaded["gains"], expected, strict=True)
    assert loaded["number"].ravel().tolist() == [0, 2**32 - 1, 5]
    assert loaded["flags"].ravel().tolist() == [True, False, True]
    assert [name.strip() for name in loaded["names"]] == ["ofdm", "réseau"]
    assert (loaded["none"].shape, loaded["no_names"].size) == ((0, 0, 0), 0)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("write", [write_npz, mat.write_mat])
def test_an_array_is_never_whole_in_memory(tmp_path, monkeypatch, write):
    monkeypatch.setattr(mat, "_TILE_BYTES", 1 << 18)
    spool = spooled(tmp_path, [np.ones((32, 256), np.complex64)] * 200, np.complex64, 2)
    tracemalloc.start()
    write(tmp_path / "dump", {"blocks": spool})
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < (tmp_path / "dump").stat().st_size / 8


def test_ranges_of_frames_include_both_ends():
    assert {parse_frame_range(text) for text in ("3-5", " 3 : 5", "3..5")} == {range(3, 6)}
    assert [parse_frame_range(text) for text in ("0", "-2", "7-")] == [range(1), range(3), range(7, 2**32)]
    for text in ("", "-", "5-3", "1,2", "all"):
        with pytest.raises(ValueError, match="FIRST-LAST"):
            parse_frame_range(text)
