import numpy as np
import pytest
from scipy import special

from dsp.metrics.intervals import ErrorTally


def tally_of(bits, errors):
    tally = ErrorTally()
    tally.add(bits, np.array(errors))
    return tally


def faded(branches, snr):
    """Each trial's BER in Rayleigh fading: nearly all errors come from the few deepest fades."""
    return lambda rng, count: special.ndtr(-np.sqrt(2 * snr * rng.gamma(branches, 1 / branches, count)))


LAWS = {
    "steady": lambda rng, count: np.full(count, 1e-3),
    "steady and rare": lambda rng, count: np.full(count, 2e-6),
    "flat fading": faded(1, 100),
    "fourfold diversity": faded(4, 10),
    "fourfold diversity, rare errors": faded(4, 30),
    "log-normal": lambda rng, count: np.minimum(1e-4 * rng.lognormal(0, 2, count), 0.5),
    "all or nothing": lambda rng, count: 0.5 * (rng.random(count) < 0.004),
}


@pytest.mark.parametrize(("bits", "trials"), [(512, 30), (512, 1000), (16384, 5), (16384, 200)])
@pytest.mark.parametrize("law", LAWS)
def test_intervals_cover_the_true_ber(law, bits, trials):
    rng, runs = np.random.default_rng(0), 500
    true_ber = LAWS[law](rng, 1_000_000).mean()
    intervals = np.array([tally_of(bits, rng.binomial(bits, LAWS[law](rng, trials))).ci95 for _ in range(runs)])
    covered = np.mean((intervals[:, 0] <= true_ber) & (true_ber <= intervals[:, 1]))
    assert covered >= 0.95 - 2 * np.sqrt(0.95 * 0.05 / runs)


@pytest.mark.parametrize("law", ["steady", "fourfold diversity"])
def test_a_long_run_has_nearly_the_normal_interval(law):
    rng = np.random.default_rng(0)
    errors = rng.binomial(512, LAWS[law](rng, 100_000))
    low, high = tally_of(512, errors).ci95
    assert (high - low) / (2 * 1.96 * errors.std() / np.sqrt(len(errors)) / 512) == pytest.approx(1.05, abs=0.06)


def test_a_burst_gives_a_wider_interval_than_as_many_scattered_errors():
    burst, scattered = tally_of(512, [100] + [0] * 999).ci95, tally_of(512, [1] * 100 + [0] * 900).ci95
    assert burst[0] < scattered[0] / 10
    assert burst[1] > scattered[1] * 4


def test_no_errors_give_an_upper_bound_that_allows_for_a_lost_trial():
    assert tally_of(512, [0] * 1000).ci95 == pytest.approx((0, -np.log(0.025) / 2 / 1000))


@pytest.mark.parametrize("errors", [[3], [0, 0], [512, 512], [256, 256, 256], [1, 1], [0, 512]])
def test_the_interval_holds_the_estimate_in_corner_cases(errors):
    tally = tally_of(512, errors)
    assert 0 <= tally.ci95[0] <= tally.ber <= tally.ci95[1] <= 1
    assert tally.ci95[0] < tally.ci95[1]


def test_no_bits_give_no_figures():
    tally = tally_of(512, [])
    assert (tally.ber, tally.ci95, tally.standard_error) == (None, None, None)


def test_merging_equals_adding_one_by_one():
    whole, merged = ErrorTally(), tally_of(100, [9, 0])
    merged.merge(tally_of(300, [4]))
    for bits, errors in [(300, 4), (100, 0), (np.int64(100), np.int64(9))]:
        whole.add(bits, errors)
    assert merged == whole
    residuals = np.array([4, 0, 9]) - 13 / 500 * np.array([300, 100, 100])
    assert whole.standard_error == pytest.approx(np.sqrt((residuals**2).sum() * 3 / 2) / 500)
