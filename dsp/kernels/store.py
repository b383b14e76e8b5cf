"""One kernel's machine code on disk, in place of Numba's own cache.

That one keeps an index, which two processes that compile at once can get wrong, and it loads the whole compiler before
it reads a file.
"""

import contextlib
import hashlib
import os
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

from dsp.kernels import cache


class Store(NullCache):
    """A file for each signature and processor. Functions from outside `dsp` are not kept."""

    def __init__(self, function: Callable[..., Any]) -> None:
        package, _, module = function.__module__.partition(".")
        self._name, self._folder = function.__name__, cache.folder(module) if package == "dsp" else None

    def _path(self, signature: Any, codegen: Any) -> Path | None:
        digest = hashlib.sha256(repr((signature, codegen.magic_tuple())).encode()).hexdigest()[:16]
        return self._folder and self._folder / f"{self._name}-{digest}.pickle"

    def load_overload(self, signature: Any, context: Any) -> Any:
        path = self._path(signature, context.codegen())
        try:
            parts = pickle.loads(path.read_bytes()) if path else None
        except (OSError, EOFError, pickle.UnpicklingError):
            return None
        return parts and CompileResult._rebuild(context, *parts)

    def save_overload(self, signature: Any, result: Any) -> None:
        path = self._path(signature, result.codegen)
        if path and not result.library.has_dynamic_globals:
            draft = path.with_suffix(f".{os.getpid()}")
            with contextlib.suppress(OSError):  # it is compiled again next time
                draft.write_bytes(dumps(result._reduce()))
                draft.replace(path)
