"""`gocdm doctor`."""

import platform
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from testbed.cli.common import EXIT_FAILURE, JsonOption, SetOption, print_json, stdout
from testbed.cli.options import parse_option
from testbed.errors import InputError

if TYPE_CHECKING:
    from drivers.diagnosis import Finding

_PACKAGES = ("gocdm-testbed", "numpy", "scipy", "numba", "pyzmq", "msgspec", "sigmf", "soxr", "textual", "matplotlib")
_USUAL_RATE_HZ = 2e6
_STYLES = {"ok": "green", "missing": "yellow", "warning": "yellow", "failed": "red"}


def command(
    device: Annotated[str | None, typer.Argument(help="A device to probe, as in pluto:usb:1.2.5 or audio:0.")] = None,
    rate: Annotated[
        str | None,
        typer.Option(metavar="HZ", help="The sample rate to try it at.", show_default="2 MS/s, or the scenario's"),
    ] = None,
    scenario: Annotated[
        str | None, typer.Option(metavar="SCENARIO", help="Listen for this link's frames, and say why there are none.")
    ] = None,
    overrides: SetOption = None,
    seconds: Annotated[float, typer.Option(min=0.1, max=3600, help="How long to receive for.")] = 2.0,
    scan: Annotated[bool, typer.Option("--scan", help="Search USB and the network for radios.")] = False,
    json: JsonOption = False,
) -> None:
    """Check the libraries, list the sound cards, probe a device, and say what it hears. It never transmits."""
    from drivers import RadioError, diagnosis
    from drivers.file.metadata import parse_rate

    rate_hz = parse_option("--rate", rate, parse_rate)
    findings: list[Finding] = []

    def report(found: Iterator["Finding"]) -> None:
        for finding in found:
            findings.append(finding)
            if not json:
                stdout.print(f"{finding.status:8}", style=_STYLES[finding.status], end="")
                stdout.print(f"{finding.name:19}{finding.detail}")

    try:
        report(_check_software())
        report(diagnosis.check_libraries())
        if device is None:
            report(diagnosis.check_sound_cards())
        if scan:
            report(diagnosis.scan())
        if device is not None:
            report(_probe(device, rate_hz, seconds, scenario, overrides or []))
    except (RadioError, InputError) as error:
        findings.append(diagnosis.Finding("device", "failed", str(error)))
        raise
    finally:
        is_ok = all(finding.status != "failed" for finding in findings)
        if json:
            print_json({"ok": is_ok, "checks": findings})
    if not is_ok:
        raise typer.Exit(EXIT_FAILURE)


def _probe(
    text: str, rate_hz: float | None, seconds: float, name: str | None, overrides: list[str]
) -> Iterator["Finding"]:
    from drivers import diagnosis, parse_device
    from testbed.recording.signal_check import check_file, check_samples
    from testbed.scenario import load_scenario
    from testbed.scenario.rates import least_rate_hz

    if (device := parse_device(text)).kind == "file":
        return check_file(Path(device.address), name, overrides)
    if device.kind == "audio" and rate_hz:
        raise InputError(f"--rate is for radios: write {device.kind}:{device.address},rate={rate_hz:.0f}")
    if overrides and not name:
        raise InputError("--set changes a scenario: name one with --scenario")
    scenario = load_scenario(name, [*overrides, f"radio.rx.device={text}"]) if name else None
    listener = diagnosis.Listener(
        lambda samples, rate_hz: check_samples(samples, rate_hz, scenario, is_sound=device.kind == "audio"),
        scenario.radio_settings("rx") if scenario else None,
    )
    return diagnosis.probe(
        text, rate_hz or (least_rate_hz(scenario, "rx") if scenario else _USUAL_RATE_HZ), seconds, listener
    )


def _check_software() -> Iterator["Finding"]:
    import zmq

    from drivers.diagnosis import Finding
    from dsp.kernels.cache import is_cached
    from testbed.runlog.summary import version_of

    yield Finding("python", "ok", f"{platform.python_version()} on {platform.system()} {platform.machine()}")
    for name in _PACKAGES:
        version = version_of(name)
        yield Finding(name, "ok", version) if version else Finding(name, "failed", f"pip install {name}")
    yield Finding("kernels", "ok", "compiled" if is_cached() else "the first run will compile them")
    if zmq.has("curve"):
        yield Finding("keys", "ok", f"libzmq {zmq.zmq_version()} has CURVE")
    else:
        remedy = "pip install --force-reinstall --only-binary :all: pyzmq"
        yield Finding("keys", "missing", f"nodes on other hosts need a libzmq with CURVE: {remedy}")
    if version := version_of("h5py"):
        yield Finding("mat", "ok", f"h5py {version}")
    else:
        yield Finding("mat", "missing", "MATLAB 7.3 files need the `mat` extra: pip install h5py")
    if version := version_of("distributed"):
        yield Finding("cluster", "ok", f"Dask distributed {version}")
    else:
        yield Finding("cluster", "missing", "--scheduler needs the `cluster` extra: pip install 'dask[distributed]'")
