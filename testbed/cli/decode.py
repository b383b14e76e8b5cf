"""`gocdm decode`."""

from pathlib import Path
from typing import Annotated

import typer

from testbed.cli.common import EXIT_EXPECTATION, JsonOption, SetOption, print_json, stderr, warn
from testbed.cli.progress import progress_bar
from testbed.errors import InputError


def command(
    file: Annotated[Path, typer.Argument(help="A SigMF recording or archive, or raw IQ.")],
    scenario: Annotated[
        str | None, typer.Option(metavar="SCENARIO", help="How it was sent. Our own recordings say so themselves.")
    ] = None,
    overrides: SetOption = None,
    datatype: Annotated[str | None, typer.Option(metavar="TYPE", help="Raw IQ's SigMF type, such as ci16_le.")] = None,
    rate: Annotated[str | None, typer.Option(metavar="HZ", help="Raw IQ's sample rate.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write a run folder here.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace a run that is in that folder.")] = False,
    json: JsonOption = False,
) -> None:
    """Run the receiver on a recording."""
    from drivers.file.metadata import parse_rate
    from dsp.kernels.cache import is_cached
    from testbed.cli.run_display import print_outcome
    from testbed.recording.source import Source
    from testbed.runlog.writer import RunWriter

    try:
        rate_hz = None if rate is None else parse_rate(rate)
    except ValueError as error:
        raise InputError(f"--rate: {error}") from None
    source = Source(file, scenario, overrides or (), datatype=datatype, rate_hz=rate_hz)
    with source.reader:
        if out and overwrite and out.resolve() in (file.resolve(), file.resolve().parent):
            raise InputError(
                f"--overwrite would delete the run in {out}, which holds the recording: name another folder"
            )
        writer = RunWriter(out, source.scenario, overwrite=overwrite) if out else None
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
