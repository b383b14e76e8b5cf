"""Users' detectors and estimators in the receiver."""

import pickle
import threading

import numpy as np
import pytest

import dsp
from dsp import DetectorSettings, Paths, Waveform
from dsp.frame.build import build_frame
from dsp.frame.layout import FrameFormat
from dsp.frame.payload import payload
from dsp.frame.pilots import pilots
from dsp.receive.receiver import Receiver
from dsp.receive.results import ReceivedFrame
from dsp.settings import FRAMES_IN_HAND, EstimatorSettings, ReceiverSettings
from tests.dsp.receive.link import THREE_PATHS, Link, ber, flagged, numbers

pytestmark = pytest.mark.usefixtures("own_plugins")

SHORT = FrameFormat(data_blocks=4, pilot_fraction=0.125)
DIRECT = Paths(np.ones(1, complex), np.zeros(1), np.zeros(1))


def one_tap(blocks, channel, waveform, prior):
    tap = abs(channel.gains[0]).sum(axis=1).argmax()
    sent = np.roll(blocks / channel.gains[:, tap], -channel.delays[tap], axis=1)
    return waveform.demodulate(sent), np.ones(blocks.shape) * channel.noise_variance[:, None]


def receive(link, frames=1, detector="ep", estimator="wiener", **keys):
    settings = ReceiverSettings(DetectorSettings(detector), estimator=EstimatorSettings(estimator))
    with Receiver(link.format, settings, **keys) as receiver:
        return receiver.push(link.samples(frames)) + receiver.flush()


def test_the_scored_decisions_are_the_plugins():
    dsp.register_detector("mine", one_tap)
    dsp.register_detector("wrong", lambda *given: (-one_tap(*given)[0], one_tap(*given)[1]))
    assert ber(receive(Link(SHORT, DIRECT, 20), detector="mine")) == 0
    assert ber(receive(Link(SHORT, DIRECT, 20), detector="wrong")) == 1


def test_a_detector_is_told_the_pilots_and_nothing_more_and_cannot_spoil_them():
    seen = []

    @dsp.register_detector("mine")
    def mine(blocks, channel, waveform, prior):
        seen.append((prior.mean.copy(), threading.current_thread()))
        symbols, variances = one_tap(blocks, channel, waveform, prior)
        symbols[prior.known] = np.nan
        prior.mean[...] = blocks[...] = 0
        return symbols, variances

    assert ber(receive(Link(SHORT, DIRECT, 20), 2, "mine")) == 0
    assert len(seen) == 2
    for mean, thread in seen:
        assert np.count_nonzero(mean) == 4 * 32
        np.testing.assert_array_equal(mean, pilots(SHORT).prior.mean)
        assert thread is threading.current_thread()


@pytest.mark.parametrize(
    ("result", "cause"),
    [
        (lambda x: x, r"must return \(symbols, variances\), not ndarray"),
        (lambda x: (x[:, 1:], abs(x)), r"symbols of shape \(4, 255\), not \(4, 256\)"),
        (lambda x: (x, 0.1), r"variances of shape \(\), not \(4, 256\)"),
        (lambda x: (x * np.nan, abs(x)), "NaN in its symbols"),
        (lambda x: (x, abs(x) * np.nan), "NaN in its variances"),
        (lambda x: (x, -abs(x)), "negative variances"),
        (lambda x: (x, 1j + abs(x)), "complex variances"),
    ],
)
def test_a_detectors_mistake_is_named(result, cause):
    dsp.register_detector("mine", lambda blocks, channel, waveform, prior: result(blocks))
    with pytest.raises(dsp.PluginError, match=f"detector 'mine' .*{cause}"):
        receive(Link(SHORT), detector="mine")


@pytest.mark.parametrize("keys", [{}, {"workers": 2}, {"may_skip": True}])
def test_an_exception_comes_with_the_users_own_frames_alone(keys):
    dsp.register_detector("mine", lambda blocks, channel, waveform, prior: {}["missing"])
    with pytest.raises(dsp.PluginError, match="detector 'mine' raised KeyError: 'missing'") as raised:
        receive(Link(SHORT), detector="mine", **keys)
    text = pickle.loads(pickle.dumps(raised.value)).user_traceback
    assert text.count("File ") == 1
    assert __file__ in text


def test_frames_that_a_slow_detector_has_no_time_for_are_skipped_whole():
    format, begun, released = FrameFormat(data_blocks=1), threading.Event(), threading.Event()

    @dsp.register_detector("slow")
    def slow(*given):
        begun.set()
        released.wait()
        return one_tap(*given)

    count = FRAMES_IN_HAND + 10
    sent = [build_frame(format, 1, number).samples for number in range(count)]
    with Receiver(format, ReceiverSettings(DetectorSettings("slow")), may_skip=True) as receiver:
        try:
            frames = receiver.push(np.concatenate(sent[:5]))
            begun.wait()
            frames += receiver.push(np.concatenate([*sent[5:], np.zeros(2000)]))
        finally:
            released.set()
        while len(frames) < count:
            frames += receiver.push(np.zeros(0))
    assert [frame.number for frame in frames] == list(range(count))
    assert numbers(frames) == [0, *range(10, count)]
    assert {frame.reason for frame in frames if not isinstance(frame, ReceivedFrame)} == {"skipped"}
    assert ber(frames) == 0


@pytest.mark.parametrize("kind", ["gocdm", "ofdm"])
def test_kept_blocks_are_the_channel_times_what_was_sent(kind):
    link = Link(FrameFormat(Waveform(kind), 4, pilot_fraction=0.125), ebn0_db=25)
    (frame,) = receive(link, keep_blocks=True)
    waveform = link.format.waveform
    sent = waveform.modulate(waveform.constellation.map(payload(link.format, 1, 0)))
    noise = [np.mean(abs(frame.blocks[b] - frame.channel.matrix(b) @ sent[b]) ** 2) for b in range(4)]
    assert np.mean(noise) == pytest.approx(waveform.noise_variance(25), rel=0.3)
    assert np.mean(frame.channel.noise_variance) == pytest.approx(np.mean(noise), rel=0.3)


def tones(received, known, starts, waveform):
    """Least squares, told the delays and how the Doppler shifts differ."""
    time, delays, best = np.arange(len(received)), THREE_PATHS.delay.astype(int), None
    weights = 1 / np.sqrt(known.variance + 0.05)
    for common in np.arange(-60, 60) * 1e-5:
        turns = np.exp(2j * np.pi * (THREE_PATHS.doppler[:, None] + common) * time)
        echoes = turns * np.array([np.roll(known.mean, delay) for delay in delays]) * weights
        gains, (misfit,), *_ = np.linalg.lstsq(echoes.T, received * weights)
        best = best if best and best[0] < misfit else (misfit, gains[:, None] * turns)
    return delays, best[1], 0.1


@pytest.mark.parametrize("detector", ["mp", "ep"])
def test_an_estimator_that_finds_the_paths_does_as_well_as_the_built_in_one(detector):
    dsp.register_estimator("mine", tones)
    link = Link(SHORT, ebn0_db=6)
    frames, usual = receive(link, 4, detector, "mine"), receive(link, 4, detector)
    assert ber(usual) > 2e-3
    assert ber(frames) < 1.25 * ber(usual)
    assert not flagged(frames)
    assert frames[0].snr_db == pytest.approx(usual[0].snr_db, abs=0.5)
    strongest = np.sort(np.argsort(-abs(frames[0].paths.gain))[:3])
    np.testing.assert_array_equal(frames[0].paths.delay[strongest], THREE_PATHS.delay)
    np.testing.assert_allclose(frames[0].paths.doppler[strongest], THREE_PATHS.doppler, atol=5e-5)


@pytest.mark.parametrize("pilot_fraction", [0, 0.125])
def test_a_useless_estimator_gets_no_help_and_is_flagged(pilot_fraction):
    seen = []

    @dsp.register_estimator("mine")
    def mine(received, known, starts, waveform):
        seen.append(known.variance[starts])
        return [7], [1.0], 0.1

    frames = receive(Link(FrameFormat(data_blocks=4, pilot_fraction=pilot_fraction)), 1, estimator="mine")
    np.testing.assert_allclose(seen[0], 1 - pilot_fraction, atol=1e-5)
    assert ber(frames) > 0.4
    assert flagged(frames) == [0]


@pytest.mark.parametrize(
    ("result", "cause"),
    [
        (([0], [1]), r"must return \(delays, gains, noise_variance\), not 2 values"),
        (([], [], 0.1), "no delays"),
        (([0.5], [1], 0.1), "not whole samples from -56 to 56"),
        (([500], [1], 0.1), "not whole samples from -56 to 56"),
        (([0, 1], np.ones((2, 256)), 0.1), r"gains of shape \(2, 256\), not \(2, \d+\) or \(2,\)"),
        (([0], [np.nan], 0.1), "NaN in its gains"),
        (([0], [1], np.ones(3)), r"noise_variance of shape \(3,\)"),
        (([0], [1], -1), "negative noise_variance"),
    ],
)
def test_an_estimators_mistake_is_named(result, cause):
    dsp.register_estimator("mine", lambda received, known, starts, waveform: result)
    with pytest.raises(dsp.PluginError, match=f"estimator 'mine' .*{cause}"):
        receive(Link(SHORT), estimator="mine")
