import itertools

import pytest

from tests.drivers.support import make_bench, soapy_module  # noqa: F401
from tests.testbed.link.support import Command, Run


@pytest.fixture
def gocdm(tmp_path):
    """Starts `gocdm ARGUMENTS` in the test's folder. Whatever is left of it at the end is killed."""
    started, numbers = [], itertools.count()

    def start(name, *arguments, **options):
        label = f"{name}-{next(numbers)}"
        if name == "run":
            started.append(Run(tmp_path, label, *arguments, **options))
        else:
            started.append(Command(tmp_path, label, name, *arguments, **options))
        return started[-1]

    yield start
    for command in started:
        command.kill()
