"""Scenarios: the model, its keys, and loading, changing, checking and saving."""

from dsp.channel.model import PathSpec
from testbed.scenario.advice import scenario_warnings
from testbed.scenario.changes import describe
from testbed.scenario.keys import KEYS, Key, differences, find_key, get_value, key_names, value_in_force
from testbed.scenario.loader import bundled_names, from_toml, load_scenario, with_changes
from testbed.scenario.model import Scenario
from testbed.scenario.path_table import path_specs, paths_csv
from testbed.scenario.slots import ALL_PLUGINS, TX_PLUGINS
from testbed.scenario.toml_text import to_toml

__all__ = [
    "ALL_PLUGINS",
    "KEYS",
    "TX_PLUGINS",
    "Key",
    "PathSpec",
    "Scenario",
    "bundled_names",
    "describe",
    "differences",
    "find_key",
    "from_toml",
    "get_value",
    "key_names",
    "load_scenario",
    "path_specs",
    "paths_csv",
    "scenario_warnings",
    "to_toml",
    "value_in_force",
    "with_changes",
]
