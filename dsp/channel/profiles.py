"""Power-delay profiles: the GOCDM paper's two, and those of 3GPP.

UWA and EVA are from the tables of arXiv 2409.00402. EPA and ETU are 3GPP TS 36.104 annex B.2, as tabulated in srsRAN 4G
(lib/src/phy/channel/fading.c), which agrees on EVA. TDL-A to TDL-C are 3GPP TR 38.901 section 7.7.2, as tabulated in
Sionna (channel/tr38901/models).
"""

from dataclasses import dataclass

RADIO_WAVE_SPEED_M_S = 3e8
"""Rounded as in the paper, whose 500 km/h at 5 GHz gives 2315 Hz."""


def max_doppler_hz(speed_kmh: float, carrier_hz: float, wave_speed_m_s: float = RADIO_WAVE_SPEED_M_S) -> float:
    """The shift of a path that arrives head on.

    >>> round(max_doppler_hz(40, 24e3, 1500), 1)
    177.8
    """
    return speed_kmh / 3.6 * carrier_hz / wave_speed_m_s


@dataclass(frozen=True)
class Profile:
    """Paths' delays and relative mean powers.

    `delays` are in units of `delay_unit_s`, or of the user's rms delay spread where that is None. The gains of a
    `rayleigh` profile are complex Gaussian; the others are fixed and have no Doppler shift.
    """

    description: str
    delays: tuple[float, ...]
    powers_db: tuple[float, ...]
    delay_unit_s: float | None
    rayleigh: bool = True


# fmt: off
PROFILES = {
    "awgn": Profile("One fixed path: noise only", (0,), (0,), 1.0, rayleigh=False),
    "eva": Profile(
        "3GPP Extended Vehicular A, the paper's radio channel",
        (0, 30, 150, 310, 370, 710, 1090, 1730, 2510),
        (0, -1.5, -1.4, -3.6, -0.6, -9.1, -7.0, -12.0, -16.9),
        1e-9,
    ),
    "uwa": Profile(
        "The paper's underwater acoustic channel",
        (0, 0.6, 1.3, 2.2, 6.9, 7.5, 8.1, 13.1, 13.8, 14.7),
        (0, -0.6, -1.0, -1.3, -2.8, -4.2, -3.5, -6.2, -7.3, -8.1),
        1e-3,
    ),
    "epa": Profile(
        "3GPP Extended Pedestrian A",
        (0, 30, 70, 90, 110, 190, 410),
        (0, -1.0, -2.0, -3.0, -8.0, -17.2, -20.8),
        1e-9,
    ),
    "etu": Profile(
        "3GPP Extended Typical Urban",
        (0, 50, 120, 200, 230, 500, 1600, 2300, 5000),
        (-1.0, -1.0, -1.0, 0, 0, 0, -3.0, -5.0, -7.0),
        1e-9,
    ),
    "tdl-a": Profile(
        "3GPP TDL-A, scaled to a delay spread",
        (0, 0.3819, 0.4025, 0.5868, 0.4610, 0.5375, 0.6708, 0.5750, 0.7618, 1.5375, 1.8978, 2.2242,
         2.1718, 2.4942, 2.5119, 3.0582, 4.0810, 4.4579, 4.5695, 4.7966, 5.0066, 5.3043, 9.6586),
        (-13.4, 0, -2.2, -4.0, -6.0, -8.2, -9.9, -10.5, -7.5, -15.9, -6.6, -16.7,
         -12.4, -15.2, -10.8, -11.3, -12.7, -16.2, -18.3, -18.9, -16.6, -19.9, -29.7),
        None,
    ),
    "tdl-b": Profile(
        "3GPP TDL-B, scaled to a delay spread",
        (0, 0.1072, 0.2155, 0.2095, 0.2870, 0.2986, 0.3752, 0.5055, 0.3681, 0.3697, 0.5700, 0.5283,
         1.1021, 1.2756, 1.5474, 1.7842, 2.0169, 2.8294, 3.0219, 3.6187, 4.1067, 4.2790, 4.7834),
        (0, -2.2, -4.0, -3.2, -9.8, -1.2, -3.4, -5.2, -7.6, -3.0, -8.9, -9.0,
         -4.8, -5.7, -7.5, -1.9, -7.6, -12.2, -9.8, -11.4, -14.9, -9.2, -11.3),
        None,
    ),
    "tdl-c": Profile(
        "3GPP TDL-C, scaled to a delay spread",
        (0, 0.2099, 0.2219, 0.2329, 0.2176, 0.6366, 0.6448, 0.6560, 0.6584, 0.7935, 0.8213, 0.9336,
         1.2285, 1.3083, 2.1704, 2.7105, 4.2589, 4.6003, 5.4902, 5.6077, 6.3065, 6.6374, 7.0427, 8.6523),
        (-4.4, -1.2, -3.5, -5.2, -2.5, 0, -2.2, -3.9, -7.4, -7.1, -10.7, -11.1,
         -5.1, -6.8, -8.7, -13.2, -13.9, -13.9, -15.8, -17.1, -16.0, -15.7, -21.6, -22.8),
        None,
    ),
}
# fmt: on
