"""Users' plug-ins: importing them, telling one from another, and handing them to our own processes.

Code is imported only by `load_plugin`, which `--plugin` calls, and by `load_installed`. Nothing here loads NumPy
until there is a plug-in.
"""

from testbed.plugins.identity import PluginRecord, loaded_records, records
from testbed.plugins.loading import being_imported, broken_installed, load_installed, load_plugin
from testbed.plugins.transfer import check_portable, pack, unpack

__all__ = [
    "PluginRecord",
    "being_imported",
    "broken_installed",
    "check_portable",
    "load_installed",
    "load_plugin",
    "loaded_records",
    "pack",
    "records",
    "unpack",
]
