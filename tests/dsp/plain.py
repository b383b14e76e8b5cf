"""The paper's definitions and each detector, written densely in float64, for the kernels to be held to."""

import numpy as np
from scipy.special import softmax

from dsp import Paths


def theta(m, n):
    """The GDFnT's matrix, from its definition."""
    index = np.arange(n)
    phi = np.exp(-1j * np.pi / 4 + 1j * np.pi / n * (index - index[:, None] + n % 2 / 2) ** 2) / np.sqrt(n)
    return np.kron(phi, np.eye(m))


def demodulator(waveform):
    """The matrix from samples to symbols."""
    length, time = waveform.block_length, np.arange(waveform.block_length)
    dft = np.fft.fft(np.eye(length), norm="ortho")
    return {
        "gocdm": lambda: theta(waveform.m, waveform.n),
        "ocdm": lambda: theta(1, length),
        "sc": lambda: np.eye(length),
        "ofdm": lambda: dft,
        "otfs": lambda: np.kron(np.fft.fft(np.eye(waveform.n), norm="ortho"), np.eye(waveform.m)),
        "afdm": lambda: dft * np.exp(-2j * np.pi * waveform.afdm_slope / (2 * length) * time**2),
    }[waveform.kind]()


def time_channel(paths, length):
    """H = Σ h̃ Λ^(k + κ) Π^l."""
    time = np.arange(length)[:, None]
    return sum(
        gain * np.exp(2j * np.pi * doppler * (time - delay)) * np.roll(np.eye(length), int(delay), axis=0)
        for gain, delay, doppler in zip(paths.gain, paths.delay, paths.doppler, strict=True)
    )


def symbol_channel(waveform, paths):
    transform = demodulator(waveform)
    return transform @ time_channel(paths, waveform.block_length) @ transform.conj().T


def truncated(paths, length, reach):
    """Each path as the 2B + 1 whole-Doppler paths of the paper's expansion, and the power that leaves out."""
    rows, left_out = [], 0.0
    for gain, delay, doppler in zip(paths.gain, paths.delay, paths.doppler, strict=True):
        whole = round(doppler * length)
        fraction, b = doppler * length - whole, np.arange(-reach, reach + 1)
        share = (np.exp(2j * np.pi * fraction) - 1) / (np.exp(2j * np.pi * (fraction - b) / length) - 1) / length
        shifts = (whole + b) / length
        rows.append((gain * share * np.exp(2j * np.pi * (shifts - doppler) * delay), delay + 0 * b, shifts))
        left_out += abs(gain) ** 2 * (1 - np.sum(abs(share) ** 2))
    return Paths(*(np.concatenate(column) for column in zip(*rows, strict=True))), left_out


def mmse(channel, observed, noise):
    """The biased estimate, and each symbol's bias."""
    weights = np.linalg.solve(channel.conj().T @ channel + noise * np.eye(len(observed)), channel.conj().T)
    return weights @ observed, np.diag(weights @ channel).real


def message_passing(channel, observed, noise, points, damping=0.6, iterations=20, gamma=0.99, epsilon=0.2):
    """Algorithm 1, with a whole pmf on every edge. Returns the labels and the iterations run."""
    rows, columns = np.nonzero(abs(channel) > 1e-9)
    h, length = channel[rows, columns], len(observed)
    pmf = np.full((len(h), len(points)), 1 / len(points))
    best, labels = -1.0, None
    for iteration in range(1, iterations + 1):
        mean = h * (pmf @ points)
        variance = abs(h) ** 2 * (pmf @ abs(points) ** 2) - abs(mean) ** 2
        row_mean = np.bincount(rows, mean.real, length) + 1j * np.bincount(rows, mean.imag, length)
        others_variance = np.bincount(rows, variance, length)[rows] - variance + noise
        distance = (observed[rows] - (row_mean[rows] - mean))[:, None] - h[:, None] * points
        log_likelihood = -(abs(distance) ** 2) / others_variance[:, None]
        belief = np.zeros((length, len(points)))
        np.add.at(belief, columns, log_likelihood)
        pmf = damping * softmax(belief[columns] - log_likelihood, axis=1) + (1 - damping) * pmf
        eta = np.mean(softmax(belief, axis=1).max(axis=1) >= gamma)
        if eta > best:
            best, labels = eta, belief.argmax(axis=1)
        if eta == 1 or eta < best - epsilon:
            return labels, iteration
    return labels, iterations


def expectation_propagation(channel, observed, noise, points, damping=0.7, iterations=10):
    """With one variance a block and an exact linear step."""
    eigenvalues, vectors = np.linalg.eigh(channel.conj().T @ channel)
    matched, mean, variance = channel.conj().T @ observed / noise, np.zeros(len(observed)), 1.0
    for _ in range(iterations):
        spread = 1 / (eigenvalues / noise + 1 / variance)
        estimate = vectors @ (spread * (vectors.conj().T @ (matched + mean / variance)))
        weight = 1 / spread.mean() - 1 / variance
        extrinsic = (estimate / spread.mean() - mean / variance) / weight
        pmf = softmax(-weight * abs(extrinsic[:, None] - points) ** 2, axis=1)
        doubt = max(np.mean(pmf @ abs(points) ** 2 - abs(pmf @ points) ** 2), 1e-9)
        if doubt * weight < 1:
            new_variance = 1 / (1 / doubt - weight)
            mean = mean + damping * (new_variance * (pmf @ points / doubt - weight * extrinsic) - mean)
            variance += damping * (new_variance - variance)
    return pmf.argmax(axis=1)
