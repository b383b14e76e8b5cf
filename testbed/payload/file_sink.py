"""Receiving files into a folder."""

import errno
import hashlib
import os
import tempfile
from collections import deque
from pathlib import Path
from typing import Any

from testbed.drafts import draft_in, publish
from testbed.errors import InputError, LinkError
from testbed.payload.interface import Notice, Sink
from testbed.payload.manifest import Manifest
from testbed.payload.names import alternatives, portable_name
from testbed.payload.packets import Kind, Packet
from testbed.payload.transfer import Transfer
from testbed.payload.wording import describe_file

_MOST_OPEN = 16
"""Unfinished files that are kept. TX sends one at a time, so the one heard longest ago gives way."""
_MOST_ABANDONED = 100
"""Of those that gave way, how many stay in the report."""
_NAME_REFUSED = (errno.EINVAL, errno.EILSEQ)


class FileSink(Sink):
    """Saves each file once, when its hash holds, under a name that is free."""

    _KINDS = (Kind.FILE,)

    def __init__(self, folder: Path) -> None:
        super().__init__()
        check_folder(folder)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError as error:
            raise InputError(f"--receive: cannot write in {folder}: {error.strerror}") from None
        self._folder = folder.absolute()
        self._open: dict[int, Transfer] = {}  # by label, the one heard last at the end
        self._saved: dict[Manifest, dict[str, Any]] = {}
        self._saved_labels: dict[int, Manifest] = {}
        self._abandoned: deque[dict[str, Any]] = deque(maxlen=_MOST_ABANDONED)

    def report(self) -> dict[str, Any]:
        files = [*self._saved.values(), *self._abandoned, *(each.report() for each in self._open.values())]
        return {"kind": "file sink", "folder": str(self._folder), "files": files, **self._counts}

    def close(self) -> None:
        for transfer in self._open.values():
            transfer.close()

    def _take_packet(self, packet: Packet) -> Notice | None:
        saved = self._saved_labels.get(packet.label)
        if saved and not saved.contradicts(packet.offset, packet.data):
            return None
        self._saved_labels.pop(packet.label, None)
        transfer = self._transfer_of(packet)
        try:
            transfer.add(packet.offset, packet.data)
            if transfer.manifest in self._saved:
                self._retire(packet.label)
            elif transfer.is_complete:
                return self._finish(packet.label)
        except OSError as error:
            raise LinkError(f"--receive: cannot write in {self._folder}: {error.strerror}") from None
        return None

    def _transfer_of(self, packet: Packet) -> Transfer:
        transfer = self._open.pop(packet.label, None)
        if transfer and transfer.manifest and transfer.manifest.contradicts(packet.offset, packet.data):
            self._abandon(transfer)
            transfer = None
        if len(self._open) >= _MOST_OPEN:
            self._abandon(self._open.pop(next(iter(self._open))))
        return self._open.setdefault(packet.label, transfer or Transfer(self._folder))

    def _abandon(self, transfer: Transfer) -> None:
        transfer.close()
        self._abandoned.append(transfer.report())

    def _retire(self, label: int) -> None:
        """The file is saved, so its further packets are of no use."""
        transfer = self._open.pop(label)
        assert transfer.manifest
        transfer.close()
        self._saved_labels[label] = transfer.manifest

    def _finish(self, label: int) -> Notice:
        transfer = self._open[label]
        manifest, report = transfer.manifest, transfer.report()
        assert manifest
        with draft_in(self._folder) as draft:
            with draft.open("wb") as file:
                transfer.assemble(file)
            if not _holds(draft, manifest):
                transfer.start_again()
                return Notice("warning", f"{report['name']} arrived with a wrong hash, so it is collected again")
            try:
                path = self._save(draft, report["name"], manifest)
            except (OSError, UnicodeEncodeError) as error:
                if isinstance(error, OSError) and error.errno not in _NAME_REFUSED:
                    raise
                path = self._save(draft, portable_name(report["name"]), manifest)
        self._retire(label)
        self._saved[manifest] = report | {"saved_as": str(path)}
        others = [
            each for each in self._abandoned if (each["sha256"], each["name"]) != (report["sha256"], report["name"])
        ]
        self._abandoned = deque(others, maxlen=_MOST_ABANDONED)
        return describe_file(self._saved[manifest])

    def _save(self, draft: Path, name: str, manifest: Manifest) -> Path:
        """Under the first name that is free, unless one on the way holds this very content."""
        names = alternatives(name)
        while True:
            path = self._folder / next(names)
            try:
                publish(draft, path)
            except FileExistsError:
                if path.is_symlink() or not (path.is_file() and os.access(path, os.R_OK) and _holds(path, manifest)):
                    continue
            return path


def check_folder(folder: Path) -> None:
    """Raise InputError unless the folder is there to be written in, or can be made."""
    nearest = next(each for each in (folder, *folder.absolute().parents) if os.access(each, os.F_OK))
    if not nearest.is_dir():
        raise InputError(f"--receive: {nearest} is a file: name a folder")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"--receive: cannot write in {nearest}: name another folder")


def _holds(path: Path, manifest: Manifest) -> bool:
    """Whether the file has the manifest's content."""
    if path.stat().st_size != manifest.size:
        return False
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").digest() == manifest.digest
