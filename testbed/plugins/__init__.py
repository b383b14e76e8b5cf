"""Users' plug-ins: importing them, telling one from another, and handing them to our own processes.

Code is imported only by `load_plugin`, which `--plugin` calls, and by `load_installed`. Nothing here loads NumPy
until there is a plug-in.
"""

from testbed.plugins.identity import PluginRecord, records
from testbed.plugins.loading import broken_installed, load_installed, load_plugin
from testbed.plugins.transfer import pack, unpack

__all__ = ["PluginRecord", "broken_installed", "load_installed", "load_plugin", "pack", "records", "unpack"]
