"""What the smallest terminal shows of a coded link and of a payload."""

import pytest
from msgspec.structs import replace

from testbed.experiment import PointResult
from testbed.link.telemetry import Progress
from tests.tui.fixed import SWEEP, app_showing, coded_app, coded_counts, counts
from tests.tui.support import screen_text, until

SMALL = (80, 24)


def file_report(**facts):
    file = {"name": "[b]photo.jpg", "size_bytes": 2_000_000, "received_bytes": 1_999_000, "saved_as": None} | facts
    return {"kind": "file sink", "files": [file]}


async def shown(app, *signs):
    """The screen's text, with single spaces, once it holds all of these."""

    def text():
        return " ".join(screen_text(app).split())

    async with app.run_test(size=SMALL) as pilot:
        await until(pilot, lambda: all(sign in text() for sign in signs))
        return text()


async def test_a_coded_link_shows_both_error_rates_and_its_goodput():
    text = await shown(coded_app(), "⠒ raw ⠒ decoded", "goodput")
    assert "raw BER 6.25e-2 codeword errors 20 of 1,880 (1.1e-2) goodput 693 kb/s" in text
    assert "dec BER 1.30e-4" in text and "LDPC 2/3" in text


@pytest.mark.parametrize(
    ("report", "line"),
    [
        (None, "scored and not kept"),
        (file_report(), "99% of 2 MB"),
        (file_report(name=None, size_bytes=None), "2 MB so far"),
        (file_report(saved_as="/far" * 30 + "/photo.jpg"), "/far/photo.jpg"),
        ({"kind": "udp sink", "address": "127.0.0.1:9", "datagrams_delivered": 12, "datagrams_lost": 3}, "12 lost 3"),
    ],
)
async def test_a_payload_has_no_ber_and_shows_its_progress(report, line):
    text = await shown(coded_app(has_payload=True, payload=report), "Codeword errors over time", line)
    assert "BER unknown" in text and "raw BER" not in text


async def test_skipped_frames_stand_apart_from_missed_ones():
    total = replace(counts(3000, 9000), frames_sent=3040, frames_skipped=40)
    text = await shown(app_showing(counts=total, totals=total), "Skipped 40 frames", "skipped 40")
    assert "missed 0" in text and "being missed" not in text


async def test_a_sweep_with_a_payload_is_drawn_by_its_codewords():
    values = [{"waveform.kind": "gocdm", "channel.ebn0_db": level} for level in (4.0, 8.0)]
    points = [
        PointResult(index, values[index], coded_counts(500, errors, has_payload=True), "frames")
        for index, errors in enumerate((250, 0))
    ]
    app = coded_app(has_payload=True, plan=SWEEP, progress=Progress(0.2, points, 8))
    text = await shown(app, "Codeword errors by point", "▽ no errors", "cw errors")
    assert "2.50e-1" in text and "raw BER" not in text
