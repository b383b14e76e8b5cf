"""What the controller knows of a user's payload: whether it can be sent, and what TX and RX have reported of it."""

from collections.abc import Iterable
from typing import Any

from testbed.errors import InputError
from testbed.link.handover import PayloadOptions
from testbed.link.telemetry import Role
from testbed.link.topology import Topology
from testbed.payload import Notice, check_source, describe
from testbed.scenario import Scenario

Report = dict[str, Any]
_COUNTERS = ("packets", "datagrams_", "rounds")
"""The starts of the names of a report's fields that add up."""


def check_payload(options: PayloadOptions, states: Iterable[Scenario]) -> None:
    """Raise InputError unless this host can send and receive so, in each of these configurations."""
    if options == PayloadOptions():
        return
    formats = set()
    for state in states:
        for option, spec, side in (("--send", options.send, "tx"), ("--receive", options.receive, "rx")):
            if spec and (node := state.radio_side(side).node):  # type: ignore[arg-type]
                raise InputError(
                    f"{side.upper()} runs on the node at {node}: give {option} to `gocdm node {side}` there"
                )
        if options.send and Topology.of(state).replay:
            raise InputError("--send needs a TX, and a replay has none: use `gocdm export --send` to make a file")
        if options.send:
            try:
                formats.add(state.frame_format(has_payload=True))
            except ValueError as error:
                raise InputError(f"--send: {error}") from None
    if options.send:
        check_source(options.send, formats)


class PayloadProgress:
    """The reports of TX's source and RX's sink, over all the workers that a run has had."""

    def __init__(self) -> None:
        self._earlier: dict[Role, Report] = {}
        self.reports: dict[Role, Report] = {}

    def add(self, role: Role, report: Report) -> bool:
        """False for a report that is malformed."""
        try:
            total = _sum(self._earlier[role], report) if role in self._earlier else report
            describe(total)
        except (LookupError, TypeError, ValueError):
            return False
        self.reports[role] = total
        return True

    def carry_over(self) -> None:
        """New workers count from zero."""
        self._earlier = dict(self.reports)

    def notices(self) -> list[Notice]:
        return [notice for role in ("tx", "rx") if role in self.reports for notice in describe(self.reports[role])]


def _sum(earlier: Report, later: Report) -> Report:
    total = later | {name: value + earlier[name] for name, value in later.items() if name.startswith(_COUNTERS)}
    if "sent_bytes" in later:
        total["sent_bytes"] = max(later["sent_bytes"], earlier["sent_bytes"])
    if "files" in later:  # a file that was saved stays so, whatever became of it the second time
        saved = [file for file in earlier["files"] if file["saved_as"]]
        hashes = {file["sha256"] for file in saved}
        total["files"] = saved + [file for file in later["files"] if file["sha256"] not in hashes]
    return total
