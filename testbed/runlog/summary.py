"""summary.json, which is also what `run --json` and `decode --json` print."""

import platform
from functools import cache
from importlib import metadata
from typing import Any

import msgspec

from testbed.plugins import records
from testbed.runlog.accounting import Accounts
from testbed.runlog.cautions import cautions
from testbed.runlog.records import FORMAT_VERSION
from testbed.scenario import KEYS, Scenario
from testbed.scenario.changes import apply_changes

_PACKAGES = ("gocdm-testbed", "numpy", "scipy", "numba", "pyzmq")


def summarise(
    accounts: Accounts,
    scenario: Scenario,
    *,
    samples: int | None,
    dropped_samples: int | None,
    elapsed_s: float | None,
    sent_known: bool = True,
    changes: dict[int, dict[str, Any]] | None = None,
) -> dict[str, Any]:
    """The totals, and the counts of each configuration with the `changes` that made it from the one before.

    `warnings` are the cautions that the counts call for, and `frame_version` is the newest format that was sent.
    """
    unknown = {} if sent_known else {"frames_sent": None}
    # A configuration that was replaced before it had a frame is not listed, so the next one inherits its changes.
    configurations, measured, state = [], [], scenario
    carried: dict[str, Any] = {}
    for config in sorted({*accounts.configs, *(changes or ())}):
        carried |= (changes or {}).get(config, {})
        if tally := accounts.configs.get(config):
            counts = msgspec.structs.asdict(tally.counts) | unknown
            configurations.append({"config": config, "first_frame": tally.first_frame, "changes": carried, **counts})
            state = apply_changes(state, {name: value for name, value in carried.items() if _is_plain(name)})
            measured.append((tally.counts, tally.as_sent(state)))
            carried = {}
    states = [sent for _, sent in measured] or [scenario]
    return {
        "format_version": FORMAT_VERSION,
        "name": scenario.name,
        **msgspec.structs.asdict(accounts.total.counts) | unknown,
        "samples": samples,
        "dropped_samples": dropped_samples,
        "data_fraction": scenario.frame_layout().data_fraction,
        "elapsed_s": elapsed_s,
        "configurations": configurations,
        "warnings": [caution.message for caution in cautions(measured)],
        "frame_version": max(each.frame_layout().version for each in states),
        "plugins": msgspec.to_builtins(records(scenario, *states)),
        "software": software_versions(),
    }


def _is_plain(name: str) -> bool:
    """Whether a key's value is the same once it has been through JSON, as that of a table is not."""
    return name in KEYS and KEYS[name].kind is not tuple and name != "channel.paths_csv"


@cache
def software_versions() -> dict[str, str | None]:
    return {"python": platform.python_version(), **{name: version_of(name) for name in _PACKAGES}}


def release() -> str:
    return version_of(_PACKAGES[0]) or "unknown"


def version_of(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None
