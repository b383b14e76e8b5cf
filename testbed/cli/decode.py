"""`gocdm decode`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from testbed.cli.common import EXIT_EXPECTATION, JsonOption, SetOption, print_json, stderr, stdout, warn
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
        stdout.print(_describe(summary))
    if not all(verdict["passed"] for verdict in summary["expectations"]):
        raise typer.Exit(EXIT_EXPECTATION)


def _describe(summary: dict[str, Any]) -> str:
    lines = [f"{summary['frames_received']} frames received, {summary['frames_missed']} missed"]
    if summary["bits"]:
        low, high = summary["ber_ci95"]
        lines.append(f"BER {summary['ber']:.3g} ({low:.3g} to {high:.3g}) over {summary['bits']} bits")
    return "\n".join(lines + [verdict["message"] for verdict in summary["expectations"]])
