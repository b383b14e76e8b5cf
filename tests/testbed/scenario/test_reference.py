"""docs/scenarios.md is the reference, so it must say what the model does."""

import re
from pathlib import Path

import pytest

from testbed.scenario import KEYS, bundled_names, from_toml, sections
from testbed.scenario.changes import show_value
from testbed.scenario.path_table import PATH_KEYS
from testbed.scenario.reading import STEP_KEYS
from testbed.scenario.rules import MAX_TEXT
from testbed.scenario.text import MAX_FILE_BYTES

DOCS = Path(__file__).parents[3] / "docs"
PAGE = (DOCS / "scenarios.md").read_text(encoding="utf-8")


def row(key):
    numeric = key.kind in (int, float)
    values = (
        key.bounds if numeric else ", ".join(key.choices) or {bool: "true, false", str: "text"}.get(key.kind, "tables")
    )
    default = "" if key.default in (None, "", ()) else show_value(key.default)
    return f"| `{key.name}`{'' if key.live else ' †'} | {default} | {values} | {key.help} |"


def test_the_tables_hold_every_key_and_no_other():
    keys = [key for name, key in KEYS.items() if not name.startswith(("radio.tx.", "radio.rx."))]
    expected = [row(key) for key in (*keys, *PATH_KEYS.values(), *STEP_KEYS.values())]
    assert sorted(re.findall(r"^\| `.*", PAGE.partition("\n## Keys")[2], re.MULTILINE)) == sorted(expected)


def test_limits_and_bundled_names():
    limits = {
        "Block length, m·n": sections.MAX_BLOCK_LENGTH,
        "Samples in a frame": sections.MAX_FRAME_SAMPLES,
        "Paths": sections.MAX_PATHS,
        "Paths in a whole sweep or timeline": sections.MAX_PLANNED_PATHS,
        "A path's delay, in samples": sections.MAX_DELAY_SAMPLES,
        "Points in a sweep": sections.MAX_SWEEP_POINTS,
        "Steps in a timeline": sections.MAX_TIMELINE_STEPS,
        "Bytes in a scenario or CSV file": MAX_FILE_BYTES,
        "Characters in a text value": MAX_TEXT,
    }
    assert [name for name, limit in limits.items() if f"| {name} | {limit:,} |" not in PAGE] == []
    assert [name for name in bundled_names() if f"`{name}`" not in PAGE] == []


@pytest.mark.parametrize("page", ["scenarios.md", "experiments.md"])
def test_the_examples_load(page):
    examples = re.findall(r"```toml\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.DOTALL)
    assert [from_toml(example) for example in examples]
