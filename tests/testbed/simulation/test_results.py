import csv
import json

import pytest

from testbed.errors import InputError
from testbed.scenario import from_toml, load_scenario
from testbed.simulation.engines import open_engine
from testbed.simulation.results import prepare_folder, read_results, write_result
from testbed.simulation.runs import plan_curves, simulate_ber, simulate_papr


@pytest.fixture
def written(tmp_path):
    scenario = load_scenario("eva")
    with open_engine(workers=1) as engine:
        results = [
            simulate_ber(scenario, plan_curves(scenario, (2, 4)), 20, engine),
            simulate_papr(scenario, 200, engine),
        ]
    for result in results:
        write_result(tmp_path, result)
    return results


def test_results_are_read_back_whole_with_a_scenario_that_loads(tmp_path, written):
    assert read_results(tmp_path) == written
    assert from_toml(written[0].scenario) == load_scenario("eva")


def test_the_tables_hold_the_same_figures(tmp_path, written):
    ber, papr = (list(csv.DictReader((tmp_path / f"{stem}.csv").read_text().splitlines())) for stem in ("ber", "papr"))
    assert [(float(row["ber"]), float(row["ber_ci95_high"])) for row in ber] == [
        (point.ber, point.ber_ci95[1]) for point in written[0].points
    ]
    assert [float(row["exceeded_oversampled"]) for row in papr] == written[1].ccdf_oversampled.exceeded


@pytest.mark.parametrize(("text", "message"), [("{", "damaged"), (json.dumps({"format_version": 2}), "upgrade")])
def test_a_file_that_cannot_be_read_says_why(tmp_path, text, message):
    (tmp_path / "ber.json").write_text(text)
    with pytest.raises(InputError, match=message):
        read_results(tmp_path)


def test_a_folder_is_checked_before_the_run(tmp_path, written):
    prepare_folder(tmp_path, ["ber"], overwrite=True)
    with pytest.raises(InputError, match=r"already holds ber\.csv, ber\.json"):
        prepare_folder(tmp_path, ["ber"], overwrite=False)
    with pytest.raises(InputError, match="is a file"):
        prepare_folder(tmp_path / "ber.csv", ["ber"], overwrite=False)


def test_a_result_of_release_0_1_opens(tmp_path, written):
    stored = json.loads((tmp_path / "ber.json").read_text())
    fields = "label ebn0_db blocks block_errors bits bit_errors ber ber_ci95 standard_error bound_ber mean_iterations"
    stored["points"] = [{name: point[name] for name in fields.split()} for point in stored["points"]]
    del stored["plugins"]
    (tmp_path / "ber.json").write_text(json.dumps(stored))
    (old, _), (new, _) = read_results(tmp_path)[0].points, written[0].points
    assert (old.ber, old.bound_ber, old.raw_ber, old.codewords) == (new.ber, new.bound_ber, None, 0)
    assert new.raw_ber == new.ber
