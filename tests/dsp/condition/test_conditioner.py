import tracemalloc

import numpy as np
import pytest

from dsp.condition.conditioner import Conditioner
from dsp.frame.layout import FrameFormat
from dsp.receive.receiver import Receiver
from dsp.receive.results import ReceivedFrame
from dsp.receive.scoring import score
from dsp.waveforms import Waveform
from tests.dsp.condition.air import FORMAT, SYMBOL_RATE_HZ, capture, frames, noise, tone

SENT = frames(range(6))


def condition(samples, rate_hz=2e6, offset_hz=0.0, chunk=65536, format=FORMAT, **options):
    conditioner = Conditioner(rate_hz, SYMBOL_RATE_HZ, format, offset_hz, **options)
    pieces = [conditioner.push(samples[at : at + chunk]) for at in range(0, len(samples), chunk)]
    return np.concatenate([*pieces, conditioner.skip(0)[0]]), conditioner


def whole(samples, format=FORMAT):
    """The frames that are received without an error."""
    with Receiver(format) as receiver:
        found = receiver.push(samples) + receiver.flush()
    return [frame for frame in found if isinstance(frame, ReceivedFrame) and not score(frame, 1).bit_errors]


def numbers(samples, format=FORMAT):
    return [frame.number for frame in whole(samples, format)]


@pytest.mark.parametrize(
    ("rate_hz", "offset_hz", "swapped"),
    [
        (1.3e6, 0, False),
        (2e6, 0, True),
        (2e6, -260e3, False),
        (2.048e6, 330e3, True),
        (2.4e6, -500e3, False),
        (4e6, 1e6, False),  # its skirt then looks like a signal at the centre
        (3.84e6, 1.25e6, False),
        (10e6, -4.2e6, True),
        (20e6, 7.777e6, False),
    ],
)
def test_every_frame_is_found_in_place_at_any_rate_and_offset_with_no_loss(rate_hz, offset_hz, swapped):
    samples, conditioner = condition(capture(SENT, rate_hz, offset_hz, swapped=swapped, pad=0), rate_hz)
    found = whole(samples)
    assert [frame.number for frame in found] == list(range(6))
    assert [frame.start for frame in found] == pytest.approx(np.arange(6) * FORMAT.samples, abs=1)
    assert np.mean([frame.snr_db for frame in found]) == pytest.approx(25, abs=0.5)
    assert conditioner.found.swapped == swapped
    total_hz = conditioner.carrier_at(found[-1].start).offset_hz + found[-1].carrier_offset * SYMBOL_RATE_HZ
    assert total_hz == pytest.approx(offset_hz, abs=20)


@pytest.mark.parametrize("offset_hz", [0, 120e3])
def test_samples_that_need_nothing_come_out_unchanged(offset_hz):
    heard = capture(SENT, offset_hz=offset_hz)
    np.testing.assert_array_equal(condition(heard)[0], heard)


def test_the_output_does_not_depend_on_the_chunks():
    """With everything at work: a late start, a jump in frequency, a neighbour that comes and goes, a spoiled sample."""
    first, second = capture(frames([None] * 5 + [0, 1, 2]), 5e6, 1.2e6), capture(frames(range(30)), 5e6, -1e6)
    heard = np.concatenate([first, second]) + np.complex64(0.3)
    heard[600_000:700_000] += 30 * tone(100_000, -1.8e6, 5e6)
    heard[650_000] = np.nan
    outputs = [condition(heard, 5e6, chunk=chunk)[0] for chunk in (len(heard), 65536, 997)]
    np.testing.assert_array_equal(outputs[0], outputs[1])
    np.testing.assert_array_equal(outputs[0], outputs[2])
    received = numbers(outputs[0])
    assert received[:3] == [0, 1, 2] and received[-3:] == [26, 28, 29]  # 27 holds the spoiled sample


@pytest.mark.parametrize(
    ("rate_hz", "offset_hz", "tone_hz"), [(2e6, 0, 645e3), (2e6, 0, -980e3), (2e6, 120e3, -540e3), (8e6, 2e6, 2.7e6)]
)
def test_a_tone_30_db_over_spaced_frames_costs_nothing(rate_hz, offset_hz, tone_hz):
    heard = capture(frames(range(6), spacing=5000), rate_hz, offset_hz)
    found = whole(condition(heard + 10**1.5 * tone(len(heard), tone_hz, rate_hz), rate_hz)[0])
    assert [frame.number for frame in found] == list(range(6))
    assert np.mean([frame.snr_db for frame in found]) == pytest.approx(25, abs=0.5)


def test_a_dc_spike_and_an_image_that_fall_within_the_signal_are_removed():
    heard = capture(SENT, 4e6, 300e3, snr_db=30)
    found = whole(condition(heard + 0.1 * heard.conj() + (1 - 0.5j), 4e6)[0])
    assert len(found) == 6
    assert np.mean([frame.snr_db for frame in found]) > 28  # the image alone would leave 23 dB


def test_a_mirror_image_is_not_taken_for_swapped_i_and_q():
    heard = capture(SENT, 8e6, 2e6, snr_db=50)
    found = condition(heard + 0.1 * heard.conj(), 8e6, offset_hz=-2e6)[1].found
    assert (found.offset_hz, found.swapped) == (pytest.approx(2e6, abs=1e3), False)


@pytest.mark.parametrize("offset_hz", [1e6, -1.3e6, 2e6])
def test_a_side_lobe_at_the_centre_is_not_taken_for_the_signal(offset_hz):
    found = condition(capture(SENT, 8e6, offset_hz, snr_db=80), 8e6)[1].found
    assert found.offset_hz == pytest.approx(offset_hz, abs=1e3)


def test_of_two_transmitters_the_one_that_was_asked_for_is_taken():
    """The other is louder, and starts first."""
    near, far = frames([None, None, 0, 1, 2, 3]), frames(range(100, 106))
    heard = capture(near, 8e6, 1e6) + 3 * capture(far, 8e6, -2e6, snr_db=60)
    assert numbers(condition(heard, 8e6, offset_hz=1.1e6)[0]) == [0, 1, 2, 3]


def test_without_a_search_a_signal_elsewhere_is_left_alone():
    samples, conditioner = condition(capture(SENT, 8e6, 2e6), 8e6, offset_hz=-1e6, search=False)
    assert (numbers(samples), conditioner.found) == ([], None)


def test_a_faint_signal_is_found_and_noise_is_not():
    found = condition(capture(SENT, 8e6, -2.25e6, snr_db=-4), 8e6)[1].found
    assert found.offset_hz == pytest.approx(-2.25e6, abs=2e3)
    assert condition(noise(500_000, 0), 1.5e6)[1].found is None


def test_a_later_format_with_another_pilot_is_searched_for():
    long = FrameFormat(Waveform(cp=128), 4, 2)
    conditioner = Conditioner(2e6, SYMBOL_RATE_HZ, FORMAT)
    conditioner.add_format(long)
    samples = conditioner.push(capture(frames(range(3), long), offset_hz=400e3))
    assert numbers(np.concatenate([samples, conditioner.skip(0)[0]]), long) == [0, 1, 2]


def test_gaps_and_spoiled_samples_keep_their_places_and_cost_only_their_frames():
    heard, length = capture(SENT, 5e6, 1e6, pad=0), FORMAT.samples * 2.5
    heard[int(4.02 * length)] = np.inf
    conditioner, cut, count = Conditioner(5e6, SYMBOL_RATE_HZ, FORMAT), int(1.5 * length), 3333
    with Receiver(FORMAT) as receiver:
        found = receiver.push(conditioner.push(heard[:cut]))
        held, gap = conditioner.skip(count)
        found += receiver.push(held) + receiver.skip(gap) + receiver.push(conditioner.push(heard[cut + count :]))
        found += receiver.push(conditioner.skip(0)[0]) + receiver.flush()
    received = {frame.number: frame.start for frame in found if isinstance(frame, ReceivedFrame)}
    assert received == pytest.approx({number: number * FORMAT.samples for number in (0, 2, 3, 5)}, abs=1)


@pytest.mark.parametrize("holds_frames", [True, False])
def test_memory_does_not_grow_with_the_stream(holds_frames):
    chunk = capture(SENT * holds_frames, 10e6, 2e6, pad=0)[:65536]
    conditioner = Conditioner(10e6, SYMBOL_RATE_HZ, FORMAT)
    tracemalloc.start()
    for _ in range(80):  # 42 MB
        conditioner.push(chunk)
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak_bytes < 16e6


def test_a_rate_that_cannot_hold_the_signal_is_refused():
    with pytest.raises(ValueError, match="cannot hold"):
        Conditioner(0.9e6, SYMBOL_RATE_HZ, FORMAT)
