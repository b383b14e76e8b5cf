"""Names for received files. Anyone in range can send one, so none is trusted."""

import itertools
import re
import sys
from collections.abc import Iterator
from pathlib import PurePath, PureWindowsPath

from testbed.payload.manifest import LONGEST_NAME

_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")
"""Control characters, line breaks and overrides of the writing direction, which would act on a terminal."""
_NOT_PORTABLE = re.compile(r'[<>:"|?*]|[^ -~]|[. ]$')
_NOT_ON_WINDOWS = re.compile(r'[<>:"|?*]|[. ]$')
_LONGEST_SUFFIX = 16
"""In characters. What follows a dot and is longer than this is no file type."""
_UNNAMED = "received"


def safe_name(sent: bytes) -> str:
    """The last part of a name as it was sent, fit to be printed and to name a file within a folder."""
    name = re.split(r"[/\\]", sent.decode(errors="replace"))[-1]
    name = _UNPRINTABLE.sub("_", name)
    if sys.platform == "win32":
        name = _NOT_ON_WINDOWS.sub("_", name)
        name = f"_{name}" if PureWindowsPath(name).is_reserved() else name
    return shorten(name, LONGEST_NAME) if name.strip(". ") else _UNNAMED


def portable_name(name: str) -> str:
    """A safe name in the characters that every file system takes."""
    return _NOT_PORTABLE.sub("_", name)


def shorten(name: str, most_bytes: int, mark: str = "") -> str:
    """`name` with `mark` before its suffix, and its stem cut so that all fits `most_bytes` of UTF-8."""
    suffix = PurePath(name).suffix
    suffix = suffix if len(suffix) <= _LONGEST_SUFFIX else ""
    stem, ending = name.removesuffix(suffix), mark + suffix
    return stem.encode()[: most_bytes - len(ending.encode())].decode(errors="ignore") + ending


def alternatives(name: str) -> Iterator[str]:
    """photo.jpg, photo-2.jpg, photo-3.jpg and so on."""
    yield name
    for number in itertools.count(2):
        yield shorten(name, LONGEST_NAME, f"-{number}")
