"""The CURVE key file that every host of a link holds a copy of."""

import json
import os
import shlex
from pathlib import Path

import msgspec
import zmq

from testbed.errors import InputError

KEYS_VERSION = 1
MAX_FILE_BYTES = 16 << 10


class Keys(msgspec.Struct, frozen=True):
    """Two secret keys in Z85: one for whoever listens, and one for whoever connects."""

    format_version: int
    server_secret: str
    client_secret: str

    def __repr__(self) -> str:
        return "Keys(...)"

    @property
    def server_public(self) -> bytes:
        return zmq.curve_public(self.server_secret.encode())

    @property
    def client_public(self) -> bytes:
        return zmq.curve_public(self.client_secret.encode())


def create_keys(path: Path) -> None:
    """Write new keys to a new file that only its owner can read."""
    keys = Keys(KEYS_VERSION, zmq.curve_keypair()[1].decode(), zmq.curve_keypair()[1].decode())
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    except FileExistsError:
        raise InputError(f"{path} exists, and other hosts may hold its keys: name a new file, or delete it") from None
    except OSError as error:
        raise InputError(f"cannot create {path}: {error.strerror}") from None
    with os.fdopen(descriptor, "wb") as file:
        file.write(msgspec.json.format(msgspec.json.encode(keys)) + b"\n")


def load_keys(path: Path | str | None) -> Keys | None:
    """Read a key file, if one is named. One that other users can read is refused, as ssh refuses it."""
    if path is None:
        return None
    path = Path(path).expanduser()
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES)
            mode = os.fstat(file.fileno()).st_mode
    except OSError as error:
        raise InputError(f"cannot read the key file {path}: {error.strerror}. `gocdm keys FILE` makes one") from None
    try:
        keys = msgspec.json.decode(data.decode(json.detect_encoding(data)), type=Keys)
        if keys.format_version != KEYS_VERSION:
            raise ValueError(f"its format is version {keys.format_version}, and this release reads {KEYS_VERSION}")
        if not (len(keys.server_secret) == len(keys.client_secret) == 40 and keys.server_public != keys.client_public):
            raise ValueError("it does not hold two keys")
    except (ValueError, msgspec.DecodeError, zmq.ZMQError) as error:
        raise InputError(f"{path} is not a key file from `gocdm keys` ({error}): copy it again") from None
    if os.name == "posix" and mode & 0o077:
        raise InputError(f"other users can read the key file {path}: run chmod 600 {shlex.quote(str(path))}")
    return keys
