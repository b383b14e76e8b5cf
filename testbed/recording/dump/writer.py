"""Collecting a dump, and giving it its name once it is whole."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Self

import msgspec

from dsp.receive.results import ReceivedFrame
from dsp.waveforms import Waveform
from testbed.drafts import draft_in, publish
from testbed.errors import InputError, LinkError
from testbed.recording.dump import contents, mat
from testbed.recording.dump.npz import write_npz
from testbed.recording.dump.spool import Spool
from testbed.recording.dump.target import DumpTarget
from testbed.recording.frames import Frame
from testbed.runlog.records import FrameRow
from testbed.scenario import Scenario, to_toml


class DumpWriter:
    """Give it each frame, received or lost, and then `save`. Until then it holds only temporary files with no name."""

    def __init__(self, target: DumpTarget, scenarios: Mapping[int, Scenario]) -> None:
        self._target, self._scenarios = target, scenarios
        self._waveforms: dict[Waveform, int] = {}
        folder = target.path.parent
        with self._explaining():
            folder.mkdir(parents=True, exist_ok=True)
            self._arrays = {name: Spool(folder, each.dtype, each.axes) for name, each in contents.COLUMNS.items()}

    def add(self, received: ReceivedFrame, row: FrameRow) -> None:
        if received.number not in self._target.numbers:
            return
        frame = Frame.of(received, row, self._scenarios[received.config])
        if frame.waveform not in self._waveforms:
            self._waveforms[frame.waveform] = len(self._waveforms)
            self._append(contents.OF_WAVEFORMS, frame.waveform)
        self._append(contents.WAVEFORM_INDEX, self._waveforms[frame.waveform])
        self._append(contents.OF_FRAMES, frame)
        if self._target.is_matlab and max(map(mat.variable_bytes, self._arrays.values())) > mat.MOST_VARIABLE_BYTES:
            raise InputError(
                f"--dump {self._target.path}: with frame {frame.number} an array passes the 2 GB that a .mat file "
                f"allows. Dump to .npz, or add --dump-frames {self._target.numbers.start}-{max(frame.number - 1, 0)}"
            )

    def add_lost(self, row: FrameRow) -> None:
        if row.frame in self._target.numbers:
            self._append(contents.OF_LOST_ROWS, row)

    def save(self, summary: dict[str, Any]) -> dict[str, Any]:
        """Write the file. Returns its name, and how many frames it holds and lists as lost."""
        path, first = self._target.path, next(iter(self._scenarios.values()))
        texts = {"scenario": to_toml(first), "summary": json.dumps(msgspec.to_builtins(summary))}
        self._append(contents.OF_RECORDING, texts)
        with self._explaining(), draft_in(path.parent) as draft:
            (mat.write_mat if self._target.is_matlab else write_npz)(draft, self._arrays)
            if self._target.overwrite:
                draft.replace(path)
            else:
                publish(draft, path)
        frames, lost = (self._arrays[name].shape[0] for name in ("number", "lost_number"))
        return {"file": str(path), "frames": frames, "frames_lost": lost}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for array in self._arrays.values():
            array.close()

    def _append(self, columns: Mapping[str, contents.Column], item: object) -> None:
        for name, column in columns.items():
            value = column.value(item)
            with self._explaining():
                self._arrays[name].append(value)

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise LinkError(f"cannot write {self._target.path}: {error.strerror}") from None
