"""`gocdm simulate`."""

import re
from decimal import Decimal
from typing import TYPE_CHECKING, Annotated

import typer

from testbed.cli import monte_carlo
from testbed.cli.common import JsonOption, ScenarioArgument, SetOption, open_scenario, warn
from testbed.cli.options import Plugins
from testbed.errors import InputError

if TYPE_CHECKING:
    from testbed.simulation.results import BerPoint, BerResult

MAX_POINTS = 200
"""More than any curve needs, so a range with more has a mistyped step."""


def read_ebn0s(typed: str) -> list[float]:
    """Levels between commas or spaces, where FROM:STEP:TO stands for a range."""
    from testbed.scenario import KEYS
    from testbed.scenario.rules import Rule, read_value

    key = KEYS["channel.ebn0_db"]
    rule = Rule("", "dB", key.low, key.high)
    if ";" in typed and "," in typed:
        raise InputError(f"--ebn0 {typed!r} has both commas and semicolons: write it as 6,7.5,10")
    levels: list[float] = []
    for item in re.findall(r"[^,;\s\[\]]+", re.sub(r"(?i)\s*(:|db)\s*", lambda m: ":" if m[1] == ":" else " ", typed)):
        # Decimal steps land on a range's end, where binary ones could miss it.
        numbers = [Decimal(repr(read_value("--ebn0", float, False, rule, part))) for part in item.split(":")]
        if len(numbers) == 1:
            levels.append(float(numbers[0]))
            continue
        if len(numbers) != 3 or not numbers[1] or (numbers[2] - numbers[0]) / numbers[1] < 1:
            raise InputError(f"--ebn0 {item}: a range is FROM:STEP:TO, as in 0:2:16")
        first, step, last = numbers
        levels += [float(first + index * step) for index in range(min(int((last - first) / step), MAX_POINTS) + 1)]
    if not 0 < len(levels) <= MAX_POINTS:
        raise InputError(f"--ebn0 must give from 1 to {MAX_POINTS} levels in dB, as in 6,10,14 or 0:2:16")
    return levels


def _cells(point: "BerPoint") -> dict[str, str]:
    """A row of the table, by heading."""
    errors = {
        "bit errors": str(point.bit_errors),
        "BER": monte_carlo.show_ber(point.ber, point.ber_ci95[1]),
        "95% interval": "{:.2e} to {:.2e}".format(*point.ber_ci95),
    }
    level = {"Eb/N0 dB": f"{point.ebn0_db:g}"}
    if not point.codewords:
        return level | {"blocks": str(point.blocks), **errors, "MF bound": f"{point.bound_ber:.2e}"}
    return level | {
        "frames": str(point.frames),
        "raw BER": f"{point.raw_ber:.2e}",
        **errors,
        "codeword errors": f"{point.codeword_errors} of {point.codewords}",
        "passes": f"{point.mean_passes:.2f}",
    }


def _show(result: "BerResult") -> None:
    for label, points in result.curves().items():
        rows = [_cells(point) for point in points]
        title = f"{result.name}: {label}" if label else result.name
        monte_carlo.print_table(title, list(rows[0]), (list(row.values()) for row in rows))


def command(
    source: ScenarioArgument,
    ebn0: Annotated[
        str | None,
        typer.Option("--ebn0", metavar="LIST", help="Eb/N0 in dB: 6,10,14 or FROM:STEP:TO. Default: the scenario's."),
    ] = None,
    blocks: monte_carlo.BlocksOption = "10000",
    overrides: SetOption = None,
    out: monte_carlo.OutOption = None,
    overwrite: monte_carlo.OverwriteOption = False,
    workers: monte_carlo.WorkersOption = None,
    scheduler: monte_carlo.SchedulerOption = None,
    as_json: JsonOption = False,
    plugins: Plugins = None,
) -> None:
    """Monte Carlo BER, with known paths and ideal timing.

    With no code each block has new paths. With a code, whole frames fade as they do on the link.
    A scenario with a sweep gives a curve for each combination of its other keys.
    """
    from testbed.simulation.engines import open_engine
    from testbed.simulation.results import BerResult, prepare_folder
    from testbed.simulation.runs import left_out, plan_curves, simulate_ber

    count = monte_carlo.read_blocks(blocks)
    scenario = open_scenario(source, overrides, link=False)
    curves = plan_curves(scenario, () if ebn0 is None else read_ebn0s(ebn0))
    for message in left_out(scenario, curves):
        warn(message)
    if out is not None:
        prepare_folder(out, [BerResult.STEM], overwrite)
    total = sum(curve.setup.whole_frames(count) * len(curve.ebn0s_db) for curve in curves)
    with (
        monte_carlo.keeping_what_is_done(out),
        open_engine(scheduler, workers) as engine,
        monte_carlo.counting_bar("BER", total) as advance,
    ):
        result = simulate_ber(scenario, curves, count, engine, advance)
    monte_carlo.deliver(result, out, as_json, lambda: _show(result))
