"""The three results of the GOCDM paper (arXiv 2409.00402): what is run for each, and their figures."""

from collections.abc import Mapping
from pathlib import Path

from testbed.report.curves import BerCurve, Bound, PaprCurve, draw_ber, draw_papr
from testbed.report.style import figure
from testbed.scenario import Scenario, load_scenario, with_changes
from testbed.simulation.results import BerResult, PaprResult
from testbed.simulation.runs import Curve
from testbed.simulation.setup import Setup

CHANNELS = ("uwa", "eva")
EBN0S_DB = (0.0, 2.0, 4.0, 6.0, 8.0, 10.0, 12.0, 14.0, 16.0)

_WAVEFORMS = ("gocdm", "ocdm", "ofdm")
_DETECTORS = ("mp", "mmse")
_PAPR_LENGTH = 128
"""The block length of the paper's PAPR figure."""


def papr_scenarios(seed: int) -> dict[str, Scenario]:
    """OFDM, OCDM and every GOCDM between OCDM and single carrier, by their names in the figure."""
    shapes = {"OFDM": ("ofdm", 1), "OCDM": ("ocdm", 1)}
    shapes |= {f"GOCDM {m}×{_PAPR_LENGTH // m}": ("gocdm", m) for m in (2, 4, 8, 16, 32, 64)}
    return {
        name: load_scenario(
            "uwa", {"name": name, "seed": seed, "waveform.kind": kind, "waveform.m": m, "waveform.n": _PAPR_LENGTH // m}
        )
        for name, (kind, m) in shapes.items()
    }


def ber_plan(channel: str, seed: int) -> tuple[Scenario, list[Curve]]:
    """Each waveform under each of the paper's detectors, with none of our short cuts."""
    scenario = load_scenario(channel, {"seed": seed, "receiver.shortcuts": False})
    return scenario, [
        Curve(
            f"{kind.upper()}, {detector.upper()}",
            Setup.of(with_changes(scenario, {"waveform.kind": kind, "receiver.detector": detector})),
            EBN0S_DB,
        )
        for detector in _DETECTORS
        for kind in _WAVEFORMS
    ]


def draw_papr_figure(stem: Path, results: Mapping[str, PaprResult]) -> None:
    """At the symbol rate, as the paper has it, beside what an amplifier sees."""
    floor = min(float(share) for result in results.values() for share in result.papr_db)
    with figure(stem, columns=2) as (left, right):
        for axes, title, ccdfs in (
            (left, "At the symbol rate", [result.ccdf for result in results.values()]),
            (right, "4 times oversampled", [result.ccdf_oversampled for result in results.values()]),
        ):
            curves = [PaprCurve(name, ccdf.levels_db, ccdf.exceeded) for name, ccdf in zip(results, ccdfs, strict=True)]
            draw_papr(axes, curves, floor)
            axes.set(title=title, xlim=(0, 14))


def draw_ber_figure(stem: Path, result: BerResult) -> None:
    """A colour for each waveform and a dash for each detector."""
    curves = []
    for index, (label, points) in enumerate(result.curves().items()):
        dash, colour = divmod(index, len(_WAVEFORMS))
        ebn0s_db = [point.ebn0_db for point in points]
        curves.append(BerCurve(label, ebn0s_db, [p.ber for p in points], [p.ber_ci95 for p in points], colour, dash))
    first = next(iter(result.curves().values()))
    with figure(stem) as (axes,):
        draw_ber(axes, curves, [Bound("GOCDM's bound", ebn0s_db, [point.bound_ber or 0.0 for point in first])])
        axes.set_title(result.name.upper())
