"""What all tests share: compiled kernels, and a CI mode in which a skipped test fails."""

import compileall
import os
import subprocess
import sys
from pathlib import Path

import pytest

for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(_name, "1")

# No test may reach this machine's speakers, microphone or sound servers.
_SIMULATED = Path(__file__).with_name("simulated")
os.environ["ALSA_CONFIG_PATH"] = str(_SIMULATED / "alsa.conf")
os.environ["PULSE_SERVER"] = f"unix:{_SIMULATED / 'no-server'}"
os.environ["JACK_DEFAULT_SERVER"] = "gocdm-tests"

_WARM_UPS = (
    "from testbed.compiling import compile_kernels; compile_kernels()\n"
    "from dsp.receive.warm_up import warm_up; warm_up()",
    "from dsp.channel.emulator import warm_up; warm_up()",
)


def pytest_sessionstart(session):
    """Compile once, up front, so that no test's time limit has to cover it."""
    if hasattr(session.config, "workerinput") or session.config.option.collectonly:
        return
    for package in ("dsp", "drivers", "testbed", "tui"):  # or, where Python writes no bytecode, every process would
        compileall.compile_dir(session.config.rootpath / package, quiet=1)
    for job in [subprocess.Popen([sys.executable, "-c", code], cwd=session.config.rootpath) for code in _WARM_UPS]:
        if job.wait():
            pytest.exit("the kernels do not compile", 1)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    return _forbid_skip((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    return _forbid_skip((yield))


def _forbid_skip(report):
    if report.skipped and os.environ.get("GOCDM_NO_SKIPS") == "1":
        report.outcome, report.longrepr = "failed", f"GOCDM_NO_SKIPS forbids this skip: {report.longrepr}"
    return report


@pytest.fixture
def own_plugins():
    """Forgets the plug-ins that a test registers."""
    from dsp.registry import REGISTRIES, plugins  # not before NumPy's threads are limited

    before = set(plugins())
    yield
    for entry in set(plugins()) - before:
        REGISTRIES[entry.kind].remove(entry.name)
