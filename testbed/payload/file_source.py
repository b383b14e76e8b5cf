"""Sending a file, over and over."""

import hashlib
import os
import random
import stat
from pathlib import Path
from typing import Any

from testbed.errors import InputError
from testbed.payload import packets
from testbed.payload.interface import MessageFormat, Source, message_bytes
from testbed.payload.manifest import DIGEST_BYTES, LONGEST_NAME, Manifest
from testbed.payload.names import shorten

_MANIFEST_SPACING = 64
"""Packets of content for each one that repeats the manifest. For 1.6%, an RX that starts late soon knows the name."""
_STEP_BACK_FRAMES, _STEP_BACK_SHARE = 4, 1 / 8
"""The longest step back between rounds is the greater of these. It moves a packet to any place in a frame and to other
frames, and costs a long file a sixteenth of its air time."""


class FileSource(Source):
    """Sends the file from start to end, which is a round, and then again.

    Before each further round it repeats a random number of the last packets. Without that, a loss that comes at the
    same place of each frame, or in every n-th frame, could take the same bytes in every round.
    """

    def __init__(self, path: Path) -> None:
        self.path, self._outline = path, _outline(path)
        self._file = path.open("rb")
        self._stamp = self._current_stamp()
        self._manifest = Manifest(self._digest(), self._outline.size, self._outline.name)
        self._offset_bytes = _offset_bytes(self._manifest)
        self._random = random.Random(self._manifest.encoded)  # seeded, so that a run can be repeated
        self._offset = 0
        self._is_stepping_back = False
        self._rounds = 0
        self._since_manifest = 0  # packets
        self._manifest_offset: int | None = None  # of the next packet, while the manifest is being repeated

    def check(self, format: MessageFormat) -> int:
        return _packet_bytes(self._outline, format, self.path)

    def frames_in_a_round(self, format: MessageFormat) -> int:
        """How many frames of this format, from the first, hold the whole file."""
        room = self._room(self.check(format))
        content, manifest = -(-self._manifest.end // room), self._manifest_packets(room)
        repeats = (content - 1) // (_MANIFEST_SPACING * manifest)
        return -(-(content + repeats * manifest) // format.codewords)

    def report(self) -> dict[str, Any]:
        manifest = self._manifest
        sent_bytes = manifest.size if self._rounds else max(self._offset - len(manifest.encoded), 0)
        return {
            "kind": "file source",
            "file": os.fsencode(self.path).decode(errors="replace"),
            "size_bytes": manifest.size,
            "sha256": manifest.digest.hex(),
            "sent_bytes": sent_bytes,
            "rounds": self._rounds,
        }

    def close(self) -> None:
        self._file.close()

    def _packets(self, count: int, size: int) -> list[bytes]:
        room = self._room(size)
        made = [self._packet(self._next_offset(room, count), room) for _ in range(count)]
        self._check_unchanged()
        return made

    def _next_offset(self, room: int, packets_per_frame: int) -> int:
        if self._since_manifest >= _MANIFEST_SPACING * self._manifest_packets(room):
            self._since_manifest = self._manifest_offset = 0
        if (offset := self._manifest_offset) is not None:
            self._manifest_offset = offset + room if offset + room < len(self._manifest.encoded) else None
            return offset
        offset = self._offset
        self._offset += room
        self._since_manifest += 1
        if self._offset >= self._manifest.end:
            self._turn_round(room, packets_per_frame)
        return offset

    def _turn_round(self, room: int, packets_per_frame: int) -> None:
        step = 0
        if not self._is_stepping_back:
            self._rounds += 1
            in_round = self._offset // room
            longest = max(_STEP_BACK_FRAMES * packets_per_frame, round(_STEP_BACK_SHARE * in_round))
            step = self._random.randint(0, min(longest, in_round - 1)) if in_round else 0
        self._is_stepping_back = step > 0
        self._offset = self._offset - step * room if step else 0
        self._since_manifest = 0

    def _packet(self, offset: int, room: int) -> bytes:
        encoded = self._manifest.encoded
        data = encoded[offset : offset + room]
        self._file.seek(max(offset - len(encoded), 0))
        data += self._file.read(room - len(data))
        return packets.header(packets.Kind.FILE, self._manifest.label, offset, self._offset_bytes) + data

    def _room(self, packet_bytes: int) -> int:
        return packet_bytes - packets.PREFIX_BYTES - self._offset_bytes

    def _manifest_packets(self, room: int) -> int:
        return -(-len(self._manifest.encoded) // room)

    def _digest(self) -> bytes:
        self._file.seek(0)
        digest = hashlib.file_digest(self._file, "sha256").digest()
        if self._file.tell() != self._outline.size:
            self.close()
            raise InputError(f"--send: {self.path} changed its size while it was being sent: send a copy of it")
        return digest

    def _current_stamp(self) -> tuple[int, int]:
        status = os.fstat(self._file.fileno())
        return status.st_size, status.st_mtime_ns

    def _check_unchanged(self) -> None:
        """RX could never save a file whose content is no longer what the manifest says."""
        if (stamp := self._current_stamp()) != self._stamp:
            self._stamp = stamp
            if self._digest() != self._manifest.digest:
                raise InputError(f"--send: {self.path} changed while it was being sent: send a copy of it")


def check_file(path: Path, formats: list[MessageFormat]) -> None:
    """Raise what sending the file in these formats would, without reading it."""
    outline = _outline(path)
    for format in formats:
        _packet_bytes(outline, format, path)


def _outline(path: Path) -> Manifest:
    """The file's manifest, but for the hash."""
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"--send: {path} is a folder: name one file, such as an archive of it")
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"--send: {path} is a pipe or a device, which cannot be repeated: name a file or udp:PORT")
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"--send: cannot read {path}: {error.strerror}") from None
    name = shorten(os.fsencode(path.name).decode(errors="replace"), LONGEST_NAME)
    return Manifest(bytes(DIGEST_BYTES), status.st_size, name.encode())


def _offset_bytes(manifest: Manifest) -> int:
    """All of a file's offsets are padded to one width, so that its packets hold equal amounts."""
    return len(packets.varint(manifest.end - 1))


def _packet_bytes(manifest: Manifest, format: MessageFormat, path: Path) -> int:
    return message_bytes(format, packets.PREFIX_BYTES + _offset_bytes(manifest) + 1, path.name)
