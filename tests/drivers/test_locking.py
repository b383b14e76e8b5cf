import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor

import pytest

from drivers.locking import host_lock

FOR_EVER_S = 1e6


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setenv("TMPDIR", str(tmp_path))


def test_holders_take_turns_and_leave_no_file(tmp_path_factory, tmp_path):
    counter = tmp_path_factory.mktemp("count") / "count"
    counter.write_text("0")

    def add_one(_):
        with host_lock("unit", FOR_EVER_S):
            counter.write_text(str(int(counter.read_text()) + 1))

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(add_one, range(200)))
    assert counter.read_text() == "200"
    assert not list(tmp_path.iterdir())


def test_a_holder_that_hangs_is_passed_and_one_that_dies_lets_go(tmp_path):
    program = "from drivers.locking import *\nwith host_lock('unit', 1): print(flush=True); input()"
    with subprocess.Popen([sys.executable, "-c", program], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        with host_lock("unit", 0.05):
            pass
        assert len(list(tmp_path.iterdir())) == 1, "the lock is still the holder's"
        holder.kill()
    with host_lock("unit", FOR_EVER_S):
        pass
    assert not list(tmp_path.iterdir())
