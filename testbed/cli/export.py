"""`gocdm export`."""

from pathlib import Path
from typing import Annotated

import typer

from testbed.cli.common import JsonOption, ScenarioArgument, SetOption, open_scenario, print_json, stdout, warn
from testbed.cli.progress import progress_bar
from testbed.errors import InputError


def command(
    source: ScenarioArgument,
    file: Annotated[Path, typer.Argument(help="The .sigmf-meta file to write. Its .sigmf-data goes beside it.")],
    overrides: SetOption = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace a recording of that name.")] = False,
    json: JsonOption = False,
) -> None:
    """Write run.frames frames as TX makes them, before any channel, as SigMF cf32_le."""
    from drivers.file.containers import pair_paths
    from testbed.recording.export import export, frames_to_export

    scenario = open_scenario(source, overrides)
    if scenario.sweep.axes or scenario.timeline:
        warn("an export has one configuration: the scenario's sweep or timeline is left out")
    if not overwrite and (taken := next((each for each in pair_paths(file.expanduser()) if each.exists()), None)):
        raise InputError(f"{taken} already exists, and is kept: choose another name, or add --overwrite")
    frames = frames_to_export(scenario)
    with progress_bar("exporting", frames) as progress:
        path = export(scenario, file, overwrite=overwrite, progress=progress)
    samples = frames * scenario.frame_format().samples
    if json:
        print_json({"file": path, "frames_sent": frames, "samples": samples, "sample_rate_hz": scenario.radio_rate_hz})
    else:
        stdout.print(f"{path}: {frames} frames, {samples} samples at {scenario.radio_rate_hz / 1e6:g} MS/s")
