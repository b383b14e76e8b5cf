import subprocess
import sys

import numpy as np
import pytest
import sigmf

from drivers import RadioSetupError
from drivers.file.reader import IqReader
from drivers.file.writer import SigmfWriter
from tests.drivers.support import joined, noise_like


@pytest.mark.filterwarnings("error")
def test_the_sigmf_library_accepts_what_we_write_and_we_read_the_gaps_back(tmp_path):
    samples = noise_like(300)
    writer = SigmfWriter(tmp_path / "new" / "a.v2", 2e6, frequency_hz=915e6)
    for piece, gaps in zip(np.split(samples, 3), ([(40, 40), (2, 2)], [(5, 5), (0, 70)], []), strict=True):
        writer.write(piece)
        for gap in gaps:
            writer.gap(*gap)
    writer.annotate(10, 20, {"core:label": 'a "b"'})
    writer.close()
    assert sorted(path.name for path in (tmp_path / "new").iterdir()) == ["a.v2.sigmf-data", "a.v2.sigmf-meta"]
    recording = sigmf.fromfile(writer.meta_path)
    recording.validate()
    np.testing.assert_array_equal(recording.read_samples(), samples)
    assert [capture.get("core:global_index") for capture in recording.get_captures()] == [None, 142, 317]
    assert recording.get_annotations()[0]["core:label"] == 'a "b"'
    with IqReader(writer.meta_path) as reader:
        assert [(chunk.gap, chunk.dropped) for chunk in reader.chunks() if chunk.dropped] == [(42, 42), (0, 75)]


@pytest.mark.parametrize("taken", ["a.sigmf-meta", "a.sigmf-data"])
def test_neither_half_of_a_recording_is_overwritten_unasked(tmp_path, taken):
    (tmp_path / taken).write_text("mine")
    with pytest.raises(RadioSetupError, match=f"{taken} already exists"):
        SigmfWriter(tmp_path / "a.sigmf-meta", 1e6)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize(
    ("ending", "status", "kept"),
    [
        ("os.kill(os.getpid(), signal.SIGKILL)", -9, 1000),
        # A limit on file size stands in for a full disk, and cuts a sample in half as one may.
        ("resource.setrlimit(resource.RLIMIT_FSIZE, (12003, 12003)); writer.write(numpy.ones(1000))", 1, 1500),
    ],
)
def test_a_recording_whose_writer_died_still_opens(tmp_path, ending, status, kept):
    program = (
        "import numpy, os, pathlib, resource, signal; from drivers.file.writer import SigmfWriter\n"
        f"writer = SigmfWriter(pathlib.Path({str(tmp_path / 'a')!r}), 1e6); writer.write(numpy.ones(1000))\n{ending}"
    )
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, timeout=60)
    assert result.returncode == status
    assert ("RadioError: cannot write" in result.stderr) == (status == 1)
    with IqReader(tmp_path / "a") as reader:
        np.testing.assert_array_equal(joined(reader.chunks()), np.ones(kept))
