"""The configurations that a receiver has been told of. A frame's header says which one it was sent under."""

from dataclasses import replace
from itertools import chain

from dsp.estimate.training import reach
from dsp.frame.layout import CONFIG_NUMBERS, FrameFormat, Training
from dsp.settings import ReceiverSettings, ScaleSearch

_MOST_SHAPES = 8


class Configurations:
    def __init__(self, number: int, format: FrameFormat, settings: ReceiverSettings) -> None:
        self.oversample = format.oversample
        self.longest_reach = 0
        self.scale_search: ScaleSearch | None = None
        self._known: dict[int, tuple[FrameFormat, ReceiverSettings]] = {}
        self._current = number
        self._trainings: list[Training] = []
        self.add(number, format, settings)

    def add(self, number: int, format: FrameFormat, settings: ReceiverSettings) -> None:
        if not 0 <= number < CONFIG_NUMBERS:
            raise ValueError(f"configuration number must be from 0 to {CONFIG_NUMBERS - 1}, not {number}")
        if format.oversample != self.oversample:
            raise ValueError(f"oversample cannot change from {self.oversample} to {format.oversample} in one stream")
        self._known.pop(number, None)
        self._known[number], self._newest = (format, settings), settings
        self.longest_reach = max(self.longest_reach, reach(format.training))
        self._trainings = []
        # A frame is resampled before its header is read, so the search must reach as far as any of them asks.
        reach_so_far, search = self.scale_search.reach if self.scale_search else 0.0, settings.scale_search
        self.scale_search = search and replace(search, reach=max(search.reach, reach_so_far))

    def use(self, number: int) -> tuple[FrameFormat, ReceiverSettings] | None:
        """The configuration that a header named, which is now the likeliest for the next frame."""
        if number != self._current and number in self._known:
            self._current, self._trainings = number, []
        return self._known.get(number)

    @property
    def shortcuts(self) -> bool:
        """For a frame whose header is yet to be read, which is of the current configuration or the newest."""
        return self._known[self._current][1].detector.shortcuts and self._newest.detector.shortcuts

    def trainings(self) -> list[Training]:
        """The shapes that a frame's start may have, likeliest first: the current one, those to come, those gone by."""
        if not self._trainings:
            numbers = list(self._known)
            at = numbers.index(self._current)
            shapes = (self._known[number][0].training for number in chain(numbers[at:], reversed(numbers[:at])))
            self._trainings = list(dict.fromkeys(shapes))[:_MOST_SHAPES]
        return self._trainings
