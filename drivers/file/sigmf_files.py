"""Finding a SigMF recording's metadata and samples: in a pair of files, or in an archive.

The sigmf library loads a compressed archive whole and maps the rest, so memory would grow with the recording. These
are plain streams instead.
"""

import tarfile
import zipfile
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import IO, cast

from drivers.file.dataset import BLOCK_BYTES, Choices, Interleaved
from drivers.file.metadata import MAX_BYTES, Metadata, parse_metadata
from drivers.file.names import in_any_case

META, DATA = ".sigmf-meta", ".sigmf-data"
_SEARCHED_BYTES = 1 << 20
"""The start of a metadata file, where its global object is."""

_Opener = Callable[[], IO[bytes]]
Members = dict[str, tuple[int, _Opener]]
"""The size of each file in an archive, and a way to open it."""


def pair_paths(path: Path, *, plain: bool = False) -> tuple[Path, Path]:
    """The metadata and data files of a recording named by either of them, or by the stem that they share.

    A `plain` name is that of the data file, whatever its suffix.
    """
    stem = path.stem if path.suffix.lower() in (META, DATA) else path.name
    return path.with_name(stem + META), path if plain else path.with_name(stem + DATA)


def read_pair(meta_path: Path, choices: Choices) -> tuple[Metadata, Path]:
    """The metadata in this file, and where it says that its samples are."""
    with meta_path.open("rb") as file:
        metadata = _read_metadata(file, choices)
    return metadata, in_any_case(meta_path.with_name(_dataset_name(metadata) or meta_path.stem + DATA))


def metadata_beside(path: Path, choices: Choices) -> Metadata | None:
    """The metadata of a data file that is not NAME.sigmf-data: one that names it, or that has its name and no other
    samples."""
    namesakes = [in_any_case(path.with_name(name + META)) for name in (path.name, path.stem)]
    for meta_path in filter(Path.is_file, namesakes):
        try:
            metadata, data_path = read_pair(meta_path, choices)
        except ValueError as error:
            if in_any_case(pair_paths(meta_path)[1]).exists():
                continue
            raise ValueError(f"{meta_path.name} lies beside it, but {error}") from None
        if data_path.name == path.name or not (data_path.exists() or _dataset_name(metadata)):
            return metadata
    for meta_path in sorted(path.parent.glob(f"*{META}")):
        with suppress(ValueError, OSError):
            if _may_name_a_dataset(meta_path) and (pair := read_pair(meta_path, choices))[1].name == path.name:
                return pair[0]
    return None


def open_archive(members: Members, choices: Choices, files: ExitStack) -> Interleaved:
    # macOS adds a "._" twin of each file that it archives.
    names = [name for name in members if name.lower().endswith(META) and not PurePosixPath(name).name.startswith("._")]
    if len(names) != 1:
        raise ValueError(f"the archive holds {len(names)} {META} files, not one: unpack it and name a recording")
    metadata = _read_metadata(members[names[0]][1](), choices)
    meta_name = PurePosixPath(names[0])
    data_name = str(meta_name.with_name(_dataset_name(metadata) or meta_name.stem + DATA))
    for name, (size_bytes, opener) in members.items():
        if str(PurePosixPath(name)).lower() == data_name.lower():
            return Interleaved(metadata, files.enter_context(opener()), size_bytes)
    raise ValueError(f"its samples are missing: the archive has no {data_name}")


def zip_members(zipped: zipfile.ZipFile) -> Members:
    return {item.filename: (item.file_size, partial(zipped.open, item)) for item in zipped.infolist()}


def tar_members(path: Path, files: ExitStack) -> Members:
    try:
        tar = files.enter_context(tarfile.open(path))  # noqa: SIM115
    except tarfile.ReadError:
        raise ValueError("it is not a tar archive, or it is damaged: if it is one compressed file, unpack it") from None
    return {item.name: (item.size, cast(_Opener, partial(tar.extractfile, item))) for item in tar if item.isfile()}


def _read_metadata(file: IO[bytes], choices: Choices) -> Metadata:
    data = bytearray()
    while block := file.read(BLOCK_BYTES):
        data += block
        if len(data) > MAX_BYTES:
            raise ValueError(f"its metadata is larger than the limit of {MAX_BYTES // 10**6} MB")
    return parse_metadata(bytes(data), choices.datatype, choices.rate_hz)


def _dataset_name(metadata: Metadata) -> str:
    """The name of a data file that is not NAME.sigmf-data. SigMF keeps it beside the metadata, so no folder counts."""
    return PureWindowsPath(str(metadata.fields.get("dataset", ""))).name


def _may_name_a_dataset(meta_path: Path) -> bool:
    """A search of the text, which saves parsing every recording in a large folder."""
    with meta_path.open("rb") as file:
        return b"dataset" in file.read(_SEARCHED_BYTES).replace(b"\0", b"").lower()
