import numpy as np
import pytest

from dsp.paths import Paths
from testbed.errors import InputError
from testbed.scenario import PathSpec, load_scenario, path_specs, paths_csv
from testbed.scenario.path_table import read_paths_csv

pytestmark = pytest.mark.filterwarnings("ignore::testbed.errors.CodePageWarning")

EXPECTED = (PathSpec(0, 0, 0, 1100), PathSpec(-2.125, 0, 3.5e-6, -750.5))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "gain_db,phase_deg,delay_s,doppler_hz\n0,0,0,1100\n-2.125,0,3.5e-6,-750.5",
        "Mesure d'été, delay in µs\r\n\r\nDelay (µs);Power [dB];Doppler\r\n0;0;1.100\r\n;;\r\n3,5;-2,125;-750,5\r\n",
        "sep=;\nGAIN_DB;DELAY_NS;DOPPLER_KHZ\n0;0;1,1\n-2,125;3500;-0,7505\n",
        'Tap,Doppler shift / Hz,delay_s,gain_db,\n1,"1,100",0,0,\n2,-750.5,3.5 us,-2.125 dB,\n',
        "# gain_db\tdelay_us\tdoppler_hz\n0\t0\t1100\n#9\t9\t9\n-2.125\t3.5\t-750.5\n",
        "gain_db, phase_rad, delay_ms, doppler_hz, Reflector\n0, 0, 0, 1100, wall\n-2.125, 0, .0035, -750.5, car\n",
    ],
)
def test_tables_as_people_save_them(tmp_path, text, encoding):
    (tmp_path / "p.csv").write_bytes(text.encode(encoding))
    assert read_paths_csv(tmp_path / "p.csv") == EXPECTED


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0,0,0,0\n", "no heading row"),
        ("delay_s,gain_db\n", "0 paths"),
        ("delay,gain_db\n1,0\n", "states no unit"),
        ("delay_samples,gain_db\n1,0\n", "unit must be s"),
        ("delay_s,dopler_hz\n0,0\n", "did you mean doppler_hz"),
        ("delay_s,delay_us\n0,0\n", "two columns"),
        ("delay_us,gain_db\n1,5,-3\n", "decimal commas need semicolons"),
        ("delay_us;doppler_hz\n1;1,100\n", "line 2: doppler_hz = '1,100': it could be 1100 or 1.1"),
        ("delay_us;doppler_hz\n1;1.100\n", "it could be 1100 or 1.1"),
        ("gain_db,delay_s\n0,0\n#DIV/0!,0\n", "line 3: gain_db"),
        ("gain_db,delay_s\n\n0,NaN\n", "line 3: delay_s"),
        ("gain_db,delay_s\n0,-1e-6\n", "from 0"),
        ("gain_db,delay_s\n0\n", "1 cells stand under 2"),
        ("delay_s\n" + "0\n" * 257, "from 1 to 256"),
    ],
    ids=lambda value: value[:30],
)
def test_ambiguous_or_wrong_tables_name_the_cause(tmp_path, text, cause):
    (tmp_path / "p.csv").write_text(text)
    with pytest.raises(InputError) as refusal:
        read_paths_csv(tmp_path / "p.csv")
    assert cause in str(refusal.value)


def test_estimated_paths_replay_as_the_same_channel_at_unit_power(tmp_path):
    measured = Paths(np.array([300j, -400]), np.array([0.0, 7.0]), np.array([1e-3, -2e-4]))
    specs = path_specs(measured, 1e6)
    (tmp_path / "p.csv").write_text(paths_csv(specs))
    scenario = load_scenario("loopback", {"channel.paths_csv": tmp_path / "p.csv"})
    assert scenario.channel.paths == specs
    replayed = scenario.channel_model().paths(1, 0, 1000)
    np.testing.assert_allclose(replayed.gain, [0.6j, -0.8], atol=1e-12)
    np.testing.assert_allclose([replayed.delay, replayed.doppler], [measured.delay, measured.doppler])


@pytest.mark.parametrize(
    "head",
    [
        "gain,delay,doppler\ndB,us,Hz",
        "Gain,Delay,Doppler shift\n[dB],(µs),in Hz",
        "gain_db,delay_us,doppler\n,µs,-",
        "A lake\n\npower,delay,doppler\n\ndB,us,",
    ],
)
def test_units_on_a_row_of_their_own(tmp_path, head):
    (tmp_path / "p.csv").write_text(f"{head}\n0,0,1100\n-2.125,3.5,-750.5\n", encoding="utf-8")
    assert read_paths_csv(tmp_path / "p.csv") == EXPECTED


@pytest.mark.parametrize(
    ("head", "cause"),
    [
        ("gain,delay_s\ndB,us", "another unit below it"),
        ("gain,delay\ndB,samples", "unit must be s"),
        ("gain,delay\ndB,", "states no unit"),
        ("gain_db,delay_s\nNaN,inf", "line 2: gain_db"),
    ],
)
def test_a_row_of_units_that_is_wrong_names_the_cause(tmp_path, head, cause):
    (tmp_path / "p.csv").write_text(f"{head}\n0,1\n")
    with pytest.raises(InputError, match=cause):
        read_paths_csv(tmp_path / "p.csv")
