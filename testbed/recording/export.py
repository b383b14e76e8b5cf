"""Writing frames as TX makes them, for a signal generator or someone else's channel."""

import math
import shutil
from collections.abc import Callable
from pathlib import Path

from dsp.frame.build import build_frame
from testbed.errors import InputError
from testbed.recording.recorder import Recorder
from testbed.scenario import Scenario

SAMPLE_BYTES = 8


def frames_to_export(scenario: Scenario) -> int:
    run = scenario.run
    limits = [run.frames] if run.frames else []
    if run.duration_s:
        limits.append(math.ceil(run.duration_s / scenario.frame_duration_s))
    if not limits:
        raise InputError(
            f"{scenario.name} runs until it is stopped: say how much to export, as in --set run.frames=200"
        )
    return min(limits)


def export(
    scenario: Scenario, path: Path, *, overwrite: bool = False, progress: Callable[[int], None] = lambda frames: None
) -> Path:
    """Write the scenario's frames at unit mean power, before any channel or back-off. Returns the metadata's path."""
    frames, format = frames_to_export(scenario), scenario.frame_format()
    _check_room(path, frames * format.samples * SAMPLE_BYTES)
    recorder = Recorder(path, scenario, overwrite=overwrite, origin="tx")
    written = 0
    try:
        for number in range(frames):
            recorder.write(build_frame(format, scenario.seed, number).samples)
            recorder.mark(number, 0, number * format.samples)
            written += 1
            progress(written)
    finally:
        recorder.close({0: (0, written)})
    return recorder.path


def _check_room(path: Path, size_bytes: int) -> None:
    folder = next(folder for folder in path.expanduser().absolute().parents if folder.exists())
    free_bytes = shutil.disk_usage(folder).free
    if size_bytes > free_bytes:
        raise InputError(
            f"{path} would take {size_bytes / 1e9:.3g} GB, and {folder} has {free_bytes / 1e9:.3g} GB free: "
            "lower run.frames"
        )
