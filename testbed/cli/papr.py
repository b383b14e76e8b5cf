"""`gocdm papr`."""

from typing import TYPE_CHECKING

from testbed.cli import monte_carlo
from testbed.cli.common import JsonOption, ScenarioArgument, SetOption, warn
from testbed.cli.options import Plugins

if TYPE_CHECKING:
    from testbed.simulation.results import PaprResult

FEWEST_BLOCKS = 100
"""Fewer would not give even the level that one block in ten exceeds."""


def _show(result: "PaprResult") -> None:
    oversampled = result.papr_oversampled_db
    monte_carlo.print_table(
        f"{result.name}: PAPR in dB, from {result.blocks} blocks",
        ["exceeded by", "symbol rate", "4 times oversampled"],
        ([share, f"{level:.2f}", f"{oversampled[share]:.2f}"] for share, level in result.papr_db.items()),
    )


def command(
    source: ScenarioArgument,
    blocks: monte_carlo.BlocksOption = "1e6",
    overrides: SetOption = None,
    out: monte_carlo.OutOption = None,
    overwrite: monte_carlo.OverwriteOption = False,
    workers: monte_carlo.WorkersOption = None,
    scheduler: monte_carlo.SchedulerOption = None,
    as_json: JsonOption = False,
    plugins: Plugins = None,
) -> None:
    """The PAPR distribution of the scenario's waveform, at the symbol rate and 4 times oversampled."""
    from testbed.scenario import TX_PLUGINS, load_scenario
    from testbed.simulation.engines import open_engine
    from testbed.simulation.results import PaprResult, prepare_folder
    from testbed.simulation.runs import simulate_papr

    count = monte_carlo.read_blocks(blocks, least=FEWEST_BLOCKS)
    # The scenario's warnings are of channels and detectors, which play no part.
    scenario = load_scenario(source, overrides or (), needs=TX_PLUGINS)
    if any(key.startswith("waveform.") for axis in scenario.sweep.axes for key in axis.keys):
        warn("papr measures one waveform, so the sweep has no effect: choose with --set waveform.kind=... and the like")
    if out is not None:
        prepare_folder(out, [PaprResult.STEM], overwrite)
    with (
        monte_carlo.keeping_what_is_done(out),
        open_engine(scheduler, workers) as engine,
        monte_carlo.counting_bar("PAPR", count) as advance,
    ):
        result = simulate_papr(scenario, count, engine, advance)
    monte_carlo.deliver(result, out, as_json, lambda: _show(result))
