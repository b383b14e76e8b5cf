"""Playing a measured channel under a scenario: its level, and where in the file each frame falls."""

from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np

from drivers.measured.layouts import open_measurement
from dsp.arrays import FloatArray
from dsp.channel.measured import Response
from dsp.channel.replay import Replay
from dsp.frame.pulse import ROLLOFF
from testbed.channel.coverage import frames_within
from testbed.errors import InputError
from testbed.scenario import Scenario

_PHASES_AT_ONCE = 1 << 18
_WARM_UP_SAMPLES = 64


def _signal_spectrum(oversample: int, frequency: FloatArray) -> FloatArray:
    """The power that TX sends at these cycles a sample: flat at the symbol rate, and else a raised cosine."""
    into_rolloff = np.clip((abs(frequency) * oversample - (1 - ROLLOFF) / 2) / ROLLOFF, 0, 1)
    return np.ones_like(frequency) if oversample == 1 else np.cos(np.pi / 2 * into_rolloff) ** 2


class Player:
    """It reads the whole of the hydrophone's channel once at the start, so a fault in the file shows before any frame.

    The channel is scaled to pass our signal at a mean power of 1, which is the power that Eb/N0 refers to.
    """

    def __init__(self, scenario: Scenario, files: ExitStack, warn: Callable[[str], object]) -> None:
        self._path, self._warn = Path(scenario.channel.replay or ""), warn
        self._measurement = files.enter_context(open_measurement(self._path, scenario.channel.hydrophone))
        if phase := self._measurement.phase:
            for first in range(0, phase.samples, _PHASES_AT_ONCE):
                phase.read(first, min(_PHASES_AT_ONCE + 1, phase.samples - first))
        self._gains: dict[float, float] = {}
        self._tuning: tuple[float, float] | None = None
        self._replay: Replay | None = None
        self.configure(scenario, rewinds=True)
        Replay(self._response).push(np.zeros(_WARM_UP_SAMPLES, np.complex64))  # so that no frame waits for the kernels

    def configure(self, scenario: Scenario, *, rewinds: bool) -> None:
        self._scenario = scenario
        if rewinds:
            self._replay = None
        delay = scenario.impairments.timing_offset_samples * scenario.waveform.oversample
        offset_hz = self._measurement.offset_hz(scenario.carrier_hz)
        if (offset_hz, delay) != self._tuning:
            self._tuning = offset_hz, delay
            self._response = Response(self._measurement, scenario.radio_rate_hz, scenario.carrier_hz, delay)
        if offset_hz not in self._gains:
            self._gains[offset_hz] = self._measure_gain()

    def replay(self, number: int) -> Replay:
        """The pass that frame `number` goes through. No frame runs over the end of the file."""
        keys, replay = self._scenario.channel, self._replay
        if replay and frames_within(self._measurement, self._scenario, replay.time_s) < 1:
            replay = None
            if not keys.replay_loop:
                self._warn(f"{self._path.name} ran out before frame {number}, and its channel repeats from there")
        if not replay or replay.response is not self._response:
            start_s = replay.time_s if replay else keys.replay_start_s
            replay = self._replay = Replay(self._response, start_s, self._gains[self._response.offset_hz])
        return replay

    def _measure_gain(self) -> float:
        level = self._response.level(partial(_signal_spectrum, self._scenario.waveform.oversample))
        if not 0 < level.power < np.inf:
            raise InputError(f"cannot replay {self._path}: its power in the signal's band is {level.power:g}")
        if level.empty:
            self._warn(
                f"{self._path.name} has no channel for {level.empty:.1%} of its time, as where a saved run missed "
                "frames: what is sent then is lost, whatever the waveform"
            )
        return float(level.power**-0.5)
