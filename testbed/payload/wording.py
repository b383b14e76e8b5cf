"""The reports of sources and sinks, in words."""

from collections.abc import Iterator, Mapping
from typing import Any

from testbed.payload.interface import Notice

Report = Mapping[str, Any]
_GAPS_NAMED = 3


def describe(report: Report) -> list[Notice]:
    """What the `report()` of any source or sink says. A warning means that some data did not get through."""
    wordings = {"file source": _file_source, "file sink": _file_sink, "udp source": _udp_source, "udp sink": _udp_sink}
    return list(wordings[report["kind"]](report))


def describe_file(file: Report) -> Notice:
    """One of the `files` of a file sink's report."""
    name, size = file["name"], file["size_bytes"]
    if file["saved_as"]:
        return Notice("info", f"received {name} ({size} bytes, hash checked): {file['saved_as']}")
    if name is None:
        fact = f"{file['received_bytes']} bytes of it arrived, but not its start, which has its name, size and hash"
        return Notice("warning", f"a file is not saved: {fact}")
    if not file["missing_bytes"]:
        return Notice("warning", f"{name} is not saved: all of it arrived, but it could not be written")
    named = file["missing"][:_GAPS_NAMED]
    places = ", ".join(f"{start} to {end - 1}" for start, end in named)
    places += ", and more" * (len(file["missing"]) > len(named))
    fact = f"{file['missing_bytes']} of its {size} bytes are missing (bytes {places})"
    if file["hash_failures"]:
        fact = f"it arrived with a wrong hash and was begun again, and now {fact}"
    return Notice("warning", f"{name} is not saved: {fact}")


def _file_source(report: Report) -> Iterator[Notice]:
    file, size, rounds = report["file"], report["size_bytes"], report["rounds"]
    if rounds:
        yield Notice("info", f"sent {file} ({size} bytes) {'once' if rounds == 1 else f'{rounds} times'}")
    else:
        fact = f"only {report['sent_bytes']} of the {size} bytes of {file} were sent"
        yield Notice("warning", f"{fact}: it needs a longer run.duration_s, or more run.frames")


def _file_sink(report: Report) -> Iterator[Notice]:
    yield from map(describe_file, report["files"])
    yield from _unused_packets(report, "TX sends datagrams, not a file: use --receive udp:HOST:PORT")


def _udp_source(report: Report) -> Iterator[Notice]:
    yield Notice("info", f"sent {report['datagrams_sent']} datagrams from {report['address']}")
    if count := report["datagrams_overflowed"]:
        yield Notice("warning", f"{count} datagrams were dropped at TX: they came faster than the link carries them")
    if count := report["datagrams_waiting"]:
        yield Notice("warning", f"{count} datagrams were still waiting at TX")


def _udp_sink(report: Report) -> Iterator[Notice]:
    yield Notice("info", f"delivered {report['datagrams_delivered']} datagrams to {report['address']}")
    if count := report["datagrams_lost"]:
        yield Notice("warning", f"{count} datagrams were lost on the link, whole or in part")
    if count := report["datagrams_refused"]:
        yield Notice("warning", f"{count} datagrams could not be sent to {report['address']}: {report['refusal']}")
    yield from _unused_packets(report, "TX sends a file, not datagrams: use --receive DIR")


def _unused_packets(report: Report, other_kind: str) -> Iterator[Notice]:
    if count := report["packets_of_other_kind"]:
        yield Notice("warning", f"{count} packets were not used. {other_kind}")
    if count := report["packets_unreadable"]:
        yield Notice("warning", f"{count} packets are in a format that this release does not know: check TX's release")
    if not (report["packets"] or report["packets_of_other_kind"] or report["packets_unreadable"]):
        yield Notice("warning", "no payload was received: TX has no --send, or no codeword passed its CRC")
