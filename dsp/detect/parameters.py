"""`DetectorSettings` in the form that kernels read."""

from functools import lru_cache
from typing import NamedTuple

from dsp.settings import DetectorSettings


class DetectorParameters(NamedTuple):
    """`is_linear` asks for linear MMSE, where no later iteration makes up for a rough linear step."""

    damping: float
    iterations: int
    gamma: float
    epsilon: float
    doppler_taps: int
    prune: float
    shortcuts: bool
    is_linear: bool = False


@lru_cache(maxsize=64)
def parameters_of(settings: DetectorSettings, damping: float, iterations: int) -> DetectorParameters:
    """With a detector's own `damping` and `iterations` where the settings have none."""
    return DetectorParameters(
        damping=float(settings.damping or damping),
        iterations=int(settings.iterations or iterations),
        gamma=float(settings.gamma),
        epsilon=float(settings.epsilon),
        doppler_taps=int(settings.doppler_taps),
        prune=float(settings.prune) if settings.shortcuts else 0.0,
        shortcuts=bool(settings.shortcuts),
    )
