import numpy as np
import pytest
from scipy.linalg import hadamard
from scipy.stats import unitary_group

import dsp
from dsp import DetectorSettings, Paths, Waveform
from dsp.detect.channel import Channel
from dsp.frame.layout import FrameFormat
from dsp.receive.receiver import Receiver
from dsp.reference import detect as reference
from tests.dsp.receive.link import Link, ber, numbers

pytestmark = pytest.mark.usefixtures("own_plugins")

BUILT_IN = ("gocdm", "ocdm", "ofdm", "sc", "otfs", "afdm")
STILL = Paths(np.array([0.7, 0.6j, -0.39]), np.array([0.0, 1, 5]), np.zeros(3))
MOVING = Paths(STILL.gain, STILL.delay, np.array([4e-3, -3e-3, 1e-3]))
FLAT = Paths(np.array([0.75, 0.66]), np.zeros(2), np.array([6e-3, -6e-3]))


def register_matrix(matrix):
    dsp.register_waveform("mine", lambda values, _: values @ matrix.T, lambda values, _: values @ matrix.conj())


def register_copy(kind):
    def like(waveform):
        return Waveform(kind, waveform.m, waveform.n, waveform.cp)

    dsp.register_waveform("mine", lambda x, form: like(form).modulate(x), lambda x, form: like(form).demodulate(x))


def through(waveform, paths, noise, blocks):
    generator, length = np.random.default_rng(0), waveform.block_length
    labels = generator.integers(len(waveform.constellation.points), size=(blocks, length)).astype(np.uint8)
    sent, time = waveform.modulate(waveform.constellation.map(labels)), np.arange(length)
    received = generator.normal(0, (noise / 2) ** 0.5, (blocks, 2 * length)).view(complex)
    for gain, delay, doppler in zip(paths.gain, paths.delay, paths.doppler, strict=True):
        received += gain * np.exp(2j * np.pi * doppler * (time - delay)) * np.roll(sent, int(delay), axis=1)
    return labels, received


MATRICES = {
    "walsh": hadamard(64) / 8,
    "random": unitary_group.rvs(64, random_state=0),
    "short ofdm": np.kron(np.eye(4), np.fft.ifft(np.eye(16), norm="ortho")),
    "ofdm": np.fft.ifft(np.eye(64), norm="ortho"),
    "single carrier": np.eye(64),
}


@pytest.mark.parametrize("paths", [STILL, MOVING, FLAT], ids=["still", "moving", "flat"])
@pytest.mark.parametrize("detector", ["mmse", "ep"])
@pytest.mark.parametrize("name", MATRICES)
def test_any_unitary_waveform_is_detected_as_by_dense_matrices(name, detector, paths):
    register_matrix(MATRICES[name])
    waveform, noise = Waveform("mine", 8, 8, 8, "16qam"), 0.03
    labels, received = through(waveform, paths, noise, 60)
    found = dsp.detect_symbols(waveform, received, paths, noise, DetectorSettings(detector))

    rows = Paths(*(values[None] for values in (paths.gain, paths.delay, paths.doppler)))
    channel = Channel.of_paths(rows, 64, np.zeros(1)).matrix(0) @ MATRICES[name]
    exact = reference.mmse if detector == "mmse" else reference.expectation_propagation
    expected = [exact(channel, block, noise, waveform.constellation.points) for block in received]
    errors = np.count_nonzero(np.array([each.labels for each in expected]) != labels)
    assert errors > 50
    assert np.count_nonzero(found.labels != labels) < 1.1 * errors + 2 * errors**0.5
    sent = waveform.constellation.map(labels)
    symbols, variances = (np.array([getattr(each, name) for each in expected]) for name in ("symbols", "variances"))
    calibration = np.mean(abs(found.symbols - sent) ** 2 / found.variances)
    assert calibration == pytest.approx(np.mean(abs(symbols - sent) ** 2 / variances), rel=0.2)


@pytest.mark.parametrize(("kind", "n"), [*((kind, 8) for kind in BUILT_IN), ("ofdm", 63), ("ofdm", 384)])
def test_a_copy_of_a_built_in_waveform_makes_as_many_errors(kind, n):
    register_copy(kind)
    paths, errors = Paths(MOVING.gain, MOVING.delay, MOVING.doppler * 8 / n), []
    for name in (kind, "mine"):
        waveform = Waveform(name, 8, n, 8)
        labels, received = through(waveform, paths, 0.2, 1600 // n)
        found = dsp.detect_symbols(waveform, received, paths, 0.2, DetectorSettings("ep"))
        errors.append(np.count_nonzero(found.labels != labels))
    assert errors[0] > 200
    assert errors[1] == pytest.approx(errors[0], rel=0.05)


@pytest.mark.parametrize(("pilot_fraction", "injected"), [(0, False), (0.125, False), (0, True)])
def test_the_link_treats_a_plugin_as_it_does_the_built_in_waveform(pilot_fraction, injected):
    register_copy("gocdm")
    rates = []
    for name in ("gocdm", "mine"):
        link = Link(FrameFormat(Waveform(name), 16, pilot_fraction=pilot_fraction), ebn0_db=6)
        frames = link.receive(link.samples(4), injected=injected)
        assert numbers(frames) == [0, 1, 2, 3]
        rates.append(ber(frames))
    assert 1e-3 < rates[0] < 0.05
    assert rates[1] == pytest.approx(rates[0], rel=0.1)


def test_message_passing_says_that_it_needs_a_sparse_channel():
    register_copy("ofdm")
    waveform = Waveform("mine")
    for attempt in (
        lambda: dsp.detect_symbols(waveform, np.zeros(256), STILL, 0.1),
        lambda: dsp.sparse_channel(waveform, STILL),
        lambda: Receiver(FrameFormat(waveform)),
    ):
        with pytest.raises(ValueError, match=r"mp needs a sparse channel.*'mine'.*ep or mmse"):
            attempt()


def same(values, waveform):
    return values


@pytest.mark.parametrize(
    ("modulate", "demodulate", "cause"),
    [
        (lambda x, _: np.fft.ifft(x), lambda x, _: np.fft.fft(x), "not unitary.*multiplies the power by 0.0039"),
        (lambda x, _: np.fft.ifft(x, norm="ortho"), same, "demodulate does not undo modulate"),
        (lambda x, _: x.conj(), lambda x, _: x.conj(), "not unitary.*not linear"),
        (lambda x, _: np.fft.fft(x, axis=0, norm="ortho"), same, "not unitary.*each block"),
        (lambda x, _: x * np.sqrt(np.linspace(0, 2, 256)), same, "not unitary"),
        (lambda x, _: x[..., 1:], same, r"modulate of waveform 'mine' returned values of shape \(6, 255\)"),
        (same, lambda x, _: x * np.nan, "demodulate of waveform 'mine' returned NaN"),
        (lambda x, _: None, same, "of type NoneType"),
    ],
)
def test_a_faulty_transform_is_named_at_its_first_use(modulate, demodulate, cause):
    dsp.register_waveform("mine", modulate, demodulate)
    with pytest.raises(dsp.PluginError, match=cause):
        Receiver(FrameFormat(Waveform("mine")), dsp.settings.ReceiverSettings(DetectorSettings("ep")))


@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt])
def test_an_exception_gets_out_of_the_kernel_that_called_the_transform(error):
    is_broken = False

    def demodulate(values, waveform):
        if is_broken:
            raise error
        return values

    dsp.register_waveform("mine", same, demodulate)
    arguments = Waveform("mine", 8, 64), np.ones((2, 512)), MOVING, 0.1, DetectorSettings("ep")
    sound = dsp.detect_symbols(*arguments)
    is_broken = True
    with pytest.raises(dsp.PluginError if error is ZeroDivisionError else error):
        dsp.detect_symbols(*arguments)
    is_broken = False
    np.testing.assert_array_equal(dsp.detect_symbols(*arguments).symbols, sound.symbols)


def test_a_transform_may_work_in_place():
    def negate(values, waveform):
        values *= -1
        return values

    dsp.register_waveform("mine", negate, negate)
    symbols = np.ones(256, np.complex64)
    assert (Waveform("mine").modulate(symbols) == -1).all()
    assert (symbols == 1).all()


def test_a_waveform_that_is_registered_again_leaves_nothing_cached():
    for kind in ("ofdm", "gocdm"):
        register_copy(kind)
        link = Link(FrameFormat(Waveform("mine"), 2, pilot_fraction=0.125), ebn0_db=30)
        assert ber(link.receive(link.samples(1))) < 0.005


def test_options_reach_the_transform_and_the_headers_check():
    def shift(values, waveform, *, by=0):
        return np.roll(values, by, axis=-1)

    dsp.register_waveform("mine", shift, lambda values, waveform, *, by=0: np.roll(values, -by, axis=-1))
    plain, stated, moved = Waveform("mine"), Waveform("mine", options={"by": 0}), Waveform("mine", options={"by": 2.0})
    assert moved.modulate(np.eye(256)[0])[2] == 1
    assert plain.signature == stated.signature != moved.signature


def test_a_subclass_with_its_own_transform_is_refused():
    with pytest.raises(TypeError, match="register_waveform"):

        class Mine(Waveform):
            def modulate(self, symbols):
                return symbols
