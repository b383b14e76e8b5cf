"""The pages on the link say what the code does."""

import re
import subprocess
import sys
from pathlib import Path

import testbed
from testbed.link.topology import Topology
from testbed.runlog.records import FrameRow
from testbed.scenario import from_toml

DOCS = Path(__file__).parents[3] / "docs"


def examples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)


def test_the_python_examples_run_as_a_plain_script(tmp_path):
    (tmp_path / "script.py").write_text("\n".join(examples("python-api.md", "python")))
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert "{'channel.ebn0_db': 10.0}" in done.stdout
    assert len(list((tmp_path / "runs").iterdir())) == 3


def test_the_two_host_scenario_is_valid():
    topology = Topology.of(from_toml(*examples("two-hosts.md", "toml")))
    assert (topology.roles, topology.radiates) == (("rx", "tx"), True)


def test_every_public_name_and_column_is_described():
    for page, names in (("python-api.md", testbed.__all__), ("running.md", FrameRow.__struct_fields__)):
        text = (DOCS / page).read_text()
        assert [name for name in names if not re.search(rf"`{name}[`(]", text)] == []
