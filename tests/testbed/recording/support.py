"""The command line, in this process."""

import json

import numpy as np
from typer.testing import CliRunner

from testbed.cli import app


def gocdm(*arguments, status=0):
    result = CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def decode(*arguments, status=0):
    return json.loads(gocdm("decode", *arguments, "--json", status=status).stdout)


def counts(summary):
    return tuple(summary[key] for key in ("frames_sent", "frames_received", "frames_missed", "bit_errors"))


def change_samples(path, change):
    """Replace an export's samples with what `change` makes of them."""
    data = path.with_suffix(".sigmf-data")
    change(np.fromfile(data, "<c8")).astype("<c8").tofile(data)


def silenced(*spans):
    """A change that silences each (start, end) of the samples."""

    def change(samples):
        for start, end in spans:
            samples[start:end] = 0
        return samples

    return change


def stored_fields(path):
    return json.loads(path.read_text())["global"]
