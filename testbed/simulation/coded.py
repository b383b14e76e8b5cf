"""Monte Carlo with a code: whole frames, through the paths that the link would give the same frames."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dsp.arrays import ComplexArray, Labels
from dsp.channel.blocks import taps, through_taps
from dsp.coding.frame_code import FrameCode, frame_code
from dsp.constellations import bit_errors
from dsp.frame.layout import FrameFormat
from dsp.paths import Paths
from dsp.prior import Prior
from testbed.simulation.counts import Counts
from testbed.simulation.engines import Job
from testbed.simulation.setup import Setup

_STREAM = 0x636F6465  # keeps these draws apart from others made with the same seed


def block_paths(setup: Setup, format: FrameFormat, number: int) -> Paths:
    """The paths (data_blocks, P) of frame `number`. Ideal timing puts each block's start on its first arrival."""
    paths = setup.channel.paths(setup.seed, number, format.length)
    starts = format.training.length + format.waveform.cp + format.block_span * np.arange(format.data_blocks)
    gain = paths.gain * np.exp(2j * np.pi * (paths.doppler * starts[:, None] % 1))
    return Paths(*np.broadcast_arrays(gain, paths.delay - paths.delay.min(), paths.doppler))


class _Frame:
    """One frame of random messages as it arrives, before the noise is scaled and added."""

    def __init__(self, setup: Setup, format: FrameFormat, number: int) -> None:
        self._setup, self._format, waveform = setup, format, setup.waveform
        for_noise, for_bits = np.random.default_rng([setup.seed, _STREAM, number]).spawn(2)
        shape = format.data_blocks, waveform.block_length
        self._labels = np.zeros(shape, np.uint8)
        self._pilots = setup.pilots.insert(self._labels, 0) if setup.pilots else Prior.none(*shape)
        self._is_data = ~self._pilots.known
        self._code: FrameCode = frame_code(format.coding, waveform.constellation, int(self._is_data.sum()))
        self._messages = for_bits.integers(2, size=(format.codewords, format.message_bits), dtype=np.uint8)
        self._labels[self._is_data] = self._code.encode(self._messages)
        self._paths = block_paths(setup, format, number)
        points = len(waveform.constellation.points)
        self._faded = self._through_paths(
            for_bits.integers(points, size=(setup.earlier_blocks, shape[1]), dtype=np.uint8)
        )
        self._noise = for_noise.standard_normal((shape[0], 2 * shape[1]), np.float32).view(np.complex64)

    def _through_paths(self, earlier: Labels) -> ComplexArray:
        """`earlier` are random blocks that stand for the frame's start, which an echo past the prefix brings in."""
        waveform, span, paths = self._setup.waveform, self._format.block_span, self._paths
        stream = waveform.add_prefix(waveform.modulate(waveform.constellation.map(np.vstack([earlier, self._labels]))))
        sent, size = sliding_window_view(stream.ravel(), (len(earlier) + 1) * span)[::span], self._setup.batch_blocks
        faded = []
        for rows in (slice(at, at + size) for at in range(0, len(sent), size)):
            gains = taps(Paths(paths.gain[rows], paths.delay[rows], paths.doppler[rows]), waveform.block_length)
            faded.append(through_taps(sent[rows], gains))
        return np.concatenate(faded)

    def receive(self, noise_variance: float, counts: Counts) -> None:
        """Detect and decode in turns, and add the outcome to `counts`."""
        from dsp.coding.frame_decoder import FrameDecoder  # Numba, which a cluster's client does without
        from dsp.detect.detector import detect_symbols

        setup, is_data, decoder = self._setup, self._is_data, FrameDecoder(self._code)
        received = self._faded + self._noise * (noise_variance / 2) ** 0.5
        noise_variance += setup.interference
        detect = partial(detect_symbols, setup.waveform, received, self._paths, noise_variance, setup.detector)
        first = detection = detect(self._pilots)
        prior = Prior(self._pilots.mean.copy(), self._pilots.variance.copy())
        while True:
            decoded = decoder.step(detection.symbols[is_data], detection.variances[is_data])
            if decoder.is_done:
                break
            feedback = decoder.extrinsic()
            prior.mean[is_data], prior.variance[is_data] = feedback.mean, feedback.variance
            detection = detect(prior)

        is_wrong = decoded.messages != self._messages
        counts.raw.add(setup.block_bits, bit_errors(self._labels, np.where(is_data, first.labels, self._labels)))
        counts.decoded.add(is_wrong.size, int(is_wrong.sum()))
        counts.codewords.add(len(is_wrong), int((is_wrong.any(axis=1) | ~decoded.crc_ok).sum()))
        counts.iterations += int(first.iterations.sum())
        counts.passes += decoded.passes


def run_frames(setup: Setup, ebn0s_db: tuple[float, ...], numbers: range) -> list[Counts]:
    """The frames with these numbers, at each Eb/N0.

    Paths and noise depend on neither the waveform's kind, the constellation, the detector, the code nor Eb/N0.
    """
    format, results = setup.coded_format, [Counts() for _ in ebn0s_db]
    assert format is not None
    for number in numbers:
        frame = _Frame(setup, format, number)
        for ebn0_db, counts in zip(ebn0s_db, results, strict=True):
            frame.receive(format.noise_variance(ebn0_db), counts)
    return results


def frame_jobs(setup: Setup, ebn0s_db: tuple[float, ...], blocks: int) -> Iterator[Job[list[Counts]]]:
    """Jobs that together run the fewest frames that hold `blocks` blocks."""
    frame_blocks = setup.whole_frames(1)
    frames, size = range(setup.whole_frames(blocks) // frame_blocks), max(1, setup.batch_blocks // frame_blocks)
    for first in frames[::size]:
        yield partial(run_frames, setup, ebn0s_db, frames[first : first + size])
