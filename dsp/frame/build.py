"""The transmitter: a frame's samples from its format, seed and number."""

from dataclasses import dataclass

import numpy as np

from dsp.arrays import ComplexArray, FloatArray
from dsp.frame.header import Header, header_symbols
from dsp.frame.layout import GUARD, FrameFormat
from dsp.frame.payload import payload
from dsp.frame.pulse import shape
from dsp.frame.sequences import postamble, training_samples
from dsp.metrics.papr import papr_db


@dataclass(frozen=True, eq=False)
class TxFrame:
    """A frame at unit mean power, and the PAPR of each data block without its prefix: at the symbol rate, and as sent
    to the DAC."""

    samples: ComplexArray
    papr_db: FloatArray
    papr_dac_db: FloatArray


def build_frame(format: FrameFormat, seed: int, number: int, config: int = 0) -> TxFrame:
    """Frame `number`, marked as sent under configuration `config`. Frames are sent back to back."""
    waveform, training, oversample = format.waveform, format.training, format.oversample
    blocks = waveform.modulate(waveform.constellation.map(payload(format, seed, number)))
    header = header_symbols(Header.of(format, seed, number, config), training.header)
    guard = np.zeros(GUARD, np.complex64)
    start = [guard, training_samples(training.pilot), header[training.header - training.cp :], header]
    samples = shape(np.concatenate([*start, waveform.add_prefix(blocks).ravel(), postamble(number), guard]), oversample)
    at_symbol_rate = papr_db(blocks)
    if oversample == 1:
        return TxFrame(samples, at_symbol_rate, at_symbol_rate)
    data = samples[training.length * oversample : format.postamble_start * oversample].reshape(format.data_blocks, -1)
    return TxFrame(samples, at_symbol_rate, papr_db(data[:, waveform.cp * oversample :]))
