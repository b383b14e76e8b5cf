"""What a user can set on the detectors and the receiver."""

from dataclasses import dataclass, field
from functools import cache

from dsp.hashing import hashed_once
from dsp.plugins.options import NO_OPTIONS, Options
from dsp.registry import DETECTORS, ESTIMATORS

FRAMES_IN_HAND, USEFUL_WORKERS = 16, 4
"""A receiver may hold so many frames, for each group of so many workers, before it waits for the oldest. Python's own
share of a frame runs on one thread at a time, so more workers than that help only on a hard channel."""
MOST_SCALE = 0.03
"""The greatest speed over the wave's that can be sought: 45 m/s in water, and 10 m/s in air."""


def frames_in_hand(workers: int) -> int:
    return FRAMES_IN_HAND * -(-workers // USEFUL_WORKERS)


@hashed_once
@dataclass(frozen=True)
class DetectorSettings:
    """A detector and its parameters.

    `damping` (the paper's Δ) is the weight of the new message; it and `iterations` default to 0.6 and 20 for MP and to
    0.7 and 10 for EP. MP alone reads `gamma`, `epsilon`, `doppler_taps` (the paper's B) and `prune`: the share of the
    noise power that the weakest diagonals, which are then treated as noise, may add up to. `shortcuts = False` turns
    off pruning, MP's rational tanh and shared messages, early stops, approximate linear solves and the receiver's
    skipped updates. `options` are a plug-in's own settings.
    """

    kind: str = "mp"
    damping: float | None = None
    iterations: int | None = None
    gamma: float = 0.99
    epsilon: float = 0.2
    doppler_taps: int = 5
    prune: float = 0.01
    shortcuts: bool = True
    options: Options = NO_OPTIONS

    def __post_init__(self) -> None:
        object.__setattr__(self, "options", DETECTORS.named(self.kind).checked(self.options))
        if self.damping is not None and not 0 < self.damping <= 1:
            raise ValueError(f"damping must be above 0 and at most 1, not {self.damping}")
        if self.iterations is not None and self.iterations < 1:
            raise ValueError(f"iterations must be at least 1, not {self.iterations}")
        if not 0 < self.gamma < 1:
            raise ValueError(f"gamma must be between 0 and 1, not {self.gamma}")
        for name in ("epsilon", "doppler_taps", "prune"):
            if not getattr(self, name) >= 0:
                raise ValueError(f"{name} must be 0 or more, not {getattr(self, name)}")


@cache
def guide_settings(shortcuts: bool) -> DetectorSettings:
    """The detector that a channel is learnt from, when the chosen one is not EP."""
    return DetectorSettings("ep", shortcuts=shortcuts)


@dataclass(frozen=True)
class EstimatorSettings:
    """A channel estimator. `options` are a plug-in's own settings."""

    kind: str = "wiener"
    options: Options = NO_OPTIONS

    def __post_init__(self) -> None:
        object.__setattr__(self, "options", ESTIMATORS.named(self.kind).checked(self.options))


@dataclass(frozen=True)
class ScaleSearch:
    """For a link that motion stretches. `reach` is the greatest speed over the wave's, closing or opening, and
    `carrier` is the carrier's frequency over the symbol rate."""

    reach: float
    carrier: float

    def __post_init__(self) -> None:
        if not 0 < self.reach <= MOST_SCALE:
            raise ValueError(f"reach must be above 0 and at most {MOST_SCALE}, not {self.reach}")
        if not self.carrier >= 0.5:
            raise ValueError(f"carrier must be at least half the symbol rate, not {self.carrier} times it")


@dataclass(frozen=True)
class ReceiverSettings:
    """How frames are decoded. With `injected`, the receiver asks for the true paths in place of its estimates. With a
    `scale_search` it resamples each frame by the time scale that it finds, which needs oversample 2 or more."""

    detector: DetectorSettings = field(default_factory=DetectorSettings)
    injected: bool = False
    estimator: EstimatorSettings = field(default_factory=EstimatorSettings)
    scale_search: ScaleSearch | None = None

    @property
    def is_dense(self) -> bool:
        """Whether the channel is taken for a still one with an echo at every delay."""
        return self.estimator.kind == "dense" and not self.injected
