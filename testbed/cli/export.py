"""`gocdm export`."""

from contextlib import closing, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from testbed.cli.common import JsonOption, ScenarioArgument, SetOption, open_scenario, print_json, stderr, stdout, warn
from testbed.cli.options import Plugins, Send, parse_option
from testbed.cli.progress import progress_bar
from testbed.errors import InputError

if TYPE_CHECKING:
    from testbed.channel.stream import ScenarioChannel
    from testbed.payload import Source
    from testbed.recording.export import Exported, Target
    from testbed.scenario import Scenario


def command(
    source: ScenarioArgument,
    file: Annotated[
        Path, typer.Argument(help="The file to write: .sigmf-meta, .wav, or raw as in .cs8, .cs16 or .cf32.")
    ],
    overrides: SetOption = None,
    plugins: Plugins = None,
    send: Send = None,
    datatype: Annotated[
        str | None, typer.Option(metavar="TYPE", help="The samples' type, such as ci8. Unset: the name's, or cf32_le.")
    ] = None,
    rate: Annotated[str | None, typer.Option(metavar="HZ", help="Resample to the rate that will play it.")] = None,
    channel: Annotated[
        bool, typer.Option("--channel", help="Pass the frames through the scenario's channel, noise and impairments.")
    ] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace a recording of that name.")] = False,
    json: JsonOption = False,
) -> None:
    """Write run.frames frames as TX makes them, or as RX would hear them. Integers and WAV have radio.backoff_db.

    With --send FILE and no run.frames, they hold the whole file once. On a carrier under 96 kHz, WAV is mono sound.
    """
    from drivers.file.datatypes import parse_datatype
    from drivers.file.metadata import parse_rate
    from testbed.payload import open_source
    from testbed.payload.file_source import FileSource
    from testbed.recording.export import choose_target, export, frames_to_export
    from testbed.runlog.causes import resampling_warnings
    from testbed.scenario import with_changes
    from testbed.scenario.slots import TX_PLUGINS

    scenario = open_scenario(source, overrides, needs=TX_PLUGINS)
    if scenario.sweep.axes or scenario.timeline:
        warn("an export has one configuration: the scenario's sweep or timeline is left out")
    if not channel and (scenario.is_wideband or scenario.channel.replay):
        stderr.print("These frames have met no channel: --channel passes them through the scenario's.")
    asked = parse_option("--datatype", datatype, parse_datatype), parse_option("--rate", rate, parse_rate)
    target = choose_target(scenario, file, *asked)
    with nullcontext() if send is None else open_source(send) as payload:
        _check_free(target, overwrite, payload.path if isinstance(payload, FileSource) else None)
        if isinstance(payload, FileSource) and not any("duration" in text.lower() for text in overrides or ()):
            # A scenario's duration is that of a live link, and would cut the file short or repeat it.
            scenario = with_changes(scenario, {"run.frames": scenario.run.frames, "run.duration_s": None}, needs=())
        for message in resampling_warnings(target.rate_hz, scenario):
            warn(message)
        frames = frames_to_export(scenario, payload)
        if payload and (address := payload.report().get("address")):
            stderr.print(f"listening on {address} for {frames * scenario.frame_duration_s:.3g} s")
        opened = closing(_open_channel(scenario, frames, payload is not None)) if channel else nullcontext()
        with opened as applied, progress_bar("exporting", frames) as progress:
            done = export(scenario, target, payload=payload, channel=applied, overwrite=overwrite, progress=progress)
    if done.clipped:
        warn(f"{done.clipped} of {done.samples} samples clip at full scale: raise radio.backoff_db")
    if payload:
        _tell_what_was_sent(payload, scenario)
    if json:
        _print_as_json(done, target, payload)
    else:
        level = f", {done.backoff_db:g} dB below full scale" if done.backoff_db else ""
        length = f"{done.samples} samples at {target.rate_hz / 1e6:g} MS/s"
        if target.datatype.is_real:
            length = f"{done.samples / target.rate_hz:.1f} s of mono sound at {target.rate_hz / 1e3:g} kS/s"
        samples = f"{length}, as {target.datatype.name}{level}"
        stdout.print(f"{done.path}: {done.frames} frames, {samples}")


def _open_channel(scenario: "Scenario", frames: int, has_payload: bool) -> "ScenarioChannel":
    from msgspec.structs import replace

    from testbed.channel.coverage import check_replays
    from testbed.channel.stream import ScenarioChannel
    from testbed.scenario.changes import point_scenario

    exported = point_scenario(replace(scenario, timeline=()), {"run.frames": frames})
    for message in check_replays(exported):
        warn(message)
    channel = ScenarioChannel(exported, warn)
    channel.configure(exported, has_payload)
    return channel


def _check_free(target: "Target", overwrite: bool, sent: Path | None) -> None:
    from drivers.file.sigmf_files import pair_paths

    for taken in filter(Path.exists, reversed(pair_paths(target.path, plain=target.plain))):
        if sent and taken.samefile(sent):
            raise InputError(f"{taken} is the file to send: choose another name for the export")
        if not overwrite:
            raise InputError(f"{taken} already exists, and is kept: choose another name, or add --overwrite")


def _tell_what_was_sent(payload: "Source", scenario: "Scenario") -> None:
    from testbed.payload import describe
    from testbed.payload.file_source import FileSource

    for level, message in describe(payload.report()):
        if level == "info":
            stderr.print(message)
        elif isinstance(payload, FileSource):
            needed = payload.frames_in_a_round(scenario.frame_format(has_payload=True))
            warn(f"{message}: for all of it, add --set run.frames={needed}")
        else:
            warn(message)


def _print_as_json(done: "Exported", target: "Target", payload: "Source | None") -> None:
    print_json(
        {
            "file": done.path,
            "frames_sent": done.frames,
            "samples": done.samples,
            "clipped_samples": done.clipped,
            "sample_rate_hz": target.rate_hz,
            "datatype": target.datatype.name,
            "backoff_db": done.backoff_db,
            "payload_sent": payload.report() if payload else None,
        }
    )
