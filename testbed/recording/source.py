"""A recording, opened together with the scenarios that it is to be decoded under."""

from collections import deque
from collections.abc import Collection, Iterator
from os import PathLike
from pathlib import Path

import msgspec

from drivers.file.dataset import Choices
from drivers.file.metadata import whole_number
from drivers.file.reader import IqReader
from drivers.radio import Chunk
from dsp.receive.kernel_sets import kernel_sets
from testbed.errors import InputError
from testbed.plugins import records
from testbed.recording.notes import PluginNote, read_notes
from testbed.recording.sound import USUAL_SCENARIO, as_sent, is_from_a_phone
from testbed.runlog.accounting import LONGEST_GAP
from testbed.runlog.causes import hertz, rate_fault, resampling_warnings, signal_offset_hz
from testbed.scenario import Scenario, differences, from_toml, load_scenario, with_changes
from testbed.scenario.changes import apply_changes
from testbed.scenario.loader import Overrides
from testbed.scenario.plugin_checks import is_spare
from testbed.scenario.sections import SweepSection
from testbed.scenario.slots import ALL_PLUGINS

_HASH_SHOWN = 12
"""Hexadecimal digits, which are enough to tell two versions of a file apart."""


class Source:
    """`scenarios` maps each configuration's number to its scenario, and `scenario` is the first.

    A `scenario` that is given takes the place of the recorded one, with the run's live changes made on top of it.
    `overrides` apply to every configuration. `choices` say how the file is to be read, and `offset_hz` where in its
    band the signal is, if that is not to be worked out or searched for. `rate_hz` is the rate of its samples.

    The plug-ins that the scenarios name, of the kinds in `needs`, must be loaded already. `plugins` has their records.
    """

    def __init__(
        self,
        path: Path,
        scenario: Scenario | str | PathLike[str] | None = None,
        overrides: Overrides = (),
        *,
        choices: Choices | None = None,
        offset_hz: float | None = None,
        needs: Collection[str] = ALL_PLUGINS,
    ) -> None:
        self._needs = needs
        if isinstance(scenario, Scenario):
            given: Scenario | None = with_changes(scenario, overrides, needs=needs)
        else:
            given = load_scenario(scenario, overrides, needs=needs) if scenario else None
        self.reader = IqReader(path, given.radio_settings("rx").datatype if given else None, choices)
        self.offset_hz = offset_hz
        self.warnings: list[str] = []
        try:
            if given is None and is_from_a_phone(self.reader):
                given = load_scenario(USUAL_SCENARIO, overrides, needs=needs)
                self.warnings.append(
                    f"{path} does not say how it was sent, so it is taken for `{USUAL_SCENARIO}`: "
                    "name any other scenario with --scenario"
                )
            notes = read_notes(self.reader.metadata.fields, path)
            self.sent = notes.sent
            self.scenarios = self._resolve(notes.scenarios, given, overrides)
            if notes.origin == "tx":
                self._doubt_injected_paths(asked=given is not None or any("csi" in text for text in overrides))
            self.scenario = next(iter(self.scenarios.values()))
            self.plugins = records(*self.scenarios.values())
            self._compare_plugins(notes.plugins)
            for each in self.scenarios.values():
                each.block_waveform().check()
            if len({(later.radio_rate_hz, later.waveform.oversample) for later in self.scenarios.values()}) > 1:
                raise InputError(f"the scenarios stored in {path} are damaged: they differ in their sample rates")
            self.reader = as_sent(self.reader, self.scenario, choices or Choices())
            self.rate_hz = self.reader.rate_or(self.scenario.radio_rate_hz)
            self.warnings[:0] = self.reader.warnings
            self._check_band()
            self._gaps_hold = self._check_length()
        except BaseException:
            self.reader.close()
            raise

    @property
    def kernel_sets(self) -> frozenset[str]:
        """Those that the receiver needs for it."""
        return kernel_sets(entry for scenario in self.scenarios.values() for entry in scenario.entries_in_force())

    def chunks(self) -> Iterator[tuple[Chunk, float]]:
        """Each chunk, and the offset from its centre at which the signal should be."""
        tunings = deque((each.start, each.frequency_hz) for each in self.reader.metadata.captures if each.frequency_hz)
        index, offset_hz = 0, self.expected_offset_hz(None)
        for chunk in self.reader.chunks():
            while tunings and tunings[0][0] <= index:
                offset_hz = self.expected_offset_hz(tunings.popleft()[1])
            index += len(chunk.samples)
            if self._gaps_hold or chunk.gap is None:
                yield chunk, offset_hz

    def expected_offset_hz(self, centre_hz: float | None) -> float:
        """Of the signal in samples with this centre frequency. A run that was retuned has several to choose from."""
        if self.offset_hz is not None:
            return self.offset_hz
        matching = (each for each in self.scenarios.values() if each.radio_side("rx").frequency_hz == centre_hz)
        return signal_offset_hz(next(matching, self.scenario), centre_hz, self.rate_hz) if centre_hz else 0.0

    def _check_band(self) -> None:
        path, centre_hz = self.reader.path, self.reader.metadata.captures[0].frequency_hz
        if fault := rate_fault(self.rate_hz, self.scenario):
            raise InputError(f"{path} {fault}")
        if self.offset_hz is not None and not abs(self.offset_hz) <= self.rate_hz / 2:
            raise InputError(
                f"--offset {hertz(self.offset_hz)} is outside {path}, which spans ±{hertz(self.rate_hz / 2)}"
            )
        self.warnings += resampling_warnings(self.rate_hz, self.scenario)
        sent_hz = self.scenario.radio_side("tx").frequency_hz
        if self.offset_hz is None and sent_hz and centre_hz and abs(sent_hz - centre_hz) > self.rate_hz / 2:
            sent, centre = (hertz(each, digits=10) for each in (sent_hz, centre_hz))
            self.warnings.append(f"{path} is centred on {centre}, and the scenario's {sent} is outside its band")

    def _resolve(self, texts: dict[int, str], given: Scenario | None, overrides: Overrides) -> dict[int, Scenario]:
        if given and len(texts) <= 1:
            return {next(iter(texts), 0): given}
        if not texts:
            raise InputError(f"{self.reader.path} does not say how it was sent: name the scenario with --scenario")
        try:
            stored = {config: from_toml(text, needs=()) for config, text in texts.items()}
        except InputError as error:
            raise InputError(f"the scenario stored in {self.reader.path} is damaged: {error}") from None
        if given:
            first = next(iter(stored.values()))
            changes = {config: differences(first, later) for config, later in stored.items()}
            stored = {config: with_changes(given, changes[config], needs=()) for config in stored}
        return {config: self._changed(scenario, overrides) for config, scenario in stored.items()}

    def _changed(self, stored: Scenario, overrides: Overrides) -> Scenario:
        """A plug-in that no frame is decoded with is not asked for, and its options go with it."""
        scenario = with_changes(stored, overrides, needs=())
        if scenario.plugins_missing():  # the configurations have all that the plans came to
            scenario = msgspec.structs.replace(scenario, sweep=SweepSection(), timeline=())
        scenario = with_changes(scenario, overrides, needs=self._needs)
        spare = [name for name in scenario.options if is_spare(scenario, name) and not is_spare(stored, name)]
        return apply_changes(scenario, dict.fromkeys(spare))

    def _compare_plugins(self, recorded: list[PluginNote]) -> None:
        loaded = {(each.kind, each.name): each for each in self.plugins}
        for note in recorded:
            if (plugin := loaded.get((note.kind, note.name))) and plugin.hash != note.hash:
                self.warnings.append(
                    f"{plugin} in {plugin.source} is not the code that {self.reader.path} was made with: its hash "
                    f"begins {plugin.hash[:_HASH_SHOWN]}, and the recorded one {note.hash[:_HASH_SHOWN]}"
                )

    def _doubt_injected_paths(self, asked: bool) -> None:
        """An export never went through the scenario's channel, so that channel's paths would mislead the receiver."""
        if not any(scenario.receiver.csi == "injected" for scenario in self.scenarios.values()):
            return
        fact = f"{self.reader.path} was exported before any channel"
        if asked:
            self.warnings.append(f"{fact}: injected csi is right only if the scenario's paths were applied to it since")
            return
        self.warnings.append(f"{fact}, so its paths are estimated, not injected")
        changes = {"receiver.csi": "estimated"}
        self.scenarios = {
            config: with_changes(scenario, changes, needs=self._needs) for config, scenario in self.scenarios.items()
        }

    def _check_length(self) -> bool:
        """Compare the file's length with what was recorded. Returns whether the recorded gaps are still in place."""
        path, fields, samples = self.reader.path, self.reader.metadata.fields, self.reader.samples
        try:
            recorded = whole_number(fields, "gocdm:samples") or samples
        except ValueError as error:
            raise InputError(f"cannot read {path}: {error}") from None
        if (frames := sum(count for _, count in (self.sent or {}).values())) > samples + LONGEST_GAP:
            raise InputError(f"{path} has damaged gocdm fields in its metadata: {frames} frames in {samples} samples")
        if fields.get("gocdm:unfinished"):
            self.warnings.append(f"{path} was not closed, so it does not say how many frames were sent")
        if samples < recorded:
            self.warnings.append(f"{path} is truncated: it has {samples} of the {recorded} samples that were recorded")
        if samples > recorded and any(capture.gap is not None for capture in self.reader.metadata.captures):
            self.warnings.append(f"{path} has grown since it was recorded, so the places of its gaps are not used")
            return False
        return True
