"""Handing this process's plug-ins to processes that it starts, or to the user's own Dask workers.

What `pack` makes is code. It must never be taken from a scenario, a recording, a run folder or a peer of the link.
"""

import contextlib
import functools
import io
import pickle
import site
import sys
import sysconfig
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple

from testbed.errors import InputError
from testbed.plugins import loading
from testbed.plugins.identity import PluginRecord, record_of, remember
from testbed.plugins.origins import Origin, origin_of, registered
from testbed.shadowing import PACKAGES

if TYPE_CHECKING:
    from dsp.registry import Entry
    from testbed.scenario import Scenario

_CACHED_FUNCTION = type(functools.cache(len))
_LOCKS = {type(threading.Lock()): threading.Lock, type(threading.RLock()): threading.RLock}

_unpacking = threading.Lock()
_unpacked = b""


class _Parcel(NamedTuple):
    """`origins` are imported again. `copies` is a pickle of the entries that the user's own program registered."""

    origins: list[Origin]
    copies: bytes
    records: list[PluginRecord]


def pack(scenario: "Scenario | None" = None) -> bytes:
    """All the plug-ins, for `unpack` in another process; no bytes if there are none.

    Those of the user's script or notebook are copied with the values that they use, so that it does not run again. One
    that cannot be copied is left out, or raises InputError if `scenario` needs it.
    """
    entries = registered()
    if not entries:
        return b""
    if scenario:
        check_portable(scenario)
    entries = [entry for entry in entries if not _obstacle(entry)]
    own = [entry for entry in entries if origin_of(entry) is None]
    origins = list(dict.fromkeys(origin for entry in entries if (origin := origin_of(entry))))
    origins.sort(key=list(loading.imported).index)
    return pickle.dumps(_Parcel(origins, _copy(own) if own else b"", [record_of(entry) for entry in entries]))


def check_portable(scenario: "Scenario") -> None:
    """Raise InputError if the scenario uses a plug-in that `pack` would leave out."""
    used = scenario.plugins_used()
    for entry in registered():
        if (entry.kind, entry.name) in used and (obstacle := _obstacle(entry)):
            raise InputError(
                f"{record_of(entry)} uses a value that cannot be copied to another process ({obstacle}): make that "
                "value inside the function, or put the plug-in in a file and load it with testbed.load_plugin"
            )


def unpack(packed: bytes) -> None:
    """Register the plug-ins that `pack` gave. It is cheap to call again with the same, from any thread."""
    global _unpacked
    with _unpacking:
        loading.leave_installed_out()
        if not packed or packed == _unpacked:
            return
        from dsp import registry

        parcel: _Parcel = pickle.loads(packed)
        for origin in parcel.origins:
            loading.import_origin(origin)
        try:
            copies = pickle.loads(parcel.copies) if parcel.copies else []
        except Exception as error:
            raise InputError(
                f"the script's plug-ins cannot be rebuilt in another process ({type(error).__name__}: {error}): put "
                "them in a file and call testbed.load_plugin on it"
            ) from None
        for entry in copies:
            registry.REGISTRIES[entry.kind].add(entry)
        theirs = {(record.kind, record.name): record for record in parcel.records}
        for entry in registered():
            if record := theirs.get((entry.kind, entry.name)):
                remember(entry, record)
        _unpacked = packed


def _obstacle(entry: "Entry") -> str | None:
    """Why a plug-in can be neither imported nor copied, if so."""
    try:
        if origin_of(entry) is None:
            _copy([entry])
    except Exception as error:  # pickling runs the user's own code, which may raise anything
        return str(error)
    return None


def _copy(entries: list["Entry"]) -> bytes:
    import cloudpickle

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, value: Any) -> Any:
            if isinstance(value, _CACHED_FUNCTION) and _is_users(sys.modules.get(value.__module__)):
                return _cached, (value.__wrapped__, value.cache_parameters())  # pickle would look it up by name
            if type(value) in _LOCKS:
                return _new_lock, (type(value).__name__,)
            return super().reducer_override(value)

    with io.BytesIO() as file, _users_modules_by_value():
        Pickler(file).dump(entries)
        return file.getvalue()


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Callable[..., Any]:
    return functools.lru_cache(**parameters)(function)


def _new_lock(kind: str) -> object:
    return next(make() for lock, make in _LOCKS.items() if lock.__name__ == kind)


@contextlib.contextmanager
def _users_modules_by_value() -> Iterator[None]:
    """Importing the user's module again would repeat what it does, and lose what the script has set in it."""
    import cloudpickle

    already = cloudpickle.list_registry_pickle_by_value()
    modules = [
        module
        for name, module in list(sys.modules.items())
        if name not in already and name != "__main__" and _is_users(module) and module.__name__ == name
    ]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def _is_users(module: object) -> bool:
    """Whether it is the script, or a Python file that is neither installed nor ours."""
    if not isinstance(module, ModuleType):
        return False
    name, file = vars(module).get("__name__", ""), vars(module).get("__file__")
    if name == "__main__":
        return True
    is_ours = name.partition(".")[0] in PACKAGES
    return isinstance(file, str) and file.endswith(".py") and not is_ours and not file.startswith(_libraries())


@functools.cache
def _libraries() -> tuple[str, ...]:
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    folders += [entry for entry in sys.path if Path(entry).name in ("site-packages", "dist-packages")]
    return tuple(folders)
