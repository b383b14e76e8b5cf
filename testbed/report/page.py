"""The HTML page. It holds its own images and style, has no script, and escapes every text that it is given."""

import base64
from collections.abc import Iterator, Sequence
from html import escape
from pathlib import Path

from testbed.payload import describe
from testbed.report.plugins import plugin_notes
from testbed.report.sheets import Chart, Table
from testbed.report.sources import Source
from testbed.runlog import cautions
from testbed.scenario import to_toml

FILES_TAG = '<meta name="gocdm-report-files" content="{}">'
"""Lists the files that were written with the page, which the next report in its place may replace."""

_MOST_ROWS = 300
_MOST_EVENTS = 20
_MISSED_WORTH_A_NOTE = 0.02
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff; max-width: 72rem; margin: 2rem auto;
       padding: 0 1rem }
h1 { font-size: 1.6rem; overflow-wrap: anywhere }
h2 { font-size: 1.15rem; margin-top: 2.2rem; border-bottom: 1px solid #ddd }
figure { margin: 0 } img { max-width: 100% } figcaption, .aside { color: #555; max-width: 48rem }
.wide { overflow-x: auto } table { border-collapse: collapse; font-size: .85rem; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .5rem; border-bottom: 1px solid #e4e4e4; text-align: left }
td.number { text-align: right; white-space: nowrap }
pre { background: #f5f5f5; padding: .8rem; overflow-x: auto; font-size: .8rem }
"""


def render(sources: Sequence[Source], charts: Sequence[Chart], shown: dict[str, Table], folder: Path) -> str:
    """The page for the figures and tables in `folder`. The `shown` tables, by title, are also printed in it."""
    title = escape(sources[0].label if len(sources) == 1 else f"{len(sources)} runs")
    first, *rest = (_table(heading, table) for heading, table in shown.items() if table.rows)
    notes = "".join(f"<li>{escape(source.label)}: {escape(note)}</li>" for source in sources for note in _notes(source))
    notes += "".join(f"<li>{escape(note)}</li>" for note in plugin_notes(sources))
    parts = [
        '<!DOCTYPE html>\n<html lang="en">\n<meta charset="utf-8">',
        FILES_TAG.format(" ".join(sorted(file.name for file in folder.iterdir()))),
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>GOCDM testbed: {title}</title>\n<style>{_STYLE}</style>\n<h1>GOCDM testbed: {title}</h1>",
        first,
        f"<h2>Notes</h2>\n<ul>{notes}</ul>" if notes else "",
        *(_figure(chart, folder) for chart in charts),
        *rest,
        "<h2>Scenarios</h2>",
        *(part for source in sources for part in _scenarios(source)),
        "</html>\n",
    ]
    return "\n".join(parts)


def _notes(source: Source) -> Iterator[str]:
    """What a reader must know before trusting the figures."""
    for result in source.results:
        if result.stopped:
            yield f"the simulation stopped early: {result.stopped}"
    if source.run is None:
        return
    summary = source.run.summary
    if summary.get("state") == "incomplete":
        yield "there is no summary.json, so the run is still going or did not end cleanly; counts are from frames.csv"
    lossy = sum(
        each.counts.frames_missed > _MISSED_WORTH_A_NOTE * each.counts.frames_sent for each in source.measurements
    )
    if lossy:
        where = f" in {lossy} of its {len(source.measurements)} rows below" if len(source.measurements) > 1 else ""
        rates = (
            "the error rates leave those out, which flatters them"
            if summary.get("codewords")
            else "BER leaves those out, which flatters it"
        )
        yield f"over {_MISSED_WORTH_A_NOTE:.0%} of frames were missed{where}; {rates}"
    if skipped := summary.get("frames_skipped"):
        yield f"{skipped} frames were skipped while RX was busy; they lower goodput, and are in no error rate"
    if summary.get("codewords") and not summary.get("bits"):
        yield "the frames carried a payload, so their BER is unknown, and their codewords were judged by CRC"
    told = [
        notice.message for end in ("payload_sent", "payload") if summary.get(end) for notice in describe(summary[end])
    ]
    yield from told
    verdicts = summary.get("expectations") or []
    failed = [verdict["message"] for verdict in verdicts if not verdict["passed"]]
    yield from failed[:_MOST_EVENTS]
    if verdicts:
        yield f"{len(verdicts) - len(failed)} of {len(verdicts)} expectations were met"
    warnings = [message for message in summary.get("warnings") or [] if message not in told]
    yield from (f"warning: {message}" for message in warnings)
    # The events of a caution tell of its first frame, or of a resumed run's earlier part. The summary has the whole.
    events = [
        e
        for e in source.run.events
        if e.kind not in (*cautions.KINDS, "result") and e.message not in (*warnings, *told)
    ]
    trouble = list(dict.fromkeys(f"{e.level}: {e.message}" for e in events if e.level != "info"))
    yield from trouble[:_MOST_EVENTS]
    if len(trouble) > _MOST_EVENTS:
        yield f"events.jsonl has {len(trouble) - _MOST_EVENTS} more warnings and errors"


def _figure(chart: Chart, folder: Path) -> str:
    png = (folder / f"{chart.name}.png").read_bytes()
    width = int.from_bytes(png[16:20]) * 2 // 3  # the header's width, shown smaller so that it stays sharp
    links = ", ".join(map(_link, (f"{chart.name}.pdf", f"{chart.name}.png", f"{chart.table}.csv")))
    return (
        f'<h2>{escape(chart.title)}</h2>\n<figure><img alt="{escape(chart.title)}" width="{width}" '
        f'src="data:image/png;base64,{base64.b64encode(png).decode()}">\n'
        f"<figcaption>{escape(chart.caption)} {links}</figcaption></figure>"
    )


def _table(title: str, table: Table) -> str:
    rows = table.rows[:_MOST_ROWS]
    used = [index for index in range(len(table.headings)) if any(row[index] not in (None, "") for row in rows)]
    head = "".join(f"<th>{escape(table.headings[index].replace('_', ' '))}</th>" for index in used)
    body = "\n".join(f"<tr>{''.join(_cell(row[index]) for index in used)}</tr>" for row in rows)
    cut = f"The first {len(rows)} of {len(table.rows)} rows. " if len(rows) < len(table.rows) else ""
    return (
        f'<h2>{escape(title)}</h2>\n<div class="wide"><table><tr>{head}</tr>\n{body}</table></div>\n'
        f'<p class="aside">{cut}{_link(f"{table.name}.csv")}</p>'
    )


def _cell(value: object) -> str:
    if isinstance(value, float) and abs(value) >= 1e4:  # a bit rate
        value = round(value)
    if isinstance(value, int | float):
        text = f"{value:,}" if isinstance(value, int) else f"{value:{'.2e' if 0 < abs(value) < 0.1 else '.4g'}}"
        return f'<td class="number">{text}</td>'
    return f"<td>{escape('' if value is None else str(value))}</td>"


def _link(name: str) -> str:
    return f'<a href="{escape(name)}">{escape(name)}</a>'


def _scenarios(source: Source) -> Iterator[str]:
    texts = [(result.scenario, result.software) for result in source.results]
    if source.run:
        texts.append((to_toml(source.run.scenario), source.run.summary.get("software") or {}))
    for text, software in texts:
        versions = ", ".join(f"{name} {version}" for name, version in software.items())
        yield (
            f"<details><summary>{escape(source.label)}</summary><pre>{escape(text)}</pre>"
            f'<p class="aside">{escape(versions)}</p></details>'
        )
