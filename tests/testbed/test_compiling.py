"""The first run's compiling, with stand-ins for the parts: the real ones fill the cache before any test."""

import psutil
import pytest

from dsp.receive import warm_up
from testbed import compiling

STAND_IN = """
import numba, pathlib
import dsp.receive.warm_up

def part(number):
    def run():
        assert number != {failing}
        numba.njit(lambda: number)()
        pathlib.Path({folder!r}, f"{{number}}.done").touch()
    return run

dsp.receive.warm_up.PARTS = [part(number) for number in range(len(dsp.receive.warm_up.PARTS))]
"""


@pytest.fixture
def stand_in(tmp_path, monkeypatch):
    def place(failing=None):
        (tmp_path / "sitecustomize.py").write_text(STAND_IN.format(folder=str(tmp_path), failing=failing))
        monkeypatch.syspath_prepend(tmp_path)
        monkeypatch.setattr(compiling, "is_cached", lambda: False)
        monkeypatch.setattr(compiling, "usable_cores", lambda: 2)

    return place


def helpers():
    return [child for child in psutil.Process().children() if compiling.__name__ in child.cmdline()]


@pytest.mark.parametrize("failing", [None, 1])
def test_every_part_is_done_once_with_rising_progress_or_left_to_the_warm_up(stand_in, tmp_path, failing):
    stand_in(failing)
    shares = []
    compiling.compile_kernels(shares.append)
    done = {int(path.stem) for path in tmp_path.glob("*.done")}
    assert done == set(range(len(warm_up.PARTS))) - {failing}
    assert shares == sorted(shares) and 0 < shares[-1] <= 1
    assert not helpers()


def test_an_interrupt_leaves_no_process(stand_in):
    def interrupt(share):
        assert len(helpers()) == 2
        raise KeyboardInterrupt

    stand_in()
    with pytest.raises(KeyboardInterrupt):
        compiling.compile_kernels(interrupt)
    assert not helpers()


def test_each_part_runs_alone():
    for part in warm_up.PARTS:
        assert part() is None
