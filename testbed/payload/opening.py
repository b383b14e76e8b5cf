"""From the text of `--send` or `--receive` to a source or a sink."""

import ipaddress
import os
import re
from collections.abc import Iterable
from pathlib import Path

from testbed.errors import InputError
from testbed.payload.file_sink import FileSink, check_folder
from testbed.payload.file_source import FileSource, check_file
from testbed.payload.interface import MessageFormat, Sink, Source
from testbed.payload.udp import UdpSink, UdpSource, datagram_packet_bytes

Spec = str | os.PathLike[str]
"""A path object always names a file or a folder, even one whose name begins with "udp:"."""

_LOOPBACK = "127.0.0.1"
_UDP = re.compile(r"\s*udp:(?://)?(?:(?P<host>.*):)?(?P<port>[^:]*?)/?\s*", re.IGNORECASE | re.DOTALL)
_HIGHEST_PORT = 65_535


def open_source(spec: Spec) -> Source:
    """For FILE or udp:PORT. Raises InputError if it cannot be used."""
    address = listening_address(spec)
    return UdpSource(*address) if address else FileSource(_path(spec, "--send"))


def check_source(spec: Spec, formats: Iterable[MessageFormat] = ()) -> None:
    """Raise InputError if this source cannot be sent in these formats. It reads no file and binds no port."""
    if listening_address(spec):
        for format in formats:
            datagram_packet_bytes(format)
    else:
        check_file(_path(spec, "--send"), list(formats))


def open_sink(spec: Spec) -> Sink:
    """For DIR, which is made if need be, or udp:HOST:PORT. Raises InputError if it cannot be used."""
    address = udp_address(spec, "--receive")
    return UdpSink(*address) if address else FileSink(_path(spec, "--receive"))


def check_sink(spec: Spec) -> None:
    """Raise InputError if this sink is plainly of no use. It writes nothing and looks up no host."""
    if not udp_address(spec, "--receive"):
        check_folder(_path(spec, "--receive"))


def udp_address(spec: Spec, option: str) -> tuple[str, int] | None:
    """The host and port of udp:HOST:PORT, or of udp:PORT on loopback. None if `spec` is a path."""
    match = _UDP.fullmatch(spec) if isinstance(spec, str) else None
    if match is None:
        return None
    host, port = (match["host"] or "").strip(" []"), match["port"].strip()
    if not re.fullmatch(r"[0-9]{1,5}", port) or not 1 <= int(port) <= _HIGHEST_PORT:
        example = "udp:5000" if option == "--send" else f"udp:{_LOOPBACK}:5001"
        raise InputError(f"{option}: {spec} does not end in a port from 1 to {_HIGHEST_PORT}, as {example} does")
    return _LOOPBACK if host.lower() in ("", "localhost") else host, int(port)


def listening_address(spec: Spec) -> tuple[str, int] | None:
    """Whatever reaches a source goes on air, so it listens only to this machine."""
    address = udp_address(spec, "--send")
    if address and not _is_loopback(address[0]):
        raise InputError(f"--send listens on loopback only, not on {address[0]}: use udp:{address[1]}")
    return address


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def _path(spec: Spec, option: str) -> Path:
    if not os.fspath(spec) or "\0" in os.fspath(spec):
        raise InputError(f"{option} needs a name, and {os.fspath(spec)!r} is none")
    return Path(os.path.expanduser(spec))  # noqa: PTH111 (pathlib's raises for a name such as "~draft.txt")
