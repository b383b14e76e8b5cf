"""`DetectorSettings` in the form that kernels read."""

from typing import NamedTuple

from dsp.settings import DetectorSettings

MP, MMSE, EP = range(3)
_DEFAULTS = {"mp": (MP, 0.6, 20), "mmse": (MMSE, 1.0, 1), "ep": (EP, 0.7, 10)}


class Tuning(NamedTuple):
    kind: int
    damping: float
    iterations: int
    gamma: float
    epsilon: float
    doppler_taps: int
    prune: float
    shortcuts: bool


def tuning(settings: DetectorSettings) -> Tuning:
    kind, damping, iterations = _DEFAULTS[settings.kind]
    return Tuning(
        kind,
        float(settings.damping or damping),
        1 if kind == MMSE else int(settings.iterations or iterations),
        float(settings.gamma),
        float(settings.epsilon),
        int(settings.doppler_taps),
        float(settings.prune) if settings.shortcuts else 0.0,
        bool(settings.shortcuts),
    )
