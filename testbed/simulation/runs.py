"""Whole Monte Carlo runs: from a scenario, through an engine, to a result."""

import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any, TypeVar

from dsp.channel.impairments import Impairments
from dsp.metrics.papr import PaprHistogram
from dsp.plugins.errors import PluginError
from dsp.settings import EstimatorSettings
from testbed import plugins
from testbed.errors import InputError, LinkError
from testbed.runlog.summary import version_of
from testbed.scenario import Scenario, describe, to_toml
from testbed.scenario.changes import point_scenario, sweep_grid
from testbed.simulation.ber import ber_jobs
from testbed.simulation.counts import Counts
from testbed.simulation.engines import Engine, Job
from testbed.simulation.papr import papr_jobs
from testbed.simulation.pilots import PilotPlan
from testbed.simulation.results import BerResult, Ccdf, PaprResult
from testbed.simulation.setup import Setup

INTERRUPTED = "interrupted"
_EBN0 = "channel.ebn0_db"

Result = TypeVar("Result", BerResult, PaprResult)
Progress = Callable[[int], object]
"""Is told how many more blocks are done, counting a block once for each Eb/N0."""


@dataclass(frozen=True)
class Curve:
    label: str
    setup: Setup
    ebn0s_db: tuple[float, ...]


class StoppedByPlugin(PluginError):
    """A plug-in's error during a run. `result` has the blocks that were done before it."""

    def __init__(self, error: PluginError, result: BerResult | PaprResult) -> None:
        super().__init__(str(error), error.user_traceback)
        self.result = result


def plan_curves(scenario: Scenario, ebn0s_db: Sequence[float] = ()) -> list[Curve]:
    """One curve, or one for each combination of the swept keys other than Eb/N0. `ebn0s_db` replaces the scenario's."""
    curves: dict[tuple[str, Setup], list[float]] = {}
    for values in list(sweep_grid(scenario)) or [{}]:
        state = point_scenario(scenario, values)
        label = describe({key: value for key, value in values.items() if key != _EBN0})
        levels = curves.setdefault((label, Setup.of(state)), list(ebn0s_db))
        if not ebn0s_db:
            if state.channel.ebn0_db is None:
                raise InputError(f"the scenario adds no noise: give --ebn0, as in --ebn0 6,10,14, or set {_EBN0}")
            levels.append(state.channel.ebn0_db)
    # Two lists of as many paths are described alike, and must not become one curve.
    numbered = len({label for label, _ in curves}) < len(curves)
    return [
        Curve(f"{label} (curve {number})" if numbered else label, setup, tuple(dict.fromkeys(levels)))
        for number, ((label, setup), levels) in enumerate(curves.items(), 1)
    ]


def left_out(scenario: Scenario, curves: Sequence[Curve]) -> Iterator[str]:
    """Warnings of what the scenario asks for and a simulation does not have."""
    if scenario.impairments != Impairments():
        yield "simulate has an ideal front end, so [impairments] has no effect: `gocdm run` applies it"
    if (scenario.channel_model().delays % 1).any():
        yield "simulate works at the symbol rate, so it rounds the delays to whole samples: `gocdm run` keeps them"
    has_lone_blocks = any(curve.setup.coded_format is None for curve in curves)
    fading = scenario.channel.fading
    if has_lone_blocks and scenario.channel_model().is_random and not scenario.is_jakes and fading != "frame":
        yield f"with no code, simulate draws new paths for each block, so channel.fading = {fading!r} has no effect"
    if scenario.receiver.estimator != EstimatorSettings().kind:
        yield "simulate gives the detector the true paths, so receiver.estimator has no effect: `gocdm run` uses it"
    if scenario.timeline:
        yield "simulate has no clock, so the timeline has no effect"
    if len({curve.setup for curve in curves}) < len(curves):
        yield "some curves will be the same: simulate reads only the keys of the waveform, channel, detector and code"


def _gather(scenario: Scenario, work: Callable[[], None], make_result: Callable[..., Result]) -> Result:
    """Do `work`, and give `make_result` the fields that all results have.

    What was counted outlives Ctrl-C, a lost cluster or a plug-in's error.
    """
    started, stopped, plugin_error = time.monotonic(), None, None
    try:
        work()
    except KeyboardInterrupt:
        stopped = INTERRUPTED
    except LinkError as error:
        stopped = str(error)
    except PluginError as error:
        stopped, plugin_error = str(error), error
    result = make_result(
        name=scenario.name,
        scenario=to_toml(scenario),
        stopped=stopped,
        elapsed_s=round(time.monotonic() - started, 3),
        software={name: version_of(name) for name in ("gocdm-testbed", "numpy", "numba")},
        plugins=plugins.records(scenario),
    )
    if plugin_error:
        raise StoppedByPlugin(plugin_error, result) from plugin_error.__cause__
    return result


def simulate_ber(
    scenario: Scenario, curves: Sequence[Curve], blocks: int, engine: Engine, progress: Progress = int
) -> BerResult:
    """Run `blocks` blocks at each point of each curve: whole frames, with a code. `scenario` is only recorded."""
    totals = [[Counts() for _ in curve.ebn0s_db] for curve in curves]
    owners: deque[int] = deque()

    def jobs() -> Iterator[Job[list[Counts]]]:
        # The curves take turns, so the time left is known early and a run that is cut short has all of them.
        for turn in zip_longest(*(ber_jobs(curve.setup, curve.ebn0s_db, blocks) for curve in curves)):
            for index, job in enumerate(turn):
                if job is not None:
                    owners.append(index)
                    yield job

    def work() -> None:
        for batch in engine.run(jobs(), scenario):
            index, done = owners.popleft(), batch[0].raw.trials * len(batch)
            for counts, earlier in zip(batch, totals[index], strict=True):
                counts.merge(earlier)
            totals[index] = batch  # in one step, so that Ctrl-C cannot leave a batch half counted
            progress(done)

    def result(**common: Any) -> BerResult:
        points = [
            counts.point(ebn0_db, curve.label)
            for curve, total in zip(curves, totals, strict=True)
            for ebn0_db, counts in zip(curve.ebn0s_db, total, strict=True)
            if counts.raw.trials
        ]
        return BerResult(**common, points=points)

    return _gather(scenario, work, result)


def simulate_papr(scenario: Scenario, blocks: int, engine: Engine, progress: Progress = int) -> PaprResult:
    """The PAPR distribution of `blocks` random blocks of the scenario's waveform."""
    totals = PaprHistogram(), PaprHistogram()

    def work() -> None:
        nonlocal totals
        format = scenario.frame_format()
        for batch in engine.run(papr_jobs(format.waveform, scenario.seed, blocks, PilotPlan.of(format)), scenario):
            done = batch[0].blocks
            for histogram, earlier in zip(batch, totals, strict=True):
                histogram.merge(earlier)
            totals = batch
            progress(done)

    def result(**common: Any) -> PaprResult:
        plain, oversampled = totals
        return PaprResult(
            **common,
            blocks=plain.blocks,
            papr_db=plain.decades(),
            papr_oversampled_db=oversampled.decades(),
            ccdf=Ccdf(*(values.tolist() for values in plain.ccdf())),
            ccdf_oversampled=Ccdf(*(values.tolist() for values in oversampled.ccdf())),
        )

    return _gather(scenario, work, result)
