"""The postamble behind hundreds of echoes. No one path shows it, so it is sought after an equaliser."""

import numpy as np

from dsp.arrays import ComplexArray
from dsp.estimate.dense.estimator import FIRST_FITS, joined, sought_delays
from dsp.estimate.dense.response import Response, weights_of
from dsp.estimate.training import trainer
from dsp.fourier import fast_length, fft
from dsp.frame.layout import GUARD, PILOT_START, POSTAMBLE, PREAMBLE, FrameFormat
from dsp.frame.sequences import postamble, training_samples
from dsp.sync.sampler import SyncState, at_symbol_rate

_HEIGHT = 18.0
"""The correlation's power over that of unrelated symbols. They pass it once in 65 million delays."""
_FINER = 64
"""Delays tried for each symbol, and carriers for each turn over the pilot."""
_ROUNDS = 3
"""The pulses' roll-off is aliased, so a delay of part of a symbol is measured short. Each round leaves a quarter."""


def centred(raw: ComplexArray, sync: SyncState, format: FrameFormat) -> SyncState:
    """With the carrier of the strongest path. A mean over the paths is pulled aside by any that are false."""
    training, moved = format.training, sync._replace(start=sync.start + PILOT_START * sync.step)
    heard = joined(at_symbol_rate(raw, moved, format.oversample, training.pilot, 0), training.pilot)
    spectrum = fft(heard * training_samples(training.pilot)[PREAMBLE:].conj(), _FINER * training.pilot)
    return sync._replace(carrier=sync.carrier + float(np.fft.fftfreq(len(spectrum))[abs(spectrum).argmax()]))


def postamble_lag(raw: ComplexArray, sync: SyncState, format: FrameFormat, number: int, reach: int) -> float | None:
    """How many symbols after its time the postamble of frame `number` comes. None if it is not within `reach`."""
    training, lead = format.training, trainer(format.training).lead
    length, known = training.header_start + 2 * lead, slice(lead + PILOT_START, lead + training.header_start)
    heard = joined(at_symbol_rate(raw, sync, format.oversample, training.header_start, lead), length)
    sent, response = (
        np.pad(training_samples(training.pilot), (lead + GUARD, lead)),
        Response(sought_delays(training), length),
    )
    for _ in range(FIRST_FITS):
        residual = heard - response.output(sent)
        response.refit(sent, residual, weights_of(residual, known))
    size, margin = fast_length(2 * len(response.delays) + POSTAMBLE + 2 * reach), lead + reach
    impulse = np.zeros(size, np.complex64)
    impulse[response.delays] = response.taps
    spectrum = fft(impulse)
    equaliser = spectrum.conj() / (abs(spectrum) ** 2 + np.mean(abs(residual[known]) ** 2) + 1e-20)
    trials, lag = np.arange(-reach * _FINER, reach * _FINER + 1), 0.0
    for _ in range(_ROUNDS if format.oversample > 1 else 1):
        moved = sync._replace(start=sync.start + (format.postamble_start + lag) * sync.step)
        heard = joined(at_symbol_rate(raw, moved, format.oversample, POSTAMBLE, margin), POSTAMBLE + 2 * margin)
        equalised = fft(heard, size) * equaliser
        products = np.fft.fftshift(equalised * fft(np.pad(postamble(number), (margin, 0)), size).conj())
        heights = abs(np.fft.ifft(products, size * _FINER)[trials] * _FINER) ** 2
        if not heights.max() > _HEIGHT * np.sum(abs(np.fft.ifft(equalised)[margin : margin + POSTAMBLE]) ** 2):
            return None
        lag, trials = lag + trials[heights.argmax()] / _FINER, np.arange(-_FINER, _FINER + 1)
    return lag
