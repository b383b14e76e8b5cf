"""What the CLI does, from Python."""

from collections.abc import Callable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any, Self

from testbed.errors import InputError
from testbed.link.client import Client
from testbed.link.handover import Spec
from testbed.link.outcome import raise_failure
from testbed.link.telemetry import Telemetry
from testbed.plugins import being_imported, check_portable, loaded_records
from testbed.runlog.reader import RunResult, read_run
from testbed.scenario import Scenario, load_scenario, with_changes

Source = Scenario | str | PathLike[str]


class Link:
    """A run that is going on in processes of its own, from `start`. Leaving its `with` block stops it."""

    def __init__(self, client: Client) -> None:
        self._client = client

    @property
    def status(self) -> Telemetry:
        """The latest figures, a tenth of a second old at most."""
        return self._client.telemetry

    def change(self, changes: Mapping[str, Any]) -> int:
        """Change dotted keys from one frame on, and return the number of the configuration that this makes.

        A bad value raises InputError, and the link carries on as it was.
        """
        try:
            return self._client.change(changes).config
        except InputError as error:
            known = {(record.kind, record.name) for record in self.status.plugins}
            for record in loaded_records():
                if (record.kind, record.name) not in known and f"{record.kind} {record.name}" in str(error):
                    raise InputError(f"{record} did not reach the link: register it before `start`") from None
            raise

    def record(self, on: bool = True) -> None:
        """Start or end a SigMF recording of what RX hears, in the run folder."""
        self._client.record(on)

    def wait_for(self, condition: Callable[[Telemetry], object], timeout_s: float | None = None) -> Telemetry:
        """The first status that meets `condition`, or the last one if the run ends first. Raises TimeoutError."""
        status = self._client.wait(lambda status: condition(status) or not status.active, timeout_s)
        raise_failure(status)
        return status

    def wait(self, timeout_s: float | None = None) -> RunResult:
        """Wait for the run to end by itself, and read its folder. If it failed, this raises the reason."""
        status = self._client.wait(lambda status: not status.active, timeout_s)
        self._client.close()
        raise_failure(status)
        return read_run(status.folder or "")

    def stop(self) -> RunResult:
        """End the run now, and read its folder."""
        self._client.close()
        return self.wait()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._client.close()


def start(
    scenario: Source = "loopback",
    changes: Mapping[str, Any] | None = None,
    *,
    out: str | PathLike[str] | None = None,
    transmit: bool = False,
    overwrite: bool = False,
    resume: bool = False,
    send: Spec | None = None,
    receive: Spec | None = None,
) -> Link:
    """Start a scenario, a scenario file or a bundled name, with some keys changed. The options are `gocdm run`'s.

    The link gets the plug-ins that are registered now, with the values that they use as they are now.
    """
    if being_imported():
        raise InputError('it starts a link when it is imported: put that under `if __name__ == "__main__":`')
    if isinstance(scenario, Scenario):
        loaded = with_changes(scenario, changes or {})
    else:
        loaded = load_scenario(scenario, changes or {})
    check_portable(loaded)
    client = Client.launch(send=send, receive=receive)
    try:
        client.start(loaded, None if out is None else Path(out), transmit=transmit, overwrite=overwrite, resume=resume)
    except BaseException:
        client.close()
        raise
    return Link(client)


def run(
    scenario: Source = "loopback",
    changes: Mapping[str, Any] | None = None,
    *,
    out: str | PathLike[str] | None = None,
    transmit: bool = False,
    overwrite: bool = False,
    resume: bool = False,
    send: Spec | None = None,
    receive: Spec | None = None,
) -> RunResult:
    """`start`, and wait for the end. A failed expectation does not raise: see `summary["expectations_met"]`."""
    with start(
        scenario, changes, out=out, transmit=transmit, overwrite=overwrite, resume=resume, send=send, receive=receive
    ) as link:
        return link.wait()
