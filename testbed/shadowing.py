"""A user's own dsp.py, drivers/ or testbed.py, which Python would import in place of our package of that name."""

import sys
from importlib.machinery import PathFinder
from pathlib import Path

PACKAGES = ("dsp", "drivers", "testbed", "tui", "scenarios")
_ROOT = Path(__file__).resolve().parents[1]


def shadows_in(folder: str | Path) -> list[Path]:
    """The modules and packages in `folder` that have one of our names. A folder with no __init__.py hides nothing."""
    found = (PathFinder.find_spec(name, [str(Path(folder).absolute())]) for name in PACKAGES)
    return [path for spec in found if spec and (path := _foreign(spec.origin))]


def ours_first(search_path: list[str]) -> list[str]:
    """The same folders, with those that would shadow our packages moved to the end."""
    return sorted(search_path, key=lambda folder: Path(folder).resolve() != _ROOT and bool(shadows_in(folder)))


def describe_shadow(path: Path) -> str:
    return f"{path} shadows gocdm-testbed's own package {path.name.partition('.')[0]!r}: rename it"


def check_unshadowed() -> None:
    """Raise ImportError if importing one of the packages that a link needs would give the user's module."""
    for name in ("dsp", "drivers", "scenarios"):
        spec = getattr(sys.modules[name], "__spec__", None) if name in sys.modules else PathFinder.find_spec(name)
        if spec and (path := _foreign(spec.origin)):
            raise ImportError(describe_shadow(path), name=name, path=str(path))


def _foreign(origin: str | None) -> Path | None:
    if origin is None:
        return None
    path = Path(origin)
    path = path.parent if path.stem == "__init__" else path
    return None if path.parent.resolve() == _ROOT else path
