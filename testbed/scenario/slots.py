"""The four keys that can name a plug-in, and the tables of options that go with them."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

from dsp.coding.settings import NO_CODE
from dsp.registry import CODES, DETECTORS, ESTIMATORS, WAVEFORMS, Entry

OPTIONS = ".options."
"""What stands between a section and an option's own name, as in receiver.options.taps."""


@dataclass(frozen=True, eq=False)
class Slot:
    """A `key` whose value is one of the `entries` that are registered for a `kind` of plug-in, or a `blank`.

    It is also the live collection of those names.
    """

    kind: str
    key: str
    entries: Mapping[str, Entry]
    blank: tuple[str, ...] = ()

    def __iter__(self) -> Iterator[str]:
        return iter((*self.blank, *self.entries))

    def __contains__(self, name: object) -> bool:
        return name in self.blank or name in self.entries

    def __len__(self) -> int:
        return len(self.blank) + len(self.entries)

    @property
    def section(self) -> str:
        """The section whose options it reads. The detector and the estimator share one."""
        return self.key.partition(".")[0]

    def is_built_in(self, name: str) -> bool:
        return name in self.blank or (name in self.entries and self.entries[name].is_built_in)

    def title(self, name: str) -> str:
        """For a heading or a legend. Built-in names are acronyms, and a plug-in's stays as its author wrote it."""
        return name.upper() if self.is_built_in(name) and self.kind != "estimator" else name


SLOTS = {
    slot.kind: slot
    for slot in (
        Slot("waveform", "waveform.kind", WAVEFORMS),
        Slot("code", "coding.kind", CODES, blank=(NO_CODE,)),
        Slot("detector", "receiver.detector", DETECTORS),
        Slot("estimator", "receiver.estimator", ESTIMATORS),
    )
}
SLOT_KEYS = {slot.key: slot for slot in SLOTS.values()}
OPTION_SECTIONS = tuple(dict.fromkeys(slot.section for slot in SLOTS.values()))

ALL_PLUGINS = tuple(SLOTS)
"""The kinds of plug-in that a whole link needs."""
TX_PLUGINS = ("waveform", "code")
"""Those that it takes to make frames."""


def is_option(name: object) -> bool:
    """Whether a dotted name has the form of a plug-in's option, such as receiver.options.taps."""
    section, _, option = str(name).partition(OPTIONS)
    return section in OPTION_SECTIONS and option.isidentifier()


def option_names(entries: Iterable[Entry]) -> list[str]:
    """The dotted names of the options that these have."""
    names = (f"{SLOTS[entry.kind].section}{OPTIONS}{option}" for entry in entries for option in entry.defaults)
    return list(dict.fromkeys(names))


def loaded_entries() -> list[Entry]:
    return [entry for slot in SLOTS.values() for entry in slot.entries.values()]


def owners(name: str, entries: Iterable[Entry]) -> list[Entry]:
    """Those of `entries` that have the option of this dotted name."""
    section, _, option = name.partition(OPTIONS)
    return [entry for entry in entries if SLOTS[entry.kind].section == section and option in entry.defaults]
