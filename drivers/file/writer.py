"""Writing a SigMF pair as the samples come, so that a killed process leaves a recording that opens."""

import json
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
from sigmf import SigMFFile

from drivers.errors import RadioError, RadioSetupError
from drivers.file import wav
from drivers.file.datatypes import CF32, Datatype
from drivers.file.sigmf_files import pair_paths
from dsp.arrays import ComplexArray

EXTENSION = {"name": "gocdm", "version": "1.0.0", "optional": True}
SAVE_EVERY_S = 0.5
"""How long a gap may wait to be saved. A radio that overflows makes hundreds a second, and each save writes all."""


class SigmfWriter:
    """A recording. `fields` is its global object, and a change to that reaches the disk at the next `save`.

    Samples go straight to the operating system, and the metadata is replaced in one step. Annotations wait in a
    temporary file until `close`, so that neither memory nor the time a save takes grows with them.

    A `plain` recording has its samples in `path` itself, for tools that do not know SigMF: as WAV if it is named so.
    Its metadata lies beside it, in a file that adds .sigmf-meta to that name.
    """

    def __init__(
        self,
        path: Path,
        sample_rate_hz: float,
        fields: dict[str, Any] | None = None,
        *,
        frequency_hz: float | None = None,
        overwrite: bool = False,
        datatype: Datatype = CF32,
        plain: bool = False,
    ) -> None:
        self.meta_path, self.data_path = check_free(path, overwrite, plain=plain)
        self.samples = 0
        self._datatype, self._rate_hz = datatype, sample_rate_hz
        self._header_bytes = wav.HEADER_BYTES if plain and path.suffix.lower() == ".wav" else 0
        core = {
            "core:datatype": datatype.name,
            "core:sample_rate": sample_rate_hz,
            "core:recorder": f"gocdm-testbed {metadata.version('gocdm-testbed')}",
            "core:extensions": [EXTENSION],
            **({"core:dataset": self.data_path.name} if plain else {}),
        }
        self.fields = SigMFFile(global_info=core | (fields or {})).get_global_info() | {"gocdm:unfinished": True}
        self._frequency = {} if frequency_hz is None else {"core:frequency": frequency_hz}
        now = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
        self._captures: list[dict[str, Any]] = [{"core:sample_start": 0, "core:datetime": now, **self._frequency}]
        self._captures[0] |= {"core:header_bytes": self._header_bytes} if self._header_bytes else {}
        self._missing = 0
        self._save_due_s: float | None = None
        try:
            self.data_path.parent.mkdir(parents=True, exist_ok=True)
            self._data = self.data_path.open("wb" if overwrite else "xb", buffering=0)
            self._annotations = tempfile.TemporaryFile("w+", encoding="ascii", dir=self.data_path.parent)  # noqa: SIM115
        except OSError as error:
            raise RadioSetupError(f"cannot create {self.data_path}: {error.strerror}") from None
        with self._explaining():
            self._write_header()
        self.save()

    def write(self, samples: ComplexArray) -> None:
        data = self._datatype.from_complex(samples).view(np.uint8)
        with self._explaining():
            while data.size:
                data = data[self._data.write(data.data) :]
        self.samples += len(samples)
        if self._save_due_s is not None and time.monotonic() >= self._save_due_s:
            self.save()

    def gap(self, gap: int, dropped: int) -> None:
        """Samples are missing here. The arguments are a Chunk's."""
        capture = self._capture_here()
        self._missing += dropped
        is_known = gap and capture.get("gocdm:gap") != 0
        capture["gocdm:gap"] = capture.get("gocdm:gap", 0) + gap if is_known else 0
        capture["gocdm:dropped"] = capture.get("gocdm:dropped", 0) + dropped
        capture["core:global_index"] = self.samples + self._missing

    def retune(self, frequency_hz: float | None) -> None:
        if frequency_hz is not None and frequency_hz != self._frequency.get("core:frequency"):
            self._frequency = {"core:frequency": frequency_hz}
            self._capture_here().update(self._frequency)

    def annotate(self, start: int, count: int, fields: dict[str, Any]) -> None:
        """Label `count` samples from `start`. SigMF wants annotations in the order of their starts."""
        annotation = {"core:sample_start": start, "core:sample_count": count, **fields}
        with self._explaining():
            self._annotations.write(json.dumps(annotation) + "\n")

    def save(self) -> None:
        """Bring the metadata on disk up to date, all but its annotations."""
        self._replace_metadata(iter(()))
        self._save_due_s = None

    def close(self) -> None:
        if self._data.closed:
            return
        try:
            with self._explaining():
                # A full disk may have cut the last write short.
                self._data.truncate(self._header_bytes + self.samples * self._datatype.sample_bytes)
                self._write_header()
                self._annotations.seek(0)
            del self.fields["gocdm:unfinished"]
            self.fields["gocdm:samples"] = self.samples
            self._replace_metadata(self._annotations)
        finally:
            self._data.close()
            with suppress(OSError):
                self._annotations.close()

    def _write_header(self) -> None:
        if self._header_bytes:
            self._data.seek(0)
            self._data.write(wav.wav_header(self._datatype, self._rate_hz, self.samples))

    def _capture_here(self) -> dict[str, Any]:
        if self._captures[-1]["core:sample_start"] != self.samples:
            index = {"core:global_index": self.samples + self._missing}
            self._captures.append({"core:sample_start": self.samples, **index, **self._frequency})
        if self._save_due_s is None:
            self._save_due_s = time.monotonic() + SAVE_EVERY_S
        return self._captures[-1]

    def _replace_metadata(self, annotations: Iterator[str]) -> None:
        draft = self.meta_path.with_name(f".{self.meta_path.name}.draft")
        with self._explaining():
            try:
                with draft.open("w", encoding="ascii") as file:
                    file.write(f'{{"global": {json.dumps(self.fields, indent=2)},\n"captures": [\n')
                    file.write(",\n".join(map(json.dumps, self._captures)) + '\n],\n"annotations": [')
                    for index, line in enumerate(annotations):
                        file.write(f"{',' * bool(index)}\n{line.rstrip()}")
                    file.write("\n]}\n")
                draft.replace(self.meta_path)
            finally:
                draft.unlink(missing_ok=True)

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise RadioError(f"cannot write {self.data_path}: {error.strerror}") from None


def check_free(path: Path, overwrite: bool = False, *, plain: bool = False) -> tuple[Path, Path]:
    """The metadata and data files that `path` stands for, unless a recording is there already."""
    if path.is_dir():
        raise RadioSetupError(f"{path} is a folder: name a file, such as {path / 'capture.sigmf-meta'}")
    paths = pair_paths(path.expanduser(), plain=plain)
    if blocker := next((each for each in paths[0].parents if each.is_file()), None):
        raise RadioSetupError(f"cannot create {paths[0]}: {blocker} is a file, not a folder")
    for taken in paths:
        if taken.exists() and not overwrite:
            raise RadioSetupError(f"{taken} already exists, and is kept: choose another name, or remove it")
    return paths
