"""From what the receiver reports to a row of frames.csv, and the truth that it is held against."""

from dsp.paths import Paths
from dsp.receive.results import LostFrame, ReceivedFrame
from testbed.runlog.records import FrameRow
from testbed.scenario import Scenario
from testbed.scenario.motion import scale_search


def _speed_m_s(frame: ReceivedFrame, scenario: Scenario) -> float | None:
    wave_speed_m_s = scenario.wave_speed_m_s
    return float(frame.time_scale * wave_speed_m_s) if wave_speed_m_s and scale_search(scenario) else None


def frame_row(frame: ReceivedFrame | LostFrame, scenario: Scenario) -> FrameRow:
    """Score a frame of this scenario. Its `time_s` is its place in the stream that the receiver was given."""
    from dsp.receive.scoring import score  # loads Numba, which the controller does without

    rate_hz = scenario.waveform.sample_rate_hz
    time_s = frame.start / scenario.radio_rate_hz
    if isinstance(frame, LostFrame):
        return FrameRow(frame.number, time_s, frame.config, frame.reason, duration_s=scenario.frame_duration_s)
    result = score(frame, scenario.scoring_seed)
    return FrameRow(
        frame.number,
        time_s,
        frame.config,
        "received",
        bits=int(result.bits),
        bit_errors=int(result.bit_errors),
        snr_db=float(frame.snr_db),
        evm_db=float(result.evm_db),
        carrier_offset_hz=float(frame.carrier_offset * rate_hz),
        clock_offset_ppm=float(frame.clock_offset_ppm),
        paths=len(frame.paths),
        iterations=sum(frame.iterations.tolist()) / len(frame.iterations),
        lost_blocks=int(frame.lost_blocks),
        unconverged_blocks=int(frame.unconverged_blocks),
        pilots=int(frame.format.pilots),
        other_seed=int(result.other_seed),
        raw_bits=int(result.raw_bits),
        raw_bit_errors=int(result.raw_bit_errors),
        codewords=int(result.codewords),
        codeword_errors=int(result.codeword_errors),
        passes=frame.decoded.passes if frame.decoded else None,
        not_coded=int(scenario.is_coded and not frame.format.coding.is_coded),
        delivered_bits=int(result.delivered_bits),
        duration_s=frame.format.length / rate_hz,
        speed_m_s=_speed_m_s(frame, scenario),
    )


def true_paths(scenario: Scenario, number: int) -> Paths:
    """The paths that the scenario injects into frame `number`. Any process can work them out, so none is sent."""
    return scenario.channel_model().paths(scenario.seed, number, scenario.frame_format().length)
