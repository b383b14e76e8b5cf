"""The command line, in this process."""

import json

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
