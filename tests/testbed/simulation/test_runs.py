import pytest

from testbed.errors import InputError, LinkError
from testbed.scenario import from_toml, load_scenario
from testbed.simulation.engines import open_engine
from testbed.simulation.runs import left_out, plan_curves, simulate_ber, simulate_papr

SWEEP = """
[channel]
profile = "awgn"
[run]
frames = 1
[sweep]
"channel.ebn0_db" = [2, 4]
"waveform.kind" = ["ofdm", "otfs"]
"""


def run(scenario, ebn0s_db=(8,), blocks=600, workers=1, **options):
    with open_engine(workers=workers) as engine:
        return simulate_ber(scenario, plan_curves(scenario, ebn0s_db), blocks, engine, **options)


def test_results_depend_on_the_seed_and_not_on_the_workers():
    scenario = load_scenario("eva", ["receiver.detector=ep"])
    alone = run(scenario, blocks=1500).points
    assert run(scenario, blocks=1500, workers=5).points == alone
    assert (alone[0].blocks, alone[0].bits) == (1500, 1500 * 512)
    assert run(load_scenario("eva", ["receiver.detector=ep", "seed=2"]), blocks=1500).points != alone


def test_a_point_does_not_depend_on_the_others():
    scenario = load_scenario("eva")
    assert run(scenario, (4, 8, 12)).points[1] == run(scenario, (8,)).points[0]


def test_waveforms_and_detectors_meet_the_same_channels():
    # At this rate all paths fall on one still tap, so the bound depends on nothing but the draw.
    flat = ["waveform.sample_rate_hz=1000", "channel.speed_kmh=0"]
    changes = [[], ["waveform.kind=otfs"], ["receiver.detector=mmse"], ["seed=2"]]
    bounds = [run(load_scenario("eva", flat + change), blocks=100).points[0].bound_ber for change in changes]
    assert [bound == pytest.approx(bounds[0], rel=1e-4) for bound in bounds] == [True, True, True, False]


def with_echo(first_us, second_us):
    paths = [{"delay_s": first_us * 1e-6}, {"delay_s": second_us * 1e-6, "gain_db": -3, "doppler_hz": 300}]
    return load_scenario("awgn", {"channel.paths": paths, "waveform.kind": "ofdm", "receiver.detector": "mmse"})


def test_an_echo_beyond_the_prefix_interferes():
    assert run(with_echo(0, 40), (40,), 100).points[0].bit_errors == 0
    assert run(with_echo(0, 120), (40,), 100).points[0].ber > 0.01
    assert 0.01 < run(with_echo(0, 1000), (40,), 100).points[0].ber < 0.5


def test_ideal_timing_takes_out_a_common_delay():
    assert run(with_echo(100, 130)).points == run(with_echo(0, 30)).points


def test_a_sweep_gives_a_curve_for_each_value_of_its_other_keys():
    curves = run(from_toml(SWEEP), (), 10).curves()
    levels = {label: [point.ebn0_db for point in points] for label, points in curves.items()}
    assert levels == {"waveform.kind = ofdm": [2, 4], "waveform.kind = otfs": [2, 4]}
    assert [curve.ebn0s_db for curve in plan_curves(from_toml(SWEEP), (9,))] == [(9,), (9,)]


def test_a_curve_of_a_sweep_is_the_curve_alone():
    curves = run(load_scenario("eva", {"sweep.waveform.n": [16, 64]})).curves()
    for n in (16, 64):
        (alone,), (swept,) = run(load_scenario("eva", {"waveform.n": n})).points, curves[f"waveform.n = {n}"]
        assert (swept.blocks, swept.bit_errors) == (600, alone.bit_errors)


def test_a_scenario_without_noise_needs_levels():
    with pytest.raises(InputError, match="give --ebn0"):
        plan_curves(load_scenario("eva", ["channel.ebn0_db=inf"]))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("impairments.adc_bits=8", "ideal front end"),
        ("waveform.oversample=2", "rounds the delays"),
        ("channel.fading=hold", "new paths for each block"),
    ],
)
def test_what_is_left_out_is_said(change, words):
    plain, changed = load_scenario("eva"), load_scenario("eva", [change])
    assert not list(left_out(plain, plan_curves(plain)))
    (message,) = left_out(changed, plan_curves(changed))
    assert words in message


@pytest.mark.parametrize(("fault", "why"), [(KeyboardInterrupt(), "interrupted"), (LinkError("lost it"), "lost it")])
def test_a_stopped_run_keeps_the_blocks_that_were_done(fault, why):
    def stop(_):
        raise fault

    scenario = load_scenario("eva")
    result = run(scenario, blocks=10**12, progress=stop)
    assert result.stopped == why
    assert result.points == run(scenario, blocks=result.points[0].blocks).points
    with open_engine() as engine:
        assert simulate_papr(scenario, 10**12, engine, stop).blocks == 8192
