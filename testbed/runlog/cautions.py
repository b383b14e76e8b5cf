"""What a reader must be told before trusting a BER, and what to do about it: the wording for every display."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from dsp.frame.layout import MOST_PILOT_FRACTION
from testbed.runlog.records import Counts
from testbed.scenario import Scenario

FIRST_PILOT_FRACTION = 0.125
"""What to try where there are no pilots: the share that the bundled scenarios have."""

_WORDING = {
    "frames_other_scenario": (
        "TX has another scenario",
        "the headers of {frames} show that TX's waveform.kind, m, n, modulation, data_blocks or coding are not RX's, "
        "so they count as missed",
    ),
    "frames_other_seed": (
        "Scored with another seed",
        "the headers of {frames} show that TX's seed is not the one that errors are counted with, so their BER is "
        "about 0.5",
    ),
    "frames_not_coded": (
        "TX sends no code",
        "the headers of {frames} show that TX used no code, so their BER and goodput are those of an uncoded link",
    ),
    "frames_skipped": (
        "Skipped {frames}",
        "RX had no time for {frames}. Skipped frames lower the goodput, and are in no error rate",
    ),
    "frames_channel_lost": (
        "Channel lost in {frames}",
        "RX lost the channel, or was disturbed, in {frames}, whose errors count in the BER",
    ),
    "frames_not_converged": (
        "MP did not converge in {frames}",
        "MP did not converge in {frames}, whose errors count in the BER",
    ),
}
KINDS = tuple(_WORDING)
"""The fields of `Counts` that call for a caution. They are also the kinds of its events."""


@dataclass(frozen=True)
class Caution:
    """So many `frames` of one of `KINDS`."""

    kind: str
    frames: int
    remedy: str

    @property
    def title(self) -> str:
        return self._worded(0)

    @property
    def message(self) -> str:
        return f"{self._worded(1)}: {self.remedy}"

    def _worded(self, form: int) -> str:
        return _WORDING[self.kind][form].format(frames=f"{self.frames} frame{'s' * (self.frames != 1)}")


def cautions(measured: Iterable[tuple[Counts, Scenario]]) -> list[Caution]:
    """For counts, each with the scenario that it was measured under. Those that share a remedy are added up."""
    found: dict[tuple[str, str], Caution] = {}
    for counts, scenario in measured:
        for kind in KINDS:
            if frames := getattr(counts, kind):
                remedy = _remedy(kind, scenario)
                earlier = found.get((kind, remedy), Caution(kind, 0, remedy))
                found[kind, remedy] = replace(earlier, frames=earlier.frames + frames)
    return sorted(found.values(), key=lambda caution: KINDS.index(caution.kind))


def _remedy(kind: str, scenario: Scenario) -> str:
    share, control = scenario.waveform.pilot_fraction, scenario.receiver.seed
    shorter = "a shorter block (a lower waveform.n)"
    match kind:
        case "frames_other_scenario":
            return "give RX the scenario that TX has"
        case "frames_other_seed" if control is not None:
            return f"that is as it should be if receiver.seed = {control} is meant as a control; if not, unset it"
        case "frames_other_seed":
            return f"set seed to TX's, in place of {scenario.seed}"
        case "frames_not_coded":
            return "give TX and RX the same coding keys"
        case "frames_skipped" if scenario.run.pace == "free" and not scenario.uses_hardware("rx"):
            return "at free pace none is skipped unless the run is stopped"
        case "frames_skipped":
            return "lower the sample rate, use run.pace = 'free' on the emulator, or --record and `gocdm decode`"
        case "frames_not_converged":
            return "use receiver.detector = 'ep'"
    if scenario.receiver.csi == "injected":
        return "it was given the paths, so look to the front end, an interferer or too short a prefix"
    if scenario.receiver.estimator == "dense":
        return "keep both ends still, raise the level, or use a smaller constellation or a lower coding.rate"
    if share >= MOST_PILOT_FRACTION:
        return f"use {shorter}"
    more = min(max(2 * share, FIRST_PILOT_FRACTION), MOST_PILOT_FRACTION)
    return f"send {'more ' * (share > 0)}pilots (waveform.pilot_fraction = {more:.3g}), or use {shorter}"
