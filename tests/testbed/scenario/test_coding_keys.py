"""The keys of a code."""

import pytest

import dsp
from testbed.errors import InputError
from testbed.scenario import from_toml, load_scenario, scenario_warnings, to_toml
from tests.testbed.scenario.plugins import forget, registered  # noqa: F401


def test_coded_is_loopbacks_channel_with_a_code():
    coded, plain = load_scenario("coded"), load_scenario("loopback")
    assert (coded.channel.paths, coded.waveform) == (plain.channel.paths, plain.waveform)
    assert (coded.frame_format().coding.rate, scenario_warnings(coded)) == (0.5, [])


@pytest.mark.parametrize("typed", ["2/3", '"2 / 3"', "0.6666666666666666"])
def test_a_rate_may_be_a_fraction(typed):
    scenario = from_toml(f"coding.rate = {typed}\nrun.frames = 1\n[sweep]\ncoding.rate = [1/3, {typed}]")
    assert (scenario.coding.rate, scenario.sweep.axes[0].values) == (2 / 3, ((1 / 3,), (2 / 3,)))
    assert from_toml(to_toml(scenario)) == scenario
    assert "coding.rate has no effect" in scenario_warnings(scenario)[0]


def test_eb_is_the_energy_of_an_information_bit():
    coded = load_scenario("coded", ["coding.length=2048"])
    plain = load_scenario("coded", ["coding.kind=none"])
    assert coded.noise_variance() / plain.noise_variance() == pytest.approx(2048 / (1024 - 24))


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["coding.rate=0.95"], "coding.rate = 0.95: ldpc has rates from 0.2 to 0.9"),
        (["coding.length=20000"], "a frame has 14336 bits, too few for a codeword of 20000"),
        (["waveform.data_blocks=1", "waveform.n=1", "waveform.cp=2"], "give the frame more blocks"),
        (["coding.length=8000", "sweep.waveform.modulation=qpsk,bpsk"], "bpsk.: .* too few for a codeword"),
        (["timeline=[{at_s=1, coding.rate=0.1}]"], "timeline, step 1: .* coding.rate = 1/10"),
    ],
)
def test_a_code_that_cannot_be_sent_is_refused(overrides, message):
    with pytest.raises(InputError, match=message):
        load_scenario("coded", overrides)


@pytest.mark.parametrize("rate", [0.1, 0.5, 1.0])
def test_a_frame_has_its_length_without_the_codes_plugin(rate):
    dsp.register_code("own", lambda bits, code, *, depth=1: bits, lambda llrs, code: llrs)
    scenario = load_scenario("coded", {"coding.kind": "own", "coding.rate": rate, "coding.options.depth": 2})
    text, sent = to_toml(scenario), scenario.frame_format()
    assert sent.coding.options == {"depth": 2}
    forget()
    layout = from_toml(text, needs=()).frame_layout()
    assert (layout.length, layout.codewords, layout.version) == (sent.length, sent.codewords, 3)
