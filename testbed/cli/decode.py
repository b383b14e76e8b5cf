"""`gocdm decode`."""

import signal
import threading
from contextlib import ExitStack, nullcontext
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from testbed.cli.common import EXIT_EXPECTATION, JsonOption, SetOption, print_json, stderr, stdout, warn
from testbed.cli.options import Plugins, Receive, SaveChannel, parse_option
from testbed.cli.progress import compile_first, progress_bar
from testbed.errors import InputError

if TYPE_CHECKING:
    from testbed.payload import Sink
    from testbed.recording.dump import DumpTarget
    from testbed.recording.source import Source


def command(
    file: Annotated[
        Path, typer.Argument(help="SigMF, WAV of IQ or sound, .npy, .mat, GNU Radio's File Meta Sink or raw IQ.")
    ],
    scenario: Annotated[
        str | None, typer.Option(metavar="SCENARIO", help="How it was sent. Our own recordings say so themselves.")
    ] = None,
    overrides: SetOption = None,
    plugins: Plugins = None,
    datatype: Annotated[
        str | None,
        typer.Option(metavar="TYPE", help="The samples' SigMF type, such as ci16_le. It overrides the file's."),
    ] = None,
    rate: Annotated[str | None, typer.Option(metavar="HZ", help="Their sample rate. It overrides the file's.")] = None,
    offset: Annotated[
        str | None, typer.Option(metavar="HZ", help="The signal's distance from the centre. Unset: it is searched for.")
    ] = None,
    channel: Annotated[int | None, typer.Option(min=0, metavar="N", help="One of several channels, from 0.")] = None,
    variable: Annotated[str | None, typer.Option(metavar="NAME", help="The array in a .mat or .npz file.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write a run folder here.")] = None,
    save_channel: SaveChannel = False,
    receive: Receive = None,
    dump: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE.npz|FILE.mat", help="Save each frame's blocks, channel, soft outputs and what was sent."
        ),
    ] = None,
    dump_frames: Annotated[
        str | None, typer.Option(metavar="FIRST-LAST", help="Dump only the frames with these numbers.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace a run in that folder, or a dump.")] = False,
    json: JsonOption = False,
) -> None:
    """Run the receiver on a recording."""
    from drivers.file.dataset import Choices
    from drivers.file.datatypes import parse_datatype
    from drivers.file.metadata import parse_rate
    from testbed.channel.saver import check_saving
    from testbed.payload import check_sink, open_sink
    from testbed.recording.dump import choose_dump_target, parse_frame_range
    from testbed.recording.source import Source
    from testbed.scenario.quantities import parse_quantity

    choices = Choices(
        datatype=parse_option("--datatype", datatype, parse_datatype),
        rate_hz=parse_option("--rate", rate, parse_rate),
        variable=variable,
        channel=channel,
    )
    offset_hz = parse_option("--offset", offset, lambda text: float(parse_quantity(text, "Hz")))
    numbers = parse_option("--dump-frames", dump_frames, parse_frame_range)
    if numbers and not dump:
        raise InputError("--dump-frames picks the frames of a dump: add --dump FILE.npz or FILE.mat")
    if save_channel and not out:
        raise InputError("--save-channel writes channel.mat in a run folder: add --out DIR")
    target = choose_dump_target(dump, file, overwrite=overwrite, numbers=numbers) if dump else None
    if receive is not None:
        check_sink(receive)
    source = Source(file, scenario, overrides or (), choices=choices, offset_hz=offset_hz)
    with source.reader, ExitStack() as stack:
        if out and overwrite and out.resolve() in (file.resolve(), file.resolve().parent):
            raise InputError(
                f"--overwrite would delete the run in {out}, which holds the recording: name another folder"
            )
        save_channel |= bool(out) and source.scenario.run.save_channel
        if save_channel:
            check_saving()
        sink = None if receive is None else stack.enter_context(open_sink(receive))
        summary = _decode(source, sink, target, out, overwrite=overwrite, save_channel=save_channel)
    _show(summary, json)
    if not summary["expectations_met"]:
        raise typer.Exit(EXIT_EXPECTATION)


def _decode(
    source: "Source",
    sink: "Sink | None",
    target: "DumpTarget | None",
    out: Path | None,
    *,
    overwrite: bool,
    save_channel: bool,
) -> dict[str, Any]:
    if reading := _how_it_is_read(source):
        stderr.print(reading)
    compile_first(source.kernel_sets)
    # These load Numba, so not before the input is known to be good.
    from testbed.recording.decode import Decoder
    from testbed.recording.dump.writer import DumpWriter
    from testbed.runlog.writer import RunWriter

    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():  # so that `kill` leaves things as Ctrl-C does
            stack.callback(signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, signal.default_int_handler))
        dump = stack.enter_context(DumpWriter(target, source.scenarios)) if target else None
        # A bar would take over standard output, and draw across the prompt of a plug-in's debugger.
        bar = nullcontext(lambda samples: None) if source.plugins else progress_bar("decoding", source.reader.samples)
        progress = stack.enter_context(bar)
        writer = RunWriter(out, source.scenario, overwrite=overwrite) if out else None
        decoder = partial(Decoder, source, writer, sink=sink, save_channel=save_channel)
        if dump is None:
            return decoder().run(progress)
        summary = decoder(keep_blocks=True, on_lost=dump.add_lost).run(progress, dump.add)
        return summary | {"dump": dump.save(summary)}


def _show(summary: dict[str, Any], as_json: bool) -> None:
    from testbed.cli.outcome import print_outcome
    from testbed.payload import describe

    for message in summary["warnings"]:
        warn(message)
    dump = summary.get("dump")
    if dump and not dump["frames"]:
        warn(f"{dump['file']} holds no frames")
    if as_json:
        for notice in describe(summary["payload"]) if summary["payload"] else ():
            if notice.level == "warning":
                warn(notice.message)
        print_json(summary)
        return
    print_outcome(summary)
    if summary["has_payload"] and not summary["payload"]:
        stdout.print(f"{'payload':<10}not kept: add --receive DIR for a file, or --receive udp:HOST:PORT for datagrams")
    if dump:
        stdout.print(f"{'dump':<10}{dump['file']}: {dump['frames']} frames, and a list of {dump['frames_lost']} lost")


def _how_it_is_read(source: "Source") -> str | None:
    """What was taken from a header or a name, and any resampling. SigMF at the link's rate needs no word."""
    from drivers.limits import show

    metadata, link_hz = source.reader.metadata, source.scenario.radio_rate_hz
    if metadata.format == "SigMF" and source.rate_hz == link_hz:
        return None
    reading = (
        f"{source.reader.path}: {metadata.format}, {metadata.datatype.name} at {show('sample_rate_hz', source.rate_hz)}"
    )
    if source.reader.is_sound:
        carrier = show("frequency_hz", metadata.captures[0].frequency_hz or 0)
        return f"{reading}, as sound on {carrier}" + f", from channel {source.reader.channel}" * (metadata.channels > 1)
    return reading + (f", for a link at {show('sample_rate_hz', link_hz)}" if source.rate_hz != link_hz else "")
