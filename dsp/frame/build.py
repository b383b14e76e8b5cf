"""The transmitter: a frame's samples from its format, seed and number."""

from dataclasses import dataclass

import numpy as np

from dsp.arrays import ComplexArray, FloatArray
from dsp.frame.header import Header, header_samples
from dsp.frame.layout import GUARD, FrameFormat
from dsp.frame.payload import encoded, payload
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


def build_frame(
    format: FrameFormat, seed: int, number: int, config: int = 0, messages: np.ndarray | None = None
) -> TxFrame:
    """Frame `number`, marked as sent under configuration `config`. Frames are sent back to back.

    A format that `has_payload` needs `messages`, as bits (codewords, message_bits).
    """
    if messages is not None and not format.has_payload:
        raise ValueError("only a format with has_payload carries messages of your own")
    labels = payload(format, seed, number) if messages is None else encoded(format, messages)
    waveform, training, oversample = format.waveform, format.training, format.oversample
    blocks = waveform.modulate(waveform.constellation.map(labels))
    headers = header_samples(Header.of(format, seed, number, config), training)
    guard = np.zeros(GUARD, np.complex64)
    start = [guard, training_samples(training.pilot), headers]
    samples = shape(np.concatenate([*start, waveform.add_prefix(blocks).ravel(), postamble(number), guard]), oversample)
    at_symbol_rate = papr_db(blocks)
    if oversample == 1:
        return TxFrame(samples, at_symbol_rate, at_symbol_rate)
    data = samples[training.length * oversample : format.postamble_start * oversample].reshape(format.data_blocks, -1)
    return TxFrame(samples, at_symbol_rate, papr_db(data[:, waveform.cp * oversample :]))
