"""The frames of a recording, synchronised and with their channel, for a study offline."""

import warnings
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from drivers.errors import RadioSetupError
from drivers.file.dataset import Choices
from drivers.file.datatypes import parse_datatype
from drivers.file.metadata import parse_rate
from dsp.arrays import ComplexArray, FloatArray, Labels
from dsp.frame.payload import payload
from dsp.frame.pilots import pilots
from dsp.prior import Prior
from dsp.receive.results import ReceivedFrame
from dsp.waveforms import Waveform
from testbed.errors import InputError
from testbed.recording.decode import Decoder
from testbed.recording.source import Source
from testbed.runlog.records import FrameRow
from testbed.scenario import Scenario
from testbed.scenario.loader import Overrides

if TYPE_CHECKING:
    from dsp.coding.decoded import Decoded
    from dsp.detect.channel import Channel


@dataclass(frozen=True, eq=False, repr=False)
class Frame:
    """A frame that was received. Its arrays are (B, K): a row for each data block, without its prefix.

        blocks[b] = channel.matrix(b) @ waveform.modulate(sent_symbols[b]) + noise

    `channel` is RX's estimate. `labels` are RX's decisions, `symbols` its unbiased estimates and `variances` their
    error variances. `prior` has the pilots. `sent` has the labels that were sent, and is None if they are not known:
    for a user's payload, or where the header shows another seed. `decoded` is None unless the frame has codewords.
    `scenario` is that of configuration `config`, and `time_s` is the frame's start in the recording.
    """

    number: int
    config: int
    time_s: float
    snr_db: float
    scenario: Scenario
    waveform: Waveform
    blocks: ComplexArray
    channel: "Channel"
    labels: Labels
    symbols: ComplexArray
    variances: FloatArray
    prior: Prior
    sent: Labels | None
    decoded: "Decoded | None"

    @classmethod
    def of(cls, frame: ReceivedFrame, row: FrameRow, scenario: Scenario) -> Self:
        """From a frame that was received with `keep_blocks`, and its score."""
        assert frame.blocks is not None and frame.channel is not None and row.snr_db is not None
        format, shared = frame.format, pilots(frame.format).prior
        is_known = not (format.has_payload or row.other_seed)
        return cls(
            number=frame.number,
            config=frame.config,
            time_s=row.time_s,
            snr_db=row.snr_db,
            scenario=scenario,
            waveform=format.waveform,
            blocks=frame.blocks,
            channel=frame.channel,
            labels=frame.labels,
            symbols=frame.symbols,
            variances=frame.variances,
            prior=Prior(shared.mean.copy(), shared.variance.copy()),  # the receiver goes on using its own
            sent=payload(format, scenario.scoring_seed, frame.number).copy() if is_known else None,
            decoded=frame.decoded,
        )

    @property
    def sent_symbols(self) -> ComplexArray | None:
        return None if self.sent is None else self.waveform.constellation.map(self.sent)

    def __repr__(self) -> str:
        blocks, length = self.blocks.shape
        return f"<Frame {self.number}: {blocks} blocks of {length}, {self.waveform.kind}, SNR {self.snr_db:.1f} dB>"


class LostFrames(NamedTuple):
    """Frames in a row that were sent and not received, with their `status` in frames.csv."""

    numbers: range
    config: int
    status: str


class FrameReader(Iterator[Frame]):
    """The frames that were received, one at a time. It closes its file at the end, or on leaving a `with` block.

    `lost` lists the others. It is complete at the end, when `summary` becomes what `gocdm decode --json` prints. Lost
    frames, and whatever else decode warns of, then give a UserWarning each.
    """

    def __init__(self, source: Source) -> None:
        self.scenario = source.scenario
        self.lost: list[LostFrames] = []
        self.summary: dict[str, Any] | None = None
        self._source = source
        self._frames = self._read()

    def __next__(self) -> Frame:
        return next(self._frames)

    def close(self) -> None:
        self._frames.close()
        self._source.reader.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _read(self) -> Generator[Frame, None, None]:
        source = self._source
        decoder = Decoder(source, keep_blocks=True, on_lost=self._note_lost)
        with _as_input_error(), source.reader, closing(decoder.frames()) as frames:
            for frame, row in frames:
                yield Frame.of(frame, row, source.scenarios[frame.config])
        self.summary = summary = decoder.summary
        for message in summary["warnings"]:
            warnings.warn(message, stacklevel=3)
        if missed := summary["frames_missed"]:
            fact = f"{missed} of {missed + summary['frames_received']} frames of {source.reader.path} were lost"
            warnings.warn(f"{fact}: the reader's `lost` lists them", stacklevel=3)

    def _note_lost(self, row: FrameRow) -> None:
        first = row.frame
        last = self.lost[-1] if self.lost else None
        if last and (last.numbers.stop, last.config, last.status) == (row.frame, row.config, row.status):
            first = self.lost.pop().numbers.start
        self.lost.append(LostFrames(range(first, row.frame + 1), row.config, row.status))


def read_frames(
    recording: str | PathLike[str],
    scenario: Scenario | str | PathLike[str] | None = None,
    changes: Overrides | None = None,
    *,
    datatype: str | None = None,
    rate_hz: float | None = None,
    offset_hz: float | None = None,
    channel: int | None = None,
    variable: str | None = None,
) -> FrameReader:
    """Run the receiver on a recording, a raw capture or a run folder, in constant memory.

    The arguments are the options of `gocdm decode`, and `changes` maps dotted keys to values, as `--set` does.
    """
    try:
        choices = Choices(
            datatype=None if datatype is None else parse_datatype(datatype),
            rate_hz=None if rate_hz is None else parse_rate(str(rate_hz)),
            variable=variable,
            channel=channel,
        )
    except ValueError as error:
        raise InputError(str(error)) from None
    with _as_input_error():
        return FrameReader(Source(Path(recording), scenario, changes or (), choices=choices, offset_hz=offset_hz))


@contextmanager
def _as_input_error() -> Iterator[None]:
    """A file that cannot be read is bad input to a script, which knows of no radio."""
    try:
        yield
    except RadioSetupError as error:
        raise InputError(str(error)) from None
