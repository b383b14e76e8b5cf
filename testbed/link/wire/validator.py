"""The listening end of a command socket."""

from collections.abc import Callable, Iterator
from typing import Any, Generic

import zmq

from testbed.link.processes import Every
from testbed.link.wire import sockets
from testbed.link.wire.codec import HEADER, Decoder, Message, VersionError, WireError, encode


class Rejections:
    """Reports bad messages, at most once a second, so that a flood cannot fill the log."""

    def __init__(self, where: str, report: Callable[[str], object]) -> None:
        self._where = where
        self._report = report
        self._count = 0
        self._often = Every(1.0)

    def add(self, reason: object) -> None:
        self._count += 1
        if self._often.due():
            self._report(f"{self._where} rejected {reason} ({self._count} so far)")


class MessageValidator(Generic[Message]):
    """A ROUTER socket that lets only well-formed messages of one type through."""

    def __init__(self, endpoint: zmq.Socket, kind: Any, rejections: Rejections) -> None:
        self.socket = endpoint
        self.rejections = rejections
        self._decode: Decoder[Message] = Decoder(kind)

    def receive(self) -> Iterator[tuple[bytes, Message]]:
        """(sender, message) for all that has arrived."""
        for sender, *parts in sockets.waiting(self.socket):
            try:
                if len(parts) != 1:
                    raise WireError(f"a message in {len(parts)} parts")
                message = self._decode(parts[0])
            except WireError as error:
                if isinstance(error, VersionError):
                    self.socket.send_multipart([sender, HEADER])
                self.rejections.add(error)
            else:
                yield sender, message

    def send(self, receiver: bytes, message: object) -> None:
        self.socket.send_multipart([receiver, encode(message)])
