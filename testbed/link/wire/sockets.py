"""ZeroMQ sockets under one rule: loopback or a private socket, or else CURVE keys."""

import errno
import ipaddress
import os
import socket
import tempfile
import threading
from pathlib import Path

import zmq

from testbed.errors import InputError, LinkError
from testbed.link.wire.codec import MAX_MESSAGE_BYTES
from testbed.link.wire.keys import Keys

CUT_OFF_BYTES = 32 * MAX_MESSAGE_BYTES
"""An oversized message is read, refused and logged. Past this size ZeroMQ drops the connection without reading it."""
_MAKING = threading.Lock()
_READABLE = int(zmq.POLLIN)
_MAX_IPC_FOLDER = 80  # the whole path of a Unix socket must fit in 104 bytes


def private_folder() -> Path:
    """A new folder for sockets, closed to other users. The caller removes it."""
    too_deep = os.name == "posix" and len(os.fsencode(tempfile.gettempdir())) + 15 > _MAX_IPC_FOLDER
    return Path(tempfile.mkdtemp(prefix="gocdm-", dir="/tmp" if too_deep else None))


def private_address(folder: Path, name: str) -> str:
    """An address that a process about to be started can bind. Windows has no Unix sockets in ZeroMQ."""
    if os.name == "posix":
        return f"ipc://{folder / name}"
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


def parse_address(text: str) -> str:
    """An address in ZeroMQ's form. HOST:PORT is taken to be TCP."""
    text = text.strip()
    if text.startswith("ipc://") and text != "ipc://":
        return text
    host, _, port = text.removeprefix("tcp://").rpartition(":")
    if not host or "/" in host or not (port == "*" or (port.isdecimal() and int(port) < 65536)):
        raise InputError(
            f"{text!r} is not an address: write tcp://HOST:PORT, as in tcp://127.0.0.1:5601, or ipc://PATH"
        )
    return f"tcp://{'127.0.0.1' if host.lower() == 'localhost' else host}:{port}"


def host_of(address: str) -> str:
    return address.removeprefix("tcp://").rpartition(":")[0]


def is_private(address: str) -> bool:
    if address.startswith("ipc://"):
        return True
    try:
        return ipaddress.ip_address(host_of(address).strip("[]")).is_loopback
    except ValueError:
        return False


def check_address(text: str, keys: Keys | None) -> str:
    """`parse_address`, refusing an address beyond this host unless there are keys."""
    address = parse_address(text)
    if keys is None and not is_private(address):
        raise InputError(
            f"{address} reaches beyond this host, and whoever reaches the link can key a transmitter, so it needs "
            "keys: make them with `gocdm keys FILE`, copy the file to each host, and name it with --keys "
            "(in a scenario, run.keys)"
        )
    return address


class Sockets:
    """Makes a process's sockets, and closes them all. `queue` is in messages, and 0 is unbounded."""

    def __init__(self) -> None:
        self._context = zmq.Context()
        self._guarded = False
        self._made: list[zmq.Socket] = []

    def bind(self, kind: int, address: str, keys: Keys | None = None, queue: int = 0) -> zmq.Socket:
        address = check_address(address, keys)
        if address.startswith("ipc://") and _in_use(address.removeprefix("ipc://")):
            raise LinkError(f"cannot listen on {address}: another process is using it, so choose another")
        endpoint = self._socket(kind, address, queue)
        if keys:
            self._guard(keys)
            endpoint.curve_secretkey = keys.server_secret.encode()
            endpoint.curve_server = True
        try:
            endpoint.bind(address)
        except zmq.ZMQError as error:
            endpoint.close()
            if error.errno == errno.EADDRINUSE:
                raise LinkError(f"cannot listen on {address}: the port is taken, so choose another") from None
            raise InputError(
                f"cannot listen on {address} ({zmq.strerror(error.errno or 0)}): use an IP address of this host"
            ) from None
        return endpoint

    def connect(
        self, kind: int, address: str, keys: Keys | None = None, queue: int = 0, *, monitor: bool = False
    ) -> zmq.Socket:
        """Connect in the background, for as long as it takes. With `monitor`, `handshake_failed` can be asked."""
        address = check_address(address, keys)
        endpoint = self._socket(kind, address, queue)
        endpoint.reconnect_ivl = 10 if address.startswith("ipc://") else 100
        if keys:
            endpoint.curve_secretkey = keys.client_secret.encode()
            endpoint.curve_publickey = keys.client_public
            endpoint.curve_serverkey = keys.server_public
        if monitor:
            endpoint.get_monitor_socket(_HANDSHAKE_FAILED)
        try:
            endpoint.connect(address)
        except zmq.ZMQError as error:
            close(endpoint)
            raise InputError(f"cannot connect to {address}: {zmq.strerror(error.errno or 0)}") from None
        return endpoint

    def close(self) -> None:
        if self._guarded:
            self._authenticator.stop()
            self._guarded = False
        self._context.destroy()

    def _socket(self, kind: int, address: str, queue: int) -> zmq.Socket:
        endpoint = self._context.socket(kind)
        endpoint.linger = 0
        endpoint.hwm = queue
        endpoint.maxmsgsize = CUT_OFF_BYTES
        endpoint.ipv6 = "[" in address
        with _MAKING:  # a socket that is collected as garbage takes what it has not yet sent with it
            self._made = [*(each for each in self._made if not each.closed), endpoint]
        return endpoint

    def _guard(self, keys: Keys) -> None:
        """CURVE alone admits any client that knows the server's public key; this admits ours only."""
        if not self._guarded:
            from zmq.auth.thread import ThreadAuthenticator

            self._authenticator = ThreadAuthenticator(self._context)
            self._authenticator.configure_curve_callback("*", _OneClient(keys.client_public))
            self._authenticator.start()
            self._guarded = True


_HANDSHAKE_FAILED = (
    zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)


def handshake_failed(endpoint: zmq.Socket) -> bool:
    """Whether something answered a monitored socket but would not shake hands, as it does when the keys differ."""
    return bool(endpoint.get_monitor_socket().poll(0))


def close(endpoint: zmq.Socket) -> None:
    """Close a monitored socket."""
    monitor = endpoint.get_monitor_socket()
    endpoint.disable_monitor()
    monitor.close(linger=0)
    endpoint.close()


def bound_address(endpoint: zmq.Socket) -> str:
    return endpoint.getsockopt_string(zmq.LAST_ENDPOINT)


def waiting(endpoint: zmq.Socket, limit: int = 200) -> list[list[bytes]]:
    """The messages that have arrived. The limit keeps a flood from starving the caller's other work."""
    messages: list[list[bytes]] = []
    while len(messages) < limit and int(endpoint.getsockopt(zmq.EVENTS)) & _READABLE:
        messages.append(endpoint.recv_multipart())
    return messages


class _OneClient:
    def __init__(self, public_key: bytes) -> None:
        self._public_key = public_key

    def callback(self, domain: str, key: bytes) -> bool:
        return key == self._public_key


def _in_use(path: str) -> bool:
    """ZeroMQ deletes whatever is at a path that it binds, be it a live socket or someone's file."""
    if not Path(path).is_socket():
        return Path(path).exists()
    with socket.socket(socket.AF_UNIX) as probe:
        return probe.connect_ex(path) == 0
