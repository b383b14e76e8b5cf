"""`gocdm reproduce`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from testbed.cli import monte_carlo
from testbed.cli.common import JsonOption, print_json, stdout
from testbed.cli.papr import FEWEST_BLOCKS

if TYPE_CHECKING:
    from testbed.simulation.engines import Engine
    from testbed.simulation.results import BerResult, PaprResult

FULL_BLOCKS, FULL_PAPR_BLOCKS = "20000", "1e7"
QUICK_BLOCKS, QUICK_PAPR_BLOCKS = "2000", "1e6"
_TABLED_SHARE = "1e-3"
"""PAPR is quoted at the level that this share of blocks exceeds, if there are blocks enough."""


def _papr(out: Path, seed: int, blocks: int, engine: "Engine") -> "dict[str, PaprResult]":
    from testbed.simulation import paper
    from testbed.simulation.results import write_result
    from testbed.simulation.runs import simulate_papr

    scenarios, results = paper.papr_scenarios(seed), {}
    with monte_carlo.counting_bar("PAPR (1 of 3)", blocks * len(scenarios)) as advance:
        for name, scenario in scenarios.items():
            results[name] = result = simulate_papr(scenario, blocks, engine, advance)
            write_result(out / "papr" / name.lower().replace(" ", "-").replace("×", "x"), result)
            monte_carlo.raise_if_stopped(result)
    paper.draw_papr_figure(out / "papr", results)
    return results


def _ber(out: Path, seed: int, blocks: int, engine: "Engine", channel: str) -> "BerResult":
    from testbed.simulation import paper
    from testbed.simulation.results import write_result
    from testbed.simulation.runs import simulate_ber

    scenario, curves = paper.ber_plan(channel, seed)
    title = f"BER on {channel.upper()} ({paper.CHANNELS.index(channel) + 2} of 3)"
    with monte_carlo.counting_bar(title, blocks * len(curves) * len(paper.EBN0S_DB)) as advance:
        result = simulate_ber(scenario, curves, blocks, engine, advance)
    write_result(out / channel, result)
    monte_carlo.raise_if_stopped(result)
    paper.draw_ber_figure(out / channel, result)
    return result


def _show(papr: "dict[str, PaprResult]", ber: "dict[str, BerResult]") -> None:
    shares = list(next(iter(papr.values())).papr_db)
    share = _TABLED_SHARE if _TABLED_SHARE in shares else shares[-1]
    monte_carlo.print_table(
        f"PAPR in dB that {share} of blocks exceed",
        ["waveform", "symbol rate", "4 times oversampled"],
        ([name, f"{one.papr_db[share]:.2f}", f"{one.papr_oversampled_db[share]:.2f}"] for name, one in papr.items()),
    )
    for channel, result in ber.items():
        curves = result.curves()
        stdout.print()
        monte_carlo.print_table(
            f"BER on {channel.upper()}",
            ["Eb/N0 dB", *curves, "GOCDM's bound"],
            (
                [
                    f"{row[0].ebn0_db:g}",
                    *(monte_carlo.show_ber(point.ber, point.ber_ci95[1]) for point in row),
                    f"{row[0].bound_ber:.2e}",
                ]
                for row in zip(*curves.values(), strict=True)
            ),
        )


def command(
    quick: Annotated[bool, typer.Option("--quick", help="A tenth of the blocks: a few minutes at most.")] = False,
    out: Annotated[
        Path | None, typer.Option("--out", metavar="DIR", help="For figures and tables. Default: a new one in runs/.")
    ] = None,
    blocks: Annotated[
        str | None, typer.Option("--blocks", metavar="N", help=f"Blocks for each BER point. Default: {FULL_BLOCKS}.")
    ] = None,
    papr_blocks: Annotated[
        str | None,
        typer.Option("--papr-blocks", metavar="N", help=f"Blocks for each PAPR curve. Default: {FULL_PAPR_BLOCKS}."),
    ] = None,
    seed: Annotated[int, typer.Option("--seed", min=0, help="Fixes the bits, the paths and the noise.")] = 1,
    overwrite: monte_carlo.OverwriteOption = False,
    workers: monte_carlo.WorkersOption = None,
    scheduler: monte_carlo.SchedulerOption = None,
    as_json: JsonOption = False,
) -> None:
    """Make the GOCDM paper's three results: PAPR, and BER on its UWA and EVA channels."""
    from testbed.runlog.folder import new_folder
    from testbed.simulation.engines import open_engine
    from testbed.simulation.paper import CHANNELS
    from testbed.simulation.results import prepare_folder

    ber_count = monte_carlo.read_blocks(blocks or (QUICK_BLOCKS if quick else FULL_BLOCKS))
    papr_blocks = papr_blocks or (QUICK_PAPR_BLOCKS if quick else FULL_PAPR_BLOCKS)
    papr_count = monte_carlo.read_blocks(papr_blocks, "--papr-blocks", FEWEST_BLOCKS)
    with open_engine(scheduler, workers) as engine:
        folder = out or new_folder("paper")
        prepare_folder(folder, ["papr", *CHANNELS], overwrite)
        papr = _papr(folder, seed, papr_count, engine)
        ber = {channel: _ber(folder, seed, ber_count, engine, channel) for channel in CHANNELS}
    if as_json:
        print_json({"folder": folder, "papr": papr, "ber": ber})
    else:
        _show(papr, ber)
        stdout.print(f"\nFigures (papr, uwa and eva, as PNG and PDF) and tables are in {folder}")
