"""Importing a plug-in: a file or a module that the user names, or an installed package's entry point."""

import contextlib
import hashlib
import importlib
import importlib.util
import linecache
import os
import sys
import sysconfig
import traceback
from collections.abc import Callable, Iterator
from importlib import metadata
from pathlib import Path
from types import ModuleType

from testbed.errors import InputError
from testbed.plugins.origins import Origin, imported, origin_of, registered
from testbed.shadowing import PACKAGES, describe_shadow, shadows_in

ENTRY_POINTS = "gocdm.plugins"
_REGISTER = "call dsp.register_waveform, register_detector, register_estimator or register_code"

_broken: list[str] = []
_importing: list[Origin] = []
_installed_are_loaded = False


def load_plugin(plugin: str | os.PathLike[str]) -> None:
    """Import a Python file, or a module by its name, so that what it registers can be named in a scenario.

    It raises InputError if there is no such file or module, if importing it fails, or if it registers nothing. A file
    that has changed since it was loaded is loaded again.
    """
    load_installed()
    origin = _find(os.fspath(plugin))
    earlier = {(entry.kind, entry.name): origin_of(entry) for entry in registered()}
    import_origin(origin)
    if not imported[origin]:
        del imported[origin]
        advice = f"{_REGISTER} at its top level, and not under `if __name__ == '__main__'`"
        raise InputError(f"the plug-in {origin} registers nothing: {advice}{_shadow_note(origin)}")
    for entry in imported[origin]:
        rival = earlier.get((entry.kind, entry.name))
        if rival and rival.source is not None and rival.path != origin.path:
            raise InputError(f"{rival} and {origin} both register the {entry.kind} {entry.name!r}: rename one")


def load_installed() -> None:
    """Import each installed package's entry points, once. One that fails is left out: see `broken_installed`."""
    global _installed_are_loaded
    if _installed_are_loaded:
        return
    _installed_are_loaded = True
    for point in metadata.entry_points(group=ENTRY_POINTS):
        try:
            import_origin(Origin(point.value))
        except InputError as error:
            package = point.dist.name if point.dist else point.name
            _broken.append(f"the installed package {package} is left out, because {str(error).splitlines()[0]}")


def broken_installed() -> list[str]:
    """A line on each entry point that could not be imported."""
    return list(_broken)


def leave_installed_out() -> None:
    """For a process that is handed its plug-ins, and so need not look for any."""
    global _installed_are_loaded
    _installed_are_loaded = True


def being_imported() -> Origin | None:
    return _importing[-1] if _importing else None


def import_origin(origin: Origin) -> None:
    """Import it unless its plug-ins are in place, and note them. Raises InputError with the user's own traceback."""
    before = registered()
    if imported.get(origin) and all(any(entry is each for each in before) for entry in imported[origin]):
        return
    if origin in _importing:
        raise InputError("it loads itself")
    if origin.source is not None and origin.path:
        _search_last(origin.path.parent)
    with _as_input_error(origin), _not_on_standard_output():
        module = _import_module(origin) if origin.source is None else _execute(origin)
    entries = [entry for entry in registered() if not any(entry is each for each in before)]
    if not entries and origin.source is None:  # the user's script may have imported it already
        entries = [entry for entry in before if f"{entry.module}.".startswith(f"{module.__name__}.")]
    imported.pop(origin, None)
    imported[origin] = entries


def _find(text: str) -> Origin:
    path = Path(text).expanduser()
    is_module_name = all(part.isidentifier() for part in text.split(".")) and not text.endswith(".py")
    if path.is_dir() and (path / "__init__.py").is_file() and path.resolve().name.isidentifier():
        _search_last(path.resolve().parent)
        return Origin(path.resolve().name)
    if is_module_name and not path.is_file():
        _search_last(Path.cwd())
        importlib.invalidate_caches()
        if text.partition(".")[0] not in sys.modules and not importlib.util.find_spec(text.partition(".")[0]):
            raise InputError(f"the plug-in {text!r} is neither a file nor a module that Python can import")
        return Origin(text)
    if not text.strip() or path.is_dir() or path.suffix == ".ipynb":
        raise InputError(f"the plug-in {text!r} is not a Python file: name a .py file, a package or a module")
    try:
        path = path.resolve()
        return Origin(_module_name(path), path, path.read_bytes())
    except OSError as error:
        raise InputError(f"the plug-in {text} cannot be read: {error.strerror} ({path})") from None


def _module_name(path: Path) -> str:
    """The file's own name, so that a file beside it can import it, unless another module has that name."""
    name = path.stem
    if name.isidentifier():
        spec = getattr(sys.modules[name], "__spec__", None) if name in sys.modules else importlib.util.find_spec(name)
        is_free = spec is None and name not in sys.modules
        if is_free or (spec and spec.origin and Path(spec.origin).resolve() == path):
            return name
    return f"gocdm_plugin_{hashlib.sha256(os.fsencode(path)).hexdigest()[:8]}"


def _search_last(folder: Path) -> None:
    """Let a plug-in import the files beside it. They come last, so that none can shadow a package that we need."""
    if str(folder) not in sys.path:
        sys.path.append(str(folder))


def _import_module(origin: Origin) -> ModuleType:
    """An entry point may name a function, as MODULE:FUNCTION, that does the registering."""
    point = metadata.EntryPoint("", origin.module, ENTRY_POINTS)
    before = len(registered())
    module = importlib.import_module(point.module)
    if point.attr and callable(register := point.load()) and len(registered()) == before:
        register()
    return module


def _execute(origin: Origin) -> ModuleType:
    assert origin.source is not None
    name = str(origin.path)
    spec = importlib.machinery.ModuleSpec(origin.module, None, origin=name)
    spec.has_location = True
    module = importlib.util.module_from_spec(spec)
    code = compile(origin.source, name, "exec", dont_inherit=True)
    # Tracebacks then quote the text that runs, whatever becomes of the file.
    lines = importlib.util.decode_source(origin.source).splitlines(keepends=True)
    linecache.cache[name] = len(origin.source), None, lines, name
    sys.modules[origin.module] = module
    try:
        exec(code, module.__dict__)
    except BaseException:
        del sys.modules[origin.module]
        raise
    return module


def _not_on_standard_output() -> contextlib.AbstractContextManager[object]:
    """Standard output may be a command's JSON."""
    return contextlib.redirect_stdout(sys.stderr)


@contextlib.contextmanager
def _as_input_error(origin: Origin) -> Iterator[None]:
    _importing.append(origin)
    try:
        yield
    except (Exception, SystemExit) as error:
        cause = f"{type(error).__name__}: {error}" if not isinstance(error, InputError) else str(error)
        raise InputError(
            f"the plug-in {origin} cannot be imported: {cause}{_shadow_note(origin)}{_user_traceback(error)}"
        ) from None
    finally:
        _importing.pop()


def _user_traceback(error: BaseException) -> str:
    """The frames of an import that are neither ours nor Python's own import machinery."""
    root, importers = Path(__file__).parents[2], Path(sysconfig.get_path("stdlib"))
    hidden = [root / name for name in PACKAGES] + [importers / "importlib", importers / "contextlib.py"]
    is_users: Callable[[str], bool] = lambda name: not any(map(Path(name).is_relative_to, hidden))  # noqa: E731
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if is_users(frame.filename) and not frame.filename.startswith("<frozen")
    ]
    if not frames and not isinstance(error, SyntaxError):
        return ""
    lines = ["Traceback (most recent call last):\n", *traceback.format_list(frames)] if frames else []
    return "\n" + "".join([*lines, *traceback.format_exception_only(error)]).rstrip()


def _shadow_note(origin: Origin) -> str:
    """The user's `import dsp` gave ours, where they may have meant their own."""
    shadows = shadows_in(origin.path.parent if origin.path else Path.cwd())
    return "".join(f". Note that {describe_shadow(path)}" for path in shadows)
