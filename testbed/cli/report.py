"""`gocdm report`."""

from pathlib import Path
from typing import Annotated

import typer

from testbed.cli.common import JsonOption, print_json, stdout


def command(
    folders: Annotated[
        list[Path],
        typer.Argument(metavar="DIR...", help="Run folders, results of simulate or papr, or folders of these."),
    ],
    out: Annotated[
        Path | None,
        typer.Option("--out", metavar="DIR", help="Where to write. Default: DIR/report, or ./report for several."),
    ] = None,
    labels: Annotated[
        list[str] | None, typer.Option("--label", metavar="TEXT", help="A run's name in the figures. One for each.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace files that no report wrote.")] = False,
    json: JsonOption = False,
) -> None:
    """Write one HTML page for some runs, with PNG and PDF figures and CSV tables beside it."""
    from testbed.report.build import write_report

    folders = [folder.expanduser() for folder in folders]
    out = out or (folders[0] if len(folders) == 1 else Path()) / "report"
    page, *files = write_report(folders, out.expanduser(), labels or (), overwrite)
    if json:
        print_json({"page": page, "files": files})
    else:
        stdout.print(f"Wrote {page}, and beside it {', '.join(file.name for file in files)}")
