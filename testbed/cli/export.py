"""`gocdm export`."""

from pathlib import Path
from typing import Annotated

import typer

from testbed.cli.common import JsonOption, ScenarioArgument, SetOption, open_scenario, print_json, stdout, warn
from testbed.cli.options import parse_option
from testbed.cli.progress import progress_bar
from testbed.errors import InputError


def command(
    source: ScenarioArgument,
    file: Annotated[
        Path, typer.Argument(help="The file to write: .sigmf-meta, .wav, or raw as in .cs8, .cs16 or .cf32.")
    ],
    overrides: SetOption = None,
    datatype: Annotated[
        str | None, typer.Option(metavar="TYPE", help="The samples' type, such as ci8. Unset: the name's, or cf32_le.")
    ] = None,
    rate: Annotated[str | None, typer.Option(metavar="HZ", help="Resample to the rate that will play it.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace a recording of that name.")] = False,
    json: JsonOption = False,
) -> None:
    """Write run.frames frames as TX makes them, before any channel. Integers and WAV are scaled by radio.backoff_db."""
    from drivers.file.datatypes import parse_datatype
    from drivers.file.metadata import parse_rate
    from drivers.file.sigmf_files import pair_paths
    from testbed.recording.export import choose_target, export, frames_to_export
    from testbed.runlog.causes import resampling_warnings

    scenario = open_scenario(source, overrides)
    if scenario.sweep.axes or scenario.timeline:
        warn("an export has one configuration: the scenario's sweep or timeline is left out")
    asked = parse_option("--datatype", datatype, parse_datatype), parse_option("--rate", rate, parse_rate)
    target = choose_target(scenario, file, *asked)
    paths = pair_paths(target.path, plain=target.plain)
    if not overwrite and (taken := next((each for each in reversed(paths) if each.exists()), None)):
        raise InputError(f"{taken} already exists, and is kept: choose another name, or add --overwrite")
    for message in resampling_warnings(target.rate_hz, scenario):
        warn(message)
    with progress_bar("exporting", frames_to_export(scenario)) as progress:
        done = export(scenario, target, overwrite=overwrite, progress=progress)
    if done.clipped:
        warn(f"{done.clipped} of {done.samples} samples clip at full scale: raise radio.backoff_db")
    if json:
        counts = {
            "file": done.path,
            "frames_sent": done.frames,
            "samples": done.samples,
            "clipped_samples": done.clipped,
        }
        form = {"sample_rate_hz": target.rate_hz, "datatype": target.datatype.name, "backoff_db": done.backoff_db}
        print_json(counts | form)
    else:
        level = f", {done.backoff_db:g} dB below full scale" if done.backoff_db else ""
        samples = f"{done.samples} samples at {target.rate_hz / 1e6:g} MS/s, as {target.datatype.name}{level}"
        stdout.print(f"{done.path}: {done.frames} frames, {samples}")
