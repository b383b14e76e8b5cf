"""Making a report, and putting it in place without harming what is there."""

import re
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from testbed.errors import InputError
from testbed.report import ber, delay_doppler, history, page, papr, plugins
from testbed.report.sheets import Table
from testbed.report.sources import FLAGS, Source, read_sources
from testbed.runlog.records import Counts
from testbed.scenario import from_toml

PAGE = "report.html"
_TOTALS = ("frames_sent", "frames_received", "frames_missed", "dropped_samples", "bit_errors", "bits")
_LATER_TOTALS = ("frames_skipped", "codeword_errors", "codewords", "goodput_bps")
"""Columns are only ever added at the end, for the scripts that read them."""


def write_report(folders: Sequence[Path], out: Path, labels: Sequence[str] = (), overwrite: bool = False) -> list[Path]:
    """Write the page, which comes first in the result, and its figures and tables. `out` is a folder or the page."""
    sources = read_sources(folders, labels)
    target = out if out.suffix.lower() in (".html", ".htm") else out / PAGE
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".report-", dir=target.parent) as scratch:
            _fill(Path(scratch), sources, target.name)
            return _move(Path(scratch), target, overwrite)
    except OSError as error:
        raise InputError(f"cannot write the report in {target.parent}: {error.strerror}: name another --out") from None


def _fill(folder: Path, sources: Sequence[Source], page_name: str) -> None:
    distributions = papr.distributions(sources)
    histories = history.histories(sources)
    logs = delay_doppler.path_logs(sources)
    shown = {
        "Runs": _runs_table(sources),
        "BER by point or configuration": ber.ber_table(sources),
        "Plug-ins": plugins.plugin_table(sources),
    }
    others = (papr.papr_table(distributions), history.history_table(histories), delay_doppler.path_table(logs))
    for table in (*shown.values(), *others):
        if table.rows:
            table.save(folder)
    charts = [
        *ber.ber_charts(sources, folder),
        *papr.papr_charts(distributions, folder),
        *history.history_charts(histories, folder),
        *delay_doppler.path_charts(logs, folder),
    ]
    (folder / page_name).write_text(page.render(sources, charts, shown, folder), encoding="utf-8")


def _runs_table(sources: Sequence[Source]) -> Table:
    def rows(source: Source) -> Iterator[Sequence[object]]:
        if source.run:
            scenario, summary = source.run.scenario, source.run.summary
            totals = (summary.get(name) for name in _TOTALS)
            later = (
                summary.get(name) if summary.get("codewords") or "codeword" not in name else None
                for name in _LATER_TOTALS
            )
            flags = source.flags(Counts(**{name: summary.get(name, 0) for name in FLAGS}))
            yield source.label, scenario.name, scenario.description, summary.get("state"), *totals, *flags, *later
        for result in source.results:
            state = "simulated, stopped early" if result.stopped else "simulated"
            blanks = [None] * len(_TOTALS + FLAGS + _LATER_TOTALS)
            yield source.label, result.name, from_toml(result.scenario, needs=()).description, state, *blanks

    headings = ("run", "scenario", "description", "state", *_TOTALS, *FLAGS, *_LATER_TOTALS)
    return Table("runs", headings, [row for source in sources for row in rows(source)])


def _move(scratch: Path, target: Path, overwrite: bool) -> list[Path]:
    """An earlier report on the same page is replaced whole, so no stale figure stays. Other files need `overwrite`."""
    earlier = _earlier_files(target)
    names = sorted((file.name for file in scratch.iterdir()), key=lambda name: (name != target.name, name))
    foreign = [name for name in names if name not in earlier and (target.parent / name).exists()]
    if foreign and not overwrite:
        raise InputError(f"{target.parent} already holds {', '.join(foreign)}: name another --out, or add --overwrite")
    for name in earlier - set(names):
        (target.parent / name).unlink(missing_ok=True)
    return [(scratch / name).replace(target.parent / name) for name in names]


def _earlier_files(target: Path) -> set[str]:
    if not target.is_file():
        return set()
    with target.open(encoding="utf-8", errors="replace") as file:
        listed = re.search(page.FILES_TAG.format(r"([\w. -]*)"), file.read(100_000))
    return {target.name, *re.findall(r"[\w.-]+\.(?:csv|pdf|png)", listed[1])} if listed else set()
