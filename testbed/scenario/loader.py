"""Finding, loading and changing scenarios. Whatever comes out of here has been checked."""

from collections.abc import Collection, Mapping, Sequence
from importlib import resources
from os import PathLike, fspath
from pathlib import Path
from typing import Any

from testbed.errors import InputError
from testbed.plugins import load_installed
from testbed.scenario.changes import apply_changes, without_swept
from testbed.scenario.checks import check_scenario
from testbed.scenario.keys import flatten, get_value
from testbed.scenario.model import SIDES, Scenario
from testbed.scenario.plugin_checks import check_options, is_spare
from testbed.scenario.reading import locate, read_changes
from testbed.scenario.rules import quote, suggest
from testbed.scenario.slots import ALL_PLUGINS
from testbed.scenario.text import read_text
from testbed.scenario.toml_text import FORMAT_VERSION, parse_toml

Overrides = Sequence[str] | Mapping[str, Any]

_HERE = Path()


def bundled_names() -> list[str]:
    return list(bundled_files())


def bundled_files() -> dict[str, Path]:
    files = Path(str(resources.files("scenarios"))).glob("*.toml")
    return {file.stem: file for file in sorted(files, key=lambda file: file.stem)}


def find_scenario(source: str | PathLike[str]) -> Path:
    """The file of that path, the bundled scenario of that name, or the scenario of that run folder."""
    typed, bundled = fspath(source).strip(), bundled_files()
    path = locate(typed, _HERE)
    name = typed.lower().replace("_", "-")
    if name in bundled and not path.is_file():
        return bundled[name]
    for candidate in (path, path / "scenario.toml", Path(f"{path}.toml")):
        if candidate.exists() and not candidate.is_dir():
            return candidate
    advice = suggest(name.removesuffix(".toml"), bundled)
    raise InputError(
        f"scenario {quote(typed)} is neither a file nor a bundled name: {advice}"
        f"{'The' if advice else 'the'} bundled ones are {', '.join(bundled)}"
    )


def load_scenario(
    source: str | PathLike[str] = "loopback", overrides: Overrides = (), *, needs: Collection[str] = ALL_PLUGINS
) -> Scenario:
    """Load a file or a bundled scenario, with overrides as "key=value" texts or as a mapping of dotted keys.

    Files that the scenario names are sought from its own folder, and those that overrides name from the current one.
    An override of a swept key takes that key out of the sweep.

    What a scenario names is never imported. Plug-ins of the kinds in `needs` must be loaded already, or installed.
    With `needs=()`, a stored scenario opens without any.
    """
    if needs:
        load_installed()
    file = find_scenario(source)
    text = read_text(file)
    try:
        stated = {"name": file.stem.encode(errors="replace").decode(), **_read_file(text, file.parent)}
    except InputError as error:
        raise InputError(f"{fspath(source)}: {error}") from None
    changes = _read_overrides(overrides, _HERE)
    written = apply_changes(Scenario(), stated)
    scenario = apply_changes(without_swept(written, changes), changes)
    scenario = _anchored(scenario, {**dict.fromkeys(stated, file.parent), **dict.fromkeys(changes, _HERE)})
    return _checked(scenario, written, changes, needs)


def from_toml(text: str, overrides: Overrides = (), *, needs: Collection[str] = ALL_PLUGINS) -> Scenario:
    """The scenario in a text, such as a recording or a node is given. Reading it opens no file."""
    if needs:
        load_installed()
    written, changes = apply_changes(Scenario(), _read_file(text, None)), _read_overrides(overrides, _HERE)
    return _checked(apply_changes(written, changes), written, changes, needs)


def with_changes(
    scenario: Scenario, changes: Overrides, *, read_files: bool = True, needs: Collection[str] = ALL_PLUGINS
) -> Scenario:
    """A checked copy with some keys changed, to values or to text as typed. None unsets an optional key.

    A key displaces those that say the same thing: `run.frames` and `run.duration_s`, `channel.profile` and
    `channel.paths`, `channel.speed_kmh` and `channel.max_doppler_hz`. Changes from another host need
    `read_files=False`, which refuses `channel.paths_csv`. A plug-in's options stay when another takes its place, and
    hold again when it comes back.
    """
    if needs:
        load_installed()
    typed = _read_overrides(changes, _HERE if read_files else None)
    changed = apply_changes(scenario, typed)
    check_scenario(changed, needs)
    if needs:
        check_options(changed, (name for name, value in typed.items() if value is not None))
    return changed


def _checked(scenario: Scenario, written: Scenario, changes: Mapping[str, Any], needs: Collection[str]) -> Scenario:
    """`scenario` is what overrides made of a file's. The options of a plug-in that they replaced go with it."""
    check_scenario(scenario, needs)
    if not needs:
        return scenario
    spare = [name for name in scenario.options if is_spare(scenario, name)]
    check_options(scenario, (name for name in spare if name in changes or is_spare(written, name)))
    return apply_changes(scenario, dict.fromkeys(spare))


def _read_file(text: str, folder: Path | None) -> dict[str, Any]:
    items = list(flatten(parse_toml(text)))
    if not items:
        raise InputError("it sets no key: start from `gocdm scenarios copy loopback`")
    version = dict(items).get("format_version", FORMAT_VERSION)
    if version != FORMAT_VERSION:
        raise InputError(f"format_version = {quote(version)}: this release reads {FORMAT_VERSION}, so upgrade it")
    return read_changes((item for item in items if item[0] != "format_version"), folder)


def _read_overrides(overrides: Overrides, folder: Path | None) -> dict[str, Any]:
    if isinstance(overrides, Mapping):
        return read_changes(flatten(overrides), folder)
    changes: dict[str, Any] = {}
    for override in [overrides] if isinstance(overrides, str) else overrides:
        name, equals, text = (part.strip() for part in override.partition("="))
        if not equals:
            raise InputError(f"--set {quote(override)} has no value: write KEY=VALUE, as in channel.ebn0_db=10")
        if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"" and text[0] not in text[1:-1]:
            text = text[1:-1]
        changes |= read_changes([(name, text)], folder)  # as with any option, the last one wins
    return changes


def _anchored(scenario: Scenario, folders: Mapping[str, Path]) -> Scenario:
    """Make file names absolute, so that the scenario means the same from any folder. A node's stay in its own."""
    changes = {}
    if scenario.run.keys:
        changes["run.keys"] = str(locate(scenario.run.keys, folders["run.keys"]))
    for name, sides in {"radio.device": SIDES, "radio.tx.device": SIDES[:1], "radio.rx.device": SIDES[1:]}.items():
        kind, _, file = (part.strip() for part in (get_value(scenario, name) or "").partition(":"))
        if kind.lower() == "file" and file and not any(scenario.radio_side(side).node for side in sides):
            changes[name] = f"file:{locate(file, folders[name])}"
    return apply_changes(scenario, changes)
