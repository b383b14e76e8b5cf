"""`gocdm decode`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from testbed.cli.common import EXIT_EXPECTATION, JsonOption, SetOption, print_json, stderr, warn
from testbed.cli.options import parse_option
from testbed.cli.progress import progress_bar
from testbed.errors import InputError

if TYPE_CHECKING:
    from testbed.recording.source import Source


def command(
    file: Annotated[Path, typer.Argument(help="SigMF, WAV, .npy, .mat, GNU Radio's File Meta Sink or raw IQ.")],
    scenario: Annotated[
        str | None, typer.Option(metavar="SCENARIO", help="How it was sent. Our own recordings say so themselves.")
    ] = None,
    overrides: SetOption = None,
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
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace a run that is in that folder.")] = False,
    json: JsonOption = False,
) -> None:
    """Run the receiver on a recording."""
    from drivers.file.dataset import Choices
    from drivers.file.datatypes import parse_datatype
    from drivers.file.metadata import parse_rate
    from dsp.kernels.cache import is_cached
    from testbed.cli.run_display import print_outcome
    from testbed.recording.source import Source
    from testbed.runlog.writer import RunWriter
    from testbed.scenario.quantities import parse_quantity

    datatype_given, rate_hz = (
        parse_option("--datatype", datatype, parse_datatype),
        parse_option("--rate", rate, parse_rate),
    )
    offset_hz = parse_option("--offset", offset, lambda text: float(parse_quantity(text, "Hz")))
    choices = Choices(datatype_given, rate_hz, variable=variable, channel=channel)
    source = Source(file, scenario, overrides or (), choices=choices, offset_hz=offset_hz)
    with source.reader:
        if out and overwrite and out.resolve() in (file.resolve(), file.resolve().parent):
            raise InputError(
                f"--overwrite would delete the run in {out}, which holds the recording: name another folder"
            )
        writer = RunWriter(out, source.scenario, overwrite=overwrite) if out else None
        if reading := _how_it_is_read(source):
            stderr.print(reading)
        if not is_cached():
            stderr.print("Compiling the kernels. That takes a minute or so, the first time only.")
        from testbed.recording.decode import Decoder  # loads Numba, so not before the input is known to be good

        with progress_bar("decoding", source.reader.samples) as progress:
            summary = Decoder(source, writer).run(progress)
    for message in summary["warnings"]:
        warn(message)
    if json:
        print_json(summary)
    else:
        print_outcome(summary)
    if not summary["expectations_met"]:
        raise typer.Exit(EXIT_EXPECTATION)


def _how_it_is_read(source: "Source") -> str | None:
    """What was taken from a header or a name, and any resampling. SigMF at the link's rate needs no word."""
    from drivers.limits import show

    metadata, link_hz = source.reader.metadata, source.scenario.radio_rate_hz
    if metadata.format == "SigMF" and source.rate_hz == link_hz:
        return None
    reading = (
        f"{source.reader.path}: {metadata.format}, {metadata.datatype.name} at {show('sample_rate_hz', source.rate_hz)}"
    )
    return reading + (f", for a link at {show('sample_rate_hz', link_hz)}" if source.rate_hz != link_hz else "")
