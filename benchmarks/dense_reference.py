"""Makes tests/testbed/simulation/reference_ber.csv: the paper's two channels, by dense matrices in double precision.

    python benchmarks/dense_reference.py > tests/testbed/simulation/reference_ber.csv

It imports nothing from the testbed, so that a mistake there cannot hide here. Symbols are QPSK, the paths are known and
drawn anew for each block, and y = Θ H Θᴴ x + noise. `mmse` and `ep` use that matrix and `mp` the truncated one. `bound`
is the matched-filter bound.
"""

import argparse
import csv
import sys
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, ndtr

LEVEL = np.sqrt(0.5)
"""Of QPSK, on each axis."""
SUREST_LLR = 40
"""Double precision cannot tell a surer bit from a certain one."""
MP_DAMPING, MP_ITERATIONS, GAMMA, EPSILON = 0.6, 20, 0.99, 0.2
EP_DAMPING, EP_ITERATIONS, MOST_DIVERGENCE = 0.7, 10, 0.9

CURVES = {
    "gocdm": {"mmse": (6.0, 10.0, 14.0), "mp": (6.0, 10.0), "ep": (6.0, 10.0), "bound": (6.0, 10.0)},
    "ocdm": {"mp": (10.0,), "ep": (10.0,), "bound": (6.0, 10.0)},
    "ofdm": {"mmse": (6.0, 10.0, 14.0), "ep": (10.0,)},
    "otfs": {"ep": (10.0,), "bound": (10.0,)},
    "afdm": {"ep": (10.0,), "bound": (10.0,)},
}
"""For each waveform and detector, the Eb/N0s in dB."""


@dataclass(frozen=True)
class Link:
    m: int
    n: int
    prefix: int
    doppler: float  # the greatest shift, in cycles a sample
    doppler_taps: int  # B
    delays: tuple[int, ...]
    powers_db: tuple[float, ...]

    @property
    def length(self) -> int:
        return self.m * self.n


LINKS = {
    "uwa": Link(
        m=8,
        n=16,
        prefix=48,
        doppler=177.8 / 3200,
        doppler_taps=10,
        delays=(0, 2, 4, 7, 22, 24, 26, 42, 44, 47),
        powers_db=(0, -0.6, -1.0, -1.3, -2.8, -4.2, -3.5, -6.2, -7.3, -8.1),
    ),
    "eva": Link(
        m=8,
        n=32,
        prefix=40,
        doppler=2315 / 15.36e6,
        doppler_taps=5,
        delays=(0, 0, 2, 5, 6, 11, 17, 27, 39),
        powers_db=(0, -1.5, -1.4, -3.6, -0.6, -9.1, -7.0, -12.0, -16.9),
    ),
}


def fourier(size: int) -> np.ndarray:
    return np.exp(-2j * np.pi * np.outer(range(size), range(size)) / size) / np.sqrt(size)


def fresnel(size: int) -> np.ndarray:
    """For an even size."""
    return np.exp(1j * np.pi * (np.subtract.outer(range(size), range(size)) ** 2 / size - 1 / 4)) / np.sqrt(size)


def demodulators(link: Link) -> dict[str, np.ndarray]:
    """Θ for each waveform. AFDM's chirp is the steepest that leaves room for every delay of the prefix."""
    length = link.length
    chirp = np.exp(-1j * np.pi * (length // (link.prefix + 1)) * np.arange(length) ** 2 / length)
    return {
        "gocdm": np.kron(fresnel(link.n), np.eye(link.m)),
        "ocdm": fresnel(length),
        "ofdm": fourier(length),
        "otfs": np.kron(fourier(link.n), np.eye(link.m)),
        "afdm": fourier(length) * chirp,
    }


def complex_normal(rng: np.random.Generator, size: int) -> np.ndarray:
    return LEVEL * (rng.standard_normal(size) + 1j * rng.standard_normal(size))


def draw_channel(link: Link, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """H in the time domain: whole, and with only the 2B + 1 Doppler bins nearest to each path."""
    length, time, powers = link.length, np.arange(link.length), 10 ** (np.array(link.powers_db) / 10)
    gains = complex_normal(rng, len(powers)) * np.sqrt(powers / powers.sum())
    shifts = link.doppler * np.cos(rng.uniform(-np.pi / 2, np.pi / 2, len(powers)))
    whole, truncated = np.zeros((2, length, length), complex)
    for gain, delay, shift in zip(gains, link.delays, shifts, strict=True):
        tap = gain * np.exp(2j * np.pi * shift * (time - delay))
        is_kept = (time - round(shift * length) + link.doppler_taps) % length <= 2 * link.doppler_taps
        whole[time, time - delay] += tap
        truncated[time, time - delay] += np.fft.ifft(np.fft.fft(tap) * is_kept)
    return whole, truncated


def qpsk_mean(scaled: np.ndarray) -> np.ndarray:
    """The posterior mean of a symbol, from its estimate over that estimate's error variance."""
    odds = np.exp(np.clip(4 * LEVEL * scaled.view(float), -SUREST_LLR, SUREST_LLR))
    return (LEVEL - 2 * LEVEL / (odds + 1)).view(complex)


def expectation_propagation(
    matched: np.ndarray, vectors: np.ndarray, values: np.ndarray, noise: float, iterations: int
) -> np.ndarray:
    """For the channel G, with Gᴴ G = V diag(values) Vᴴ and `matched` = Vᴴ Gᴴ y. One iteration is MMSE."""
    mean, variance, shares = np.zeros_like(matched), 1.0, abs(vectors) ** 2
    for _ in range(iterations):
        inverse = 1 / (variance * values + noise)
        gain = shares @ (values * inverse)
        estimate = mean + vectors @ (inverse * (matched - values * (mean.conj() @ vectors).conj())) / gain
        error = 1 / gain - variance
        posterior = qpsk_mean(estimate / error)
        spread = np.maximum(1 - abs(posterior) ** 2, 1e-12)
        slope = np.mean(spread / error)
        divergence = min(slope, MOST_DIVERGENCE)
        own = np.minimum(divergence, 1 / error)  # a symbol in a deep fade must not pass its noise on
        mean += EP_DAMPING * ((posterior - own * estimate) / (1 - own) - mean)
        variance += EP_DAMPING * (spread.mean() * divergence / slope / (1 - divergence) - variance)
    return estimate


def message_passing(channel: np.ndarray, observed: np.ndarray, noise: float) -> np.ndarray:
    """The paper's Algorithm 1. A QPSK pmf enters a message only by its mean, which fixes its variance."""
    length = len(observed)
    first_column = np.flatnonzero(abs(channel[:, 0]) > 1e-12)
    rows = (first_column[:, None] + np.arange(length)) % length  # (edges of a symbol, symbols): cyclic diagonals
    h = channel[rows, np.arange(length)]
    assert np.isclose(np.linalg.norm(h), np.linalg.norm(channel))
    by_row = (np.arange(length) - first_column[:, None]) % length + length * np.arange(len(h))[:, None]
    power, means, best = abs(h) ** 2, np.zeros_like(h), -1.0
    for _ in range(MP_ITERATIONS):
        heard = h * means
        unsure = power - heard.real**2 - heard.imag**2
        residual, spread = observed - heard.take(by_row).sum(axis=0), noise + unsure.take(by_row).sum(axis=0)
        evidence = h.conj() * (residual[rows] + heard) * (1 / (spread[rows] - unsure))
        belief = evidence.sum(axis=0)
        means += MP_DAMPING * (qpsk_mean(belief - evidence) - means)
        eta = np.mean(expit(4 * LEVEL * abs(belief.real)) * expit(4 * LEVEL * abs(belief.imag)) >= GAMMA)
        if eta > best:
            best, decided = eta, belief
        if eta == 1 or eta < best - EPSILON:
            break
    return decided


def block_bers(link: Link, thetas: dict[str, np.ndarray], rng: np.random.Generator) -> dict[tuple, float]:
    """One block's BER, by waveform, Eb/N0 and detector."""
    whole, truncated = draw_channel(link, rng)
    sent = LEVEL * rng.choice([-1.0, 1.0], 2 * link.length).view(complex)
    unit_noise, left_out = complex_normal(rng, link.length), np.linalg.norm(whole - truncated) ** 2 / link.length
    values, time_vectors = np.linalg.eigh(whole.conj().T @ whole)
    bers = {}
    for waveform, theta in thetas.items():
        vectors, faded = theta @ time_vectors, whole @ (sent.conj() @ theta).conj()
        sparse = theta @ truncated @ theta.conj().T if "mp" in CURVES[waveform] else None
        for detector, levels in CURVES[waveform].items():
            for ebn0_db in levels:
                noise = (link.length + link.prefix) / link.length / 2 / 10 ** (ebn0_db / 10)
                received = faded + np.sqrt(noise) * unit_noise
                if detector == "bound":
                    bers[waveform, ebn0_db, detector] = ndtr(-np.sqrt(abs(vectors) ** 2 @ values / noise)).mean()
                    continue
                if detector == "mp":
                    decided = message_passing(sparse, theta @ received, noise + left_out)
                else:
                    matched = (received.conj() @ whole @ time_vectors).conj()
                    iterations = EP_ITERATIONS if detector == "ep" else 1
                    decided = expectation_propagation(matched, vectors, values, noise, iterations)
                bers[waveform, ebn0_db, detector] = np.mean(decided.view(float) * sent.view(float) <= 0)
    return bers


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--blocks", type=int, default=3000)
    blocks, table = parser.parse_args().blocks, csv.writer(sys.stdout, lineterminator="\n")
    table.writerow(["channel", "waveform", "m", "n", "ebn0_db", "detector", "ber", "standard_error", "blocks"])
    for name, link in LINKS.items():
        rng, thetas, found = np.random.default_rng(0), demodulators(link), defaultdict(list)
        for _ in range(blocks):
            for case, ber in block_bers(link, thetas, rng).items():
                found[case].append(ber)
        for (waveform, ebn0_db, detector), bers in found.items():
            shape = (link.m, link.n) if waveform in ("gocdm", "otfs") else (1, link.length)
            error = np.std(bers, ddof=1) / np.sqrt(blocks)
            table.writerow([name, waveform, *shape, ebn0_db, detector, f"{np.mean(bers):.2e}", f"{error:.1e}", blocks])


if __name__ == "__main__":
    main()
