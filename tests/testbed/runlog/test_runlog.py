"""The run folder: written, damaged as crashes and spreadsheets damage it, and read back."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from testbed.errors import InputError
from testbed.runlog.accounting import LONGEST_GAP, Accounts, GapFiller
from testbed.runlog.events import append_event
from testbed.runlog.folder import new_folder, new_recording
from testbed.runlog.reader import read_run
from testbed.runlog.records import FrameRow
from testbed.runlog.summary import summarise
from testbed.runlog.writer import RunWriter
from testbed.scenario import PathSpec, load_scenario

SCENARIO = load_scenario("awgn")
ROWS = [
    FrameRow(0, 0.0, 0, "received", 1000, 4, snr_db=10.5),
    FrameRow(1, 0.25, 0, "cut"),
    FrameRow(2, 0.5, 1, "received", 2000, 0, snr_db=-1.25e-5, point=3),
]
PATHS = (PathSpec(-3.0, 10.0, 0.0, 100.0), PathSpec(-3.0, -20.0, 2e-6, -50.0))


@pytest.fixture
def folder(tmp_path):
    writer, accounts = RunWriter(tmp_path / "é run", SCENARIO), Accounts()
    writer.event("info", "change", "from frame 2", config=1, frame=2, changes={"channel.ebn0_db": 3})
    writer.paths(2, PATHS)
    for row in ROWS:
        writer.row(row)
        accounts.add(row)
    writer.close(summarise(accounts, SCENARIO, samples=30, dropped_samples=0, elapsed_s=1.0))
    return writer.folder


def assert_all_rows(result):
    assert result.frames["status"].tolist() == ["received", "cut", "received"]
    np.testing.assert_array_equal(result.frames["snr_db"], [10.5, np.nan, -1.25e-5])
    np.testing.assert_array_equal(result.frames["point"], [np.nan, np.nan, 3])
    counts = [result.summary[name] for name in ("frames_sent", "frames_missed", "frame_errors", "bits", "ber")]
    assert counts == [3, 1, 1, 3000, 4 / 3000]
    assert [each["ber"] for each in result.summary["configurations"]] == [0.004, 0.0]


def test_what_is_written_is_read(folder):
    result = read_run(folder)
    assert_all_rows(result)
    assert result.scenario == SCENARIO
    assert result.paths["delay_s"].tolist() == [0, 2e-6]
    assert load_scenario("awgn", {"channel.paths_csv": str(folder / "paths.csv")}).channel.paths == PATHS


def test_a_crashed_run_is_read_and_added_to(folder):
    (folder / "summary.json").unlink()
    for name, torn in (("frames.csv", "3,0.75,1,received,20"), ("events.jsonl", '{"serial": 2, "ti')):
        with (folder / name).open("a") as file:
            file.write(torn)
    append_event(folder, "error", "failure", "the controller was killed")
    result = read_run(folder)
    assert_all_rows(result)
    assert result.summary["state"] == "incomplete"
    assert result.summary["configurations"][1]["changes"] == {"channel.ebn0_db": 3}
    assert [(event.serial, event.kind) for event in result.events] == [(1, "change"), (2, "failure")]

    writer = RunWriter(folder, SCENARIO, resume=True)
    writer.row(FrameRow(3, 0.75, 2))
    writer.close({})
    assert read_run(folder).frames["frame"].tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace(",", "\t").encode("utf-16"),
        lambda text: text.replace(",", ";").replace(".", ",").replace("e-", "E-").encode(),
        lambda text: text.replace("\n", "\n\n").rstrip().encode(),
    ],
    ids=["BOM and CRLF", "UTF-16 and tabs", "decimal commas", "empty rows"],
)
def test_rows_that_a_spreadsheet_saved_again(folder, save):
    (folder / "summary.json").unlink()
    (folder / "frames.csv").write_bytes(save((folder / "frames.csv").read_text()))
    assert_all_rows(read_run(folder))


def test_damage_and_newer_formats_are_named(folder, tmp_path):
    whole = (folder / "frames.csv").read_text()
    for old, new, reason in (("1000", "many", "line 2"), ("received", "", "frame 0 has 1000 bits")):
        (folder / "frames.csv").write_text(whole.replace(old, new))
        with pytest.raises(InputError, match=reason):
            read_run(folder)
    (folder / "summary.json").write_text(json.dumps({"format_version": 2}))
    with pytest.raises(InputError, match="upgrade"):
        read_run(folder)
    with pytest.raises(InputError, match="not a run folder"):
        read_run(tmp_path)


def test_no_name_is_taken_twice(tmp_path):
    with ThreadPoolExecutor(4) as pool:
        folders = set(pool.map(lambda _: new_folder("../my run", tmp_path), range(8)))
    assert len(folders) == 8
    assert {each.parent for each in folders} == {tmp_path}
    (tmp_path / "recording.sigmf-data").touch()
    assert new_recording(tmp_path).name == "recording-2.sigmf-meta"
    with pytest.raises(InputError, match="already holds"):
        RunWriter(tmp_path, SCENARIO)


def test_missed_frames_are_inferred_from_numbers_but_not_across_another_transmission():
    filler = GapFiller()
    found = [FrameRow(number, float(number), 0, "received") for number in (4, 7, 2, LONGEST_GAP + 9)]
    rows = [row for each in found for row in filler.rows_through(each)]
    assert [(row.frame, row.time_s) for row in rows if not row.received] == [(5, 5.0), (6, 6.0)]
    assert [row for row in rows if row.received] == found
