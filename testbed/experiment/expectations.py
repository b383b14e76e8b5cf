"""Expectations: whether a run's counts meet the scenario's [expect] table."""

from collections.abc import Iterator

import msgspec

from testbed.experiment.sweep import Sweep
from testbed.runlog.records import Counts
from testbed.scenario import Scenario, describe
from testbed.scenario.sections import ExpectSection

_NOTHING = "nothing was measured"


class Verdict(msgspec.Struct, frozen=True):
    """One expectation against one measurement. `measured` is None where there was nothing to measure, which fails."""

    key: str
    limit: float
    measured: float | None
    passed: bool
    message: str
    point: int | None = None


def judge(scenario: Scenario, counts: Counts, dropped_samples: int, sweep: Sweep | None = None) -> list[Verdict]:
    """A verdict on each expectation. In a sweep, every point must be over and must meet them by itself."""
    expect = scenario.expect
    verdicts: list[Verdict] = []
    if sweep is None or not sweep.total:
        verdicts += _frame_verdicts(expect, counts)
    else:
        over = [result for result in sweep.results if result.stopped_by]
        for result in over:
            verdicts += _frame_verdicts(expect, result.counts, result.index, f" at {describe(result.values)}")
        if not sweep.finished:
            verdicts += _frame_verdicts(expect, Counts(), len(over), f" after {len(over)} of {sweep.total} points")
    if expect.dropped_samples_below is not None:
        verdicts.append(_verdict("dropped_samples_below", expect.dropped_samples_below, dropped_samples))
    return verdicts


def _frame_verdicts(
    expect: ExpectSection, counts: Counts, point: int | None = None, where: str = ""
) -> Iterator[Verdict]:
    # A skipped frame says nothing of the channel, so it is in neither part of the frame error rate.
    tried = counts.frames_received + counts.frames_missed
    sent = tried + counts.frames_skipped
    measured = {
        "ber_below": counts.ber,
        "raw_ber_below": counts.raw_ber,
        "codeword_error_rate_below": counts.codeword_error_rate,
        "goodput_above_bps": counts.goodput_bps,
        "frame_error_rate_below": (counts.frame_errors + counts.frames_missed) / tried if tried else None,
        "missed_fraction_below": counts.frames_missed / sent if sent else None,
        "frames_missed_below": counts.frames_missed if sent else None,
        "frames_received_above": counts.frames_received,
    }
    for key, value in measured.items():
        if getattr(expect, key) is not None:
            yield _verdict(key, getattr(expect, key), value, point, where, _why_unknown(key, counts))


def _why_unknown(key: str, counts: Counts) -> str:
    if counts.frames_received and key in ("ber_below", "raw_ber_below"):
        return "the frames carry a payload, whose BER is unknown: use expect.codeword_error_rate_below"
    if counts.frames_received and key == "codeword_error_rate_below":
        return "the frames have no codewords: set coding.kind, or use expect.frame_error_rate_below"
    return _NOTHING


def _verdict(
    key: str,
    limit: float,
    measured: float | None,
    point: int | None = None,
    where: str = "",
    why_unknown: str = _NOTHING,
) -> Verdict:
    passed = measured is not None and (measured > limit if "_above" in key else measured < limit)
    found = (
        why_unknown
        if measured is None
        else f"measured {measured:{'.3g' if measured % 1 and measured < 1000 else '.0f'}}"
    )
    message = f"expect.{key} = {limit:g} {'is met' if passed else 'failed'}{where}: {found}"
    return Verdict(f"expect.{key}", limit, measured, passed, message, point)
