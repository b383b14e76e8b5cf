"""Recording a stream with all that `gocdm decode` needs to give the same counts."""

from collections import deque
from pathlib import Path

from drivers.file.datatypes import CF32, Datatype
from dsp.arrays import ComplexArray
from dsp.condition.resampler import resampling_ratio
from dsp.receive.results import LostFrame, ReceivedFrame
from testbed.plugins import records
from testbed.recording.notes import Notes, Origin, PluginNote, Sent
from testbed.scenario import Scenario, to_toml


class Recorder:
    """Give it the samples and gaps as they come, at `rate_hz` or the link's rate, and the frames that RX reports.

    `start_index` is the stream index of the first sample, for a recording that starts during a run. `datatype` and
    `plain` are the `SigmfWriter`'s. `has_payload` says beforehand what frames would show as they come. A name that is
    taken raises RadioSetupError, and a failed write RadioError; what was written until then stays readable.
    """

    def __init__(
        self,
        path: Path,
        scenario: Scenario,
        *,
        config: int = 0,
        overwrite: bool = False,
        origin: Origin = "rx",
        start_index: int = 0,
        rate_hz: float | None = None,
        datatype: Datatype = CF32,
        plain: bool = False,
        has_payload: bool = False,
    ) -> None:
        from drivers.file.writer import SigmfWriter  # sigmf is slow to import, and most runs record nothing

        self._notes = Notes(origin)
        self._scenarios: dict[int, Scenario] = {}
        self._config, self._has_payload = config, has_payload
        self._note(config, scenario)
        description = {"core:description": f"{scenario.name}, {'as sent' if origin == 'tx' else 'as received'}"}
        self._file = SigmfWriter(
            path,
            rate_hz or scenario.radio_rate_hz,
            description | self._notes.as_fields(),
            frequency_hz=None if datatype.is_real else scenario.radio_settings(origin).frequency_hz,
            overwrite=overwrite,
            datatype=datatype,
            plain=plain,
        )
        self.path = self._file.data_path if plain else self._file.meta_path
        self._ratio = resampling_ratio(rate_hz or scenario.radio_rate_hz, scenario.radio_rate_hz)
        # Stream indices count the gaps, and places in the file do not: (index where a stretch begins, its place).
        self._stretches = deque([(start_index, 0)])

    @property
    def samples(self) -> int:
        return self._file.samples

    def configure(self, config: int, scenario: Scenario) -> None:
        """Note a configuration before any frame has it, so that a recording cut short still knows all it holds."""
        self._note(config, scenario)
        self._file.fields |= self._notes.as_fields()
        self._file.retune(scenario.radio_settings(self._notes.origin).frequency_hz)
        self._file.save()

    def write(self, samples: ComplexArray) -> None:
        self._file.write(samples)

    def gap(self, gap: int, dropped: int) -> None:
        """`gap` is the number of samples missing, or 0 if unknown, and `dropped` what was counted as lost."""
        index, place = self._stretches[-1]
        self._stretches.append((index + self.samples - place + gap, self.samples))
        self._file.gap(gap, dropped)

    def annotate(self, frame: ReceivedFrame | LostFrame) -> None:
        # RX learns of pilots and of a payload from the header, whatever its scenario says.
        if isinstance(frame, ReceivedFrame) and frame.format.version > self._notes.frame_version:
            self._notes.frame_version = frame.format.version
            self._file.fields |= self._notes.as_fields()
            self._file.save()
        self.mark(frame.number, frame.config, frame.start, frame.reason if isinstance(frame, LostFrame) else None)

    def mark(self, number: int, config: int, start: int, fault: str | None = None) -> None:
        """Annotate the frame that starts at index `start` at the link's rate, unless that is before the recording."""
        start = round(start / self._ratio)
        while len(self._stretches) > 1 and self._stretches[1][0] <= start:
            self._stretches.popleft()
        index, place = self._stretches[0]
        length = round(self._scenarios.get(config, self._scenarios[self._config]).frame_format().samples / self._ratio)
        first = place + start - index
        end = min(first + length, self._stretches[1][1] if len(self._stretches) > 1 else self.samples)
        if max(first, place) < end and first > place - length // 2:
            label = f"frame {number}" + (f" ({fault})" if fault else "")
            fields = {"core:label": label, "gocdm:frame": number, "gocdm:config": config}
            self._file.annotate(max(first, place), end - max(first, place), fields)

    def close(self, frames_sent: Sent | None = None) -> None:
        """Give `frames_sent` if the recording covers all that TX sent: frames lost at either end then count too."""
        self._notes.sent = frames_sent
        self._file.fields |= self._notes.as_fields()
        self._file.close()

    def _note(self, config: int, scenario: Scenario) -> None:
        notes = self._notes
        self._scenarios[config] = scenario
        notes.scenarios[config] = to_toml(scenario)
        notes.frame_version = max(notes.frame_version, scenario.frame_format(has_payload=self._has_payload).version)
        used = [PluginNote(each.name, each.kind, each.hash) for each in records(scenario)]
        notes.plugins += [each for each in used if each not in notes.plugins]
