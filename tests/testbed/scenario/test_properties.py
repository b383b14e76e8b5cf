"""Whatever it is given, the loader returns a scenario that can be used and saved, or an InputError."""

from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from testbed.errors import InputError
from testbed.scenario import KEYS, from_toml, get_value, load_scenario, scenario_warnings, to_toml, with_changes
from testbed.scenario.loader import find_scenario
from testbed.scenario.path_table import PATH_KEYS, read_paths_csv
from testbed.scenario.quantities import parse_quantity
from testbed.scenario.reading import STEP_KEYS

seeded = settings(
    max_examples=200, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)

BASE = load_scenario("loopback")
NAMES = st.sampled_from(
    [
        *KEYS,
        *(f"sweep.{name}" for name in KEYS),
        "channel",
        "sweep.waveform.m,waveform.n",
        "receiver.options.x",
        "sweep.coding.options.x",
    ]
)
TYPED = st.text("0123456789.,:;e-+ kMHzs%[]{}=\"'\\#\n", max_size=12) | st.text(max_size=8)
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.integers(0, 64) | st.floats() | TYPED,
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from([*PATH_KEYS, *STEP_KEYS, "from", "to", "step", "channel.ebn0_db"]), inner)
    ),
    max_leaves=5,
)


def allowed_values(key):
    if key.choices:
        return st.sampled_from(list(key.choices))
    if key.kind is int:
        return st.integers(int(key.low), int(key.high))
    if key.kind is float:
        return st.floats(key.low, key.high, exclude_min=key.above, exclude_max=key.below)
    return st.booleans()


def assert_usable_or_refused(load):
    try:
        scenario = load()
    except InputError as error:
        assert str(error)
        return None
    scenario.receiver_settings(), scenario.noise_variance(), scenario_warnings(scenario)
    assert len(scenario.channel_model().paths(scenario.seed, 3, scenario.frame_format().length))
    assert from_toml(to_toml(scenario)) == scenario
    return scenario


@seeded
@given(st.dictionaries(NAMES, VALUES, min_size=1, max_size=2))
def test_any_values(changes):
    assert_usable_or_refused(lambda: with_changes(BASE, changes, read_files=False))


@seeded
@given(st.data(), st.sampled_from([key for key in KEYS.values() if key.choices or key.kind in (int, float, bool)]))
def test_values_in_range_are_kept_exactly_whether_typed_or_not(data, key):
    value = data.draw(allowed_values(key))
    assert key.read(value) == key.read(str(value)) == value
    scenario = assert_usable_or_refused(lambda: with_changes(BASE, {key.name: value}))
    assert scenario is None or get_value(scenario, key.name) == value


@seeded
@given(st.sampled_from(["loopback", "sweep", "timeline"]), st.integers(0, 900), st.integers(0, 9), TYPED)
def test_any_edit_of_a_file(name, start, length, typed):
    text = find_scenario(name).read_text()
    assert_usable_or_refused(lambda: from_toml(text[:start] + typed + text[start + length :]))


@seeded
@given(st.sampled_from([b"", b"gain_db;delay_us\n", b"doppler,phase_deg\n"]), st.binary() | TYPED.map(str.encode))
def test_any_bytes_as_a_path_table(tmp_path, heading, body):
    (tmp_path / "p.csv").write_bytes(heading + body)
    assert_usable_or_refused(lambda: with_changes(BASE, {"channel.paths": read_paths_csv(tmp_path / "p.csv")}))


@seeded
@given(st.integers(0, 10**10), st.sampled_from([".", ","]))
def test_a_unit_gives_the_very_number_that_its_exponent_would(hertz, mark):
    assert float(parse_quantity(f"{hertz // 10**9}{mark}{hertz % 10**9:09} GHz", "Hz")) == hertz
