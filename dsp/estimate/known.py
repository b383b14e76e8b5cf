"""What RX knows of a frame's samples before it detects any data."""

from functools import lru_cache

from dsp.frame.header import Header, header_samples
from dsp.frame.layout import GUARD, FrameFormat
from dsp.frame.pilots import pilots
from dsp.frame.sequences import postamble, training_samples
from dsp.kernels.functions import Signal, put, zeros


@lru_cache(maxsize=2)
def _in_every_frame(format: FrameFormat, lead: int) -> Signal:
    signal, waveform = zeros(2, format.length + 2 * lead), format.waveform
    put(signal, lead + GUARD, training_samples(format.training.pilot))
    if format.pilots:
        put(
            signal,
            lead + format.training.length,
            waveform.add_prefix(waveform.modulate(pilots(format).prior.mean)).ravel(),
        )
    return signal


def known_signal(header: Header, format: FrameFormat, lead: int) -> Signal:
    """The preamble, pilot, header, the data blocks' pilots and the postamble, with `lead` zeros at each end."""
    training, signal = format.training, _in_every_frame(format, lead).copy()
    put(signal, lead + training.header_start, header_samples(header, training))
    put(signal, lead + format.postamble_start, postamble(header.number))
    return signal
