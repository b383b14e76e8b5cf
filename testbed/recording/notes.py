"""What our recordings say of themselves, in the `gocdm` fields of their SigMF metadata."""

from dataclasses import dataclass, field
from typing import Any, Literal

import msgspec

from dsp.frame.layout import CONFIG_NUMBERS, FRAME_NUMBERS, FRAME_VERSION
from testbed.errors import InputError

FORMAT_VERSION = 1
"""Of these fields. More may be added under one version, but none is removed or changes its meaning."""

Origin = Literal["tx", "rx"]
Sent = dict[int, tuple[int, int]]
"""For each configuration, the number of its first frame and how many frames it had."""


class PluginNote(msgspec.Struct, frozen=True):
    """A plug-in that a recording was made with. It is only ever compared with those that the user has loaded."""

    name: str
    kind: str
    hash: str


@dataclass
class Notes:
    """`origin` is "tx" for samples from before any channel. `scenarios` holds each configuration as TOML, the first
    one first. `sent` is None where it is not known. `frame_version` is the newest on-air format in the recording."""

    origin: Origin
    scenarios: dict[int, str] = field(default_factory=dict)
    sent: Sent | None = None
    frame_version: int = 1
    plugins: list[PluginNote] = field(default_factory=list)

    def as_fields(self) -> dict[str, Any]:
        fields = {
            "gocdm:format_version": FORMAT_VERSION,
            "gocdm:frame_version": self.frame_version,
            "gocdm:origin": self.origin,
            "gocdm:configurations": [{"config": config, "scenario": text} for config, text in self.scenarios.items()],
        }
        if self.plugins:
            fields["gocdm:plugins"] = msgspec.to_builtins(self.plugins)
        if self.sent is not None:
            fields["gocdm:sent"] = [
                {"config": config, "first_frame": first, "frames": count}
                for config, (first, count) in self.sent.items()
            ]
        return fields


class _Configuration(msgspec.Struct):
    config: int
    scenario: str


class _Span(msgspec.Struct):
    config: int
    first_frame: int
    frames: int


class _Versions(msgspec.Struct, rename=lambda name: f"gocdm:{name}"):
    format_version: int = FORMAT_VERSION
    frame_version: int = FRAME_VERSION


class _Fields(msgspec.Struct, rename=lambda name: f"gocdm:{name}"):
    origin: str = "rx"
    configurations: list[_Configuration] = []
    sent: list[_Span] | None = None
    plugins: list[PluginNote] = []


def read_notes(fields: dict[str, Any], source: object) -> Notes:
    """The notes in a recording's global object. Someone else's recording has none, and gets empty ones."""
    try:
        versions = msgspec.convert(fields, _Versions, strict=False)
        _check_versions(versions, source)
        stored = msgspec.convert(fields, _Fields, strict=False)
    except msgspec.ValidationError as error:
        raise InputError(f"{source} has damaged gocdm fields in its metadata: {error}") from None
    spans = stored.sent or []
    configs = [item.config for item in stored.configurations] + [span.config for span in spans]
    if not all(0 <= config < CONFIG_NUMBERS for config in configs) or not all(
        0 <= span.first_frame <= span.first_frame + span.frames <= FRAME_NUMBERS for span in spans
    ):
        raise InputError(f"{source} has damaged gocdm fields in its metadata: a frame or config number is out of range")
    return Notes(
        origin="tx" if stored.origin.strip().lower() == "tx" else "rx",
        scenarios={item.config: item.scenario for item in stored.configurations},
        sent=None if stored.sent is None else {span.config: (span.first_frame, span.frames) for span in spans},
        frame_version=versions.frame_version,
        plugins=stored.plugins,
    )


def _check_versions(versions: _Versions, source: object) -> None:
    for what, stored, known in (
        ("metadata format", versions.format_version, FORMAT_VERSION),
        ("frame format", versions.frame_version, FRAME_VERSION),
    ):
        if not 1 <= stored <= known:
            raise InputError(
                f"{source} has {what} version {stored}, and this release reads up to version {known}: "
                "decode it with the release that made it, which its core:recorder names"
            )
