import asyncio
import inspect

import pytest


@pytest.fixture(autouse=True)
def _own_folder_and_plain_terminal(tmp_path, monkeypatch):
    """Runs and saved scenarios go to the test's folder, and the developer's colour settings change no picture."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("NO_COLOR", raising=False)


@pytest.hookimpl(tryfirst=True)
def pytest_pyfunc_call(pyfuncitem):
    """Run the tests that are coroutines, as the pilot needs."""
    test = pyfuncitem.obj
    if not inspect.iscoroutinefunction(test):
        return None
    asyncio.run(test(**{name: pyfuncitem.funcargs[name] for name in inspect.signature(test).parameters}))
    return True
