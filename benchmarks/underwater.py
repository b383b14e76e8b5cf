"""The receiver under wideband Doppler, and what the paper's narrowband model hides. Prints Markdown tables.

python benchmarks/underwater.py speeds|changes|paper|known [--bursts N]
"""

import argparse
from dataclasses import replace

import numpy as np
from moving_source import CARRIER_HZ, FORMAT, SOUND_M_S, SYMBOL_RATE_HZ, Counts, Motion, trial

from dsp import Channel, DetectorSettings, Prior
from dsp.arrays import ComplexArray, FloatArray
from dsp.channel.profiles import PROFILES
from dsp.detect.detector import detect
from dsp.detect.evidence import decide
from dsp.frame.pulse import matched_response

PAPER_M_S = 40 / 3.6
_UWA = PROFILES["uwa"]
_DELAYS_S, _POWERS = np.array(_UWA.delays) * _UWA.delay_unit_s, 10 ** (np.array(_UWA.powers_db) / 10)
_TAILS = 4
"""Symbols to each side of a path that its pulse is followed for."""


def print_row(*labels: object, counts: Counts) -> None:
    ber = f"{counts.ber:.1e}" if counts.ber else "no errors"
    snr_db = np.median([frame.snr_db for frame in counts.frames])
    cells = *labels, ber, f"{counts.missed} of {counts.sent}", counts.flagged, f"{snr_db:.1f}"
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_head(*labels: str) -> None:
    cells = *labels, "BER", "Frames missed", "Flagged", "SNR found, dB"
    print("|", " | ".join(cells), "|\n" + "|---" * len(cells) + "|")


def speeds(bursts: int, rng: np.random.Generator) -> None:
    print_head("Speed, m/s")
    for speed_m_s in (-11, -5, -0.5, 0, 0.5, 5, 11):
        print_row(speed_m_s, counts=trial([Motion.three_paths(speed_m_s, rng) for _ in range(bursts)], 4, rng))


def changes(bursts: int, rng: np.random.Generator) -> None:
    print_head("Motion")
    cases: dict[str, tuple[float, dict[str, float]]] = {
        **{f"From −4 m/s, gaining {a} m/s a second": (-4, {"acceleration_m_s2": a}) for a in (0.1, 1, 2)},
        **{f"3 m/s, and a swell of ±{v} m/s every 5 s": (3, {"swell_m_s": v}) for v in (0.5, 2, 4)},
        **{f"11 m/s, with paths {share:.0%} apart": (11, {"spread": share}) for share in (0.2, 0.4)},
    }
    for label, (speed_m_s, more) in cases.items():
        print_row(label, counts=trial([Motion.three_paths(speed_m_s, rng, **more) for _ in range(bursts)], 2, rng))


def papers_motion(speed_m_s: float, rng: np.random.Generator) -> Motion:
    """The paper's ten Rayleigh paths, from angles within ±π/2."""
    gains = np.sqrt(_POWERS / _POWERS.sum() / 2) * (rng.standard_normal((len(_POWERS), 2)) @ [1, 1j])
    return Motion(gains, _DELAYS_S, speed_m_s * np.cos(np.pi * (rng.random(len(gains)) - 0.5)))


def paper(bursts: int, rng: np.random.Generator) -> None:
    print_head("Paths' speeds, m/s", "Blocks a frame")
    for speed_m_s, blocks in ((1, 32), (2, 32), (4, 32), (4, 8), (PAPER_M_S, 32), (PAPER_M_S, 4)):
        motions = [papers_motion(speed_m_s, rng) for _ in range(2 * bursts)]
        counts = trial(motions, 1, rng, format=replace(FORMAT, data_blocks=blocks))
        print_row(f"0 to {speed_m_s:.3g}", blocks, counts=counts)


def block_taps(motion: Motion, drifts: FloatArray) -> tuple[FloatArray, ComplexArray]:
    """Delays and gains (taps, K) of one block. Each path is at its whole delay in the middle, and `drifts` from it by
    so many symbols a symbol."""
    time = np.arange(FORMAT.waveform.block_length) - FORMAT.waveform.block_length / 2
    whole = np.rint(motion.delays_s * SYMBOL_RATE_HZ)
    delays = np.arange(-_TAILS, whole.max() + _TAILS + 1)
    shifts = motion.speeds_m_s / SOUND_M_S * CARRIER_HZ / SYMBOL_RATE_HZ
    gains = motion.gains[:, None] * np.exp(2j * np.pi * shifts[:, None] * time)
    apart = delays[:, None, None] - (whole[:, None] - drifts[:, None] * time)
    return delays, (np.where(abs(apart) < _TAILS, matched_response(apart), 0) * gains).sum(axis=1)


def errors_in_a_block(ebn0_db: float, rng: np.random.Generator) -> list[int]:
    """With the same paths, symbols and noise for each column of `known`."""
    waveform, motion = FORMAT.waveform, papers_motion(PAPER_M_S, rng)
    length, scales, noise_variance = (
        waveform.block_length,
        motion.speeds_m_s / SOUND_M_S,
        waveform.noise_variance(ebn0_db),
    )
    common = np.average(scales, weights=abs(motion.gains) ** 2)
    labels, prior = rng.integers(4, size=(1, length), dtype=np.uint8), Prior.none(1, length)
    sent = waveform.modulate(waveform.constellation.map(labels))[0]
    noise = np.sqrt(noise_variance / 2) * (rng.standard_normal((length, 2)) @ [1, 1j])

    def channel(drifts: FloatArray) -> Channel:
        delays, gains = block_taps(motion, drifts)
        heard = abs(gains).max(axis=1) > 1e-5
        return Channel.of_gains(delays[heard], gains[None, heard], np.array([noise_variance]))

    narrow, wide, resampled = channel(0 * scales), channel(scales), channel(scales - common)
    errors = []
    for true, assumed in ((narrow, narrow), (wide, narrow), (resampled, narrow), (wide, wide)):
        matrix = true.matrix(0)
        misfit = np.sum(abs(matrix - assumed.matrix(0)) ** 2) / length  # which the detector is told, as noise
        told = replace(assumed, noise_variance=np.array([noise_variance + misfit]))
        evidence = detect(
            (matrix @ sent + noise)[None].astype(np.complex64), told, waveform, prior, DetectorSettings("ep")
        )
        errors.append(int(np.bitwise_count(decide(evidence, prior, waveform.constellation) ^ labels).sum()))
    return errors


def known(bursts: int, rng: np.random.Generator) -> None:
    """Lone blocks with known paths, as in the paper's own simulation."""
    print(
        "| Eb/N0 | Narrowband channel | Wideband, taken as narrowband | The same, resampled | Wideband, known exactly |"
    )
    print("|---" * 5 + "|")
    for ebn0_db in (6, 10, 14):
        blocks = 100 * bursts
        errors = np.sum([errors_in_a_block(ebn0_db, rng) for _ in range(blocks)], axis=0)
        cells = (f"{count / blocks / FORMAT.waveform.block_length / 2:.1e} ({count})" for count in errors)
        print(f"| {ebn0_db} dB |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    tables = {table.__name__: table for table in (speeds, changes, paper, known)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=tables)
    parser.add_argument("--bursts", type=int, default=25, help="for each row, each through new paths")
    arguments = parser.parse_args()
    tables[arguments.table](arguments.bursts, np.random.default_rng(0))
