"""What holds for the `gocdm` command as a whole."""

import subprocess
import sys

import pytest
from typer.testing import CliRunner

from testbed.cli import app, main


@pytest.mark.parametrize(("fault", "status"), [(KeyboardInterrupt, 130), (ZeroDivisionError, 3)])
def test_ctrl_c_and_a_crash_cannot_be_taken_for_a_result(monkeypatch, capsys, tmp_path, fault, status):
    def fail(*arguments, **keywords):
        raise fault

    monkeypatch.setattr("testbed.cli.export.open_scenario", fail)
    monkeypatch.setattr(sys, "argv", ["gocdm", "export", "eva", str(tmp_path / "frames"), "--json"])
    monkeypatch.setattr(sys, "excepthook", sys.excepthook)  # Typer replaces it
    with pytest.raises(SystemExit) as ended:
        main()
    output, errors = capsys.readouterr()
    assert (ended.value.code, output, "Traceback" in errors) == (status, "", status == 3)


def test_an_export_that_is_refused_says_what_would_work(tmp_path):
    taken = tmp_path / "frames.sigmf-meta"
    taken.write_text("mine")
    for path, advice in ((taken, "add --overwrite"), (taken / "inner", "is a file, not a folder")):
        result = CliRunner().invoke(app, ["export", "eva", str(path)], catch_exceptions=False)
        assert result.exit_code == 2 and advice in result.stderr
    assert taken.read_text() == "mine"


@pytest.mark.parametrize(
    ("work", "slow_module"),
    [
        ("import testbed.cli.run, testbed.link.launch", "numpy"),
        (
            "from testbed.link.workers.rx import *; load_kernels(Mock(), lambda: warm_up(['core', 'mp']))",
            "numba.np.arraymath",
        ),
    ],
    ids=["before the controller starts", "before RX is ready"],
)
def test_the_first_frame_waits_for_no_library_that_it_can_do_without(work, slow_module):
    script = f"import sys; from unittest.mock import Mock; {work}; assert {slow_module!r} not in sys.modules"
    subprocess.run([sys.executable, "-c", script], check=True)
