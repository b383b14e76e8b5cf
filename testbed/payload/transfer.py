"""One file on its way in."""

import struct
import tempfile
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import IO, Any

from testbed.payload.manifest import LONGEST_MANIFEST, Manifest, read_manifest
from testbed.payload.names import safe_name
from testbed.payload.ranges import Ranges

_ENTRY = struct.Struct("<QI")
"""The offset and the length of a piece in the journal, whose bytes follow."""
_GAPS_LISTED = 20


class Transfer:
    """Collects the packets of one label.

    New bytes are appended to a journal, a temporary file with no name in `folder`, and are put in order only once all
    are there. So memory and disk grow with what has arrived, and never with a size or an offset that a packet claims.
    """

    def __init__(self, folder: Path) -> None:
        self.manifest: Manifest | None = None
        self.hash_failures = 0
        self._folder = folder
        self._journal: IO[bytes] | None = None
        self._ranges = Ranges()
        self._head = bytearray(LONGEST_MANIFEST)

    @property
    def is_complete(self) -> bool:
        return self.manifest is not None and self._ranges.prefix >= self.manifest.end

    def add(self, offset: int, data: bytes) -> None:
        end = min(offset + len(data), self.manifest.end) if self.manifest else offset + len(data)
        for first, last in self._ranges.add(offset, end):
            piece = data[first - offset : last - offset]
            self._journal = self._journal or tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
            self._journal.write(_ENTRY.pack(first, len(piece)) + piece)
            if first < LONGEST_MANIFEST:
                self._head[first:last] = piece
        if self.manifest is None and offset < LONGEST_MANIFEST:
            self._read_manifest()

    def assemble(self, file: IO[bytes]) -> None:
        """Write the content of a complete transfer to an empty file."""
        assert self.manifest
        if self._journal is None:
            return
        content_start, position = len(self.manifest.encoded), 0
        self._journal.seek(0)
        while entry := self._journal.read(_ENTRY.size):
            offset, length = _ENTRY.unpack(entry)
            start = max(offset, content_start)
            piece = self._journal.read(length)[start - offset : max(self.manifest.end - offset, 0)]
            if piece:
                if position != start - content_start:  # a seek empties the file's buffer
                    position = file.seek(start - content_start)
                position += file.write(piece)

    def start_again(self) -> None:
        """Some packet was wrong though its CRC held, and nothing tells which."""
        self.close()
        self._ranges = Ranges()
        self.hash_failures += 1
        if self.manifest:
            self._ranges.add(0, len(self.manifest.encoded))

    def report(self) -> dict[str, Any]:
        """What only the manifest can tell is None until it has arrived. `missing` has the first few gaps."""
        report: dict[str, Any] = dict.fromkeys(("name", "size_bytes", "sha256", "missing_bytes", "saved_as"))
        report |= {"received_bytes": self._ranges.count, "missing": [], "hash_failures": self.hash_failures}
        if manifest := self.manifest:
            start = len(manifest.encoded)
            received = self._ranges.count - start
            gaps = islice(self._ranges.gaps(start, manifest.end), _GAPS_LISTED)
            report |= {
                "name": safe_name(manifest.name),
                "size_bytes": manifest.size,
                "sha256": manifest.digest.hex(),
                "received_bytes": received,
                "missing_bytes": manifest.size - received,
                "missing": [[first - start, last - start] for first, last in gaps],
            }
        return report

    def close(self) -> None:
        journal, self._journal = self._journal, None
        if journal:
            with suppress(OSError):  # on a full disk, for bytes that are no longer wanted
                journal.close()

    def _read_manifest(self) -> None:
        try:
            self.manifest = read_manifest(bytes(self._head[: self._ranges.prefix]))
        except ValueError:
            self.start_again()
        if self.manifest:
            self._ranges.truncate(self.manifest.end)  # the last packet's padding
