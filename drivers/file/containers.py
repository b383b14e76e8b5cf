"""Finding a recording's metadata and samples: in a pair of files, in an archive, or in a raw file.

The sigmf library loads a compressed archive whole and maps the rest, so memory would grow with the recording. These
are plain streams instead.
"""

import tarfile
import zipfile
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import IO, cast

from drivers.file.datatypes import parse_datatype
from drivers.file.metadata import MAX_BYTES, Metadata, parse_metadata

META, DATA = ".sigmf-meta", ".sigmf-data"
_ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip", ".tar", ".tar.gz", ".tgz", ".zip")

_Opener = Callable[[], IO[bytes]]


@dataclass(frozen=True)
class Dataset:
    metadata: Metadata
    stream: IO[bytes]
    size_bytes: int
    is_raw: bool = False


def pair_paths(path: Path) -> tuple[Path, Path]:
    """The metadata and data files of a recording named by either of them, or by the stem that they share."""
    stem = path.stem if path.suffix.lower() in (META, DATA) else path.name
    return path.with_name(stem + META), path.with_name(stem + DATA)


def open_dataset(path: Path, datatype: str | None, files: ExitStack) -> Dataset:
    """Open whatever `path` is, leaving `files` to close it. Raises ValueError or OSError with the cause."""
    if path.is_dir():
        found = sorted(path.glob(f"*{META}"))
        if len(found) != 1:
            raise ValueError(f"it is a folder with {len(found)} recordings: name one {META} file")
        path = found[0]
    name = path.name.lower()
    if name.endswith(".sigmf-collection"):
        raise ValueError(f"it is a collection: name one of its {META} files")
    if name.endswith(_ARCHIVES) and path.is_file():
        return _open_archive(path, files)
    meta_path, data_path = map(_in_any_case, pair_paths(path))
    if meta_path.is_file() and (name.endswith((META, DATA)) or not path.exists()):
        with meta_path.open("rb") as file:
            metadata = _read_metadata(file)
        data_path = path.with_name(named) if (named := _dataset_name(metadata)) else data_path
        if not data_path.is_file():
            raise ValueError(f"its samples are missing: {data_path.name} must be in the same folder")
        return Dataset(metadata, files.enter_context(data_path.open("rb")), data_path.stat().st_size)
    if not path.is_file():
        raise ValueError("it is not a regular file" if path.exists() else "there is no such file")
    return Dataset(_raw_metadata(path, datatype), files.enter_context(path.open("rb")), path.stat().st_size, True)


def _in_any_case(path: Path) -> Path:
    if path.exists() or not path.parent.is_dir():
        return path
    return next((other for other in path.parent.iterdir() if other.name.lower() == path.name.lower()), path)


def _read_metadata(file: IO[bytes]) -> Metadata:
    data = bytearray()
    while block := file.read(1 << 20):
        data += block
        if len(data) > MAX_BYTES:
            raise ValueError(f"its metadata is larger than the limit of {MAX_BYTES // 10**6} MB")
    return parse_metadata(bytes(data))


def _dataset_name(metadata: Metadata) -> str:
    """The name of a data file that is not NAME.sigmf-data. SigMF keeps it beside the metadata, so no folder counts."""
    return PureWindowsPath(str(metadata.fields.get("dataset", ""))).name


def _raw_metadata(path: Path, datatype: str | None) -> Metadata:
    if datatype:
        return Metadata(parse_datatype(datatype))
    with suppress(ValueError):
        return Metadata(parse_datatype(path.suffix[1:]))
    raise ValueError(
        f"it has no {META} file, so state its sample type as radio.datatype (decode's --datatype): "
        "cf32_le from GNU Radio, ci16_le from UHD, ci8 from hackrf_transfer, cu8 from rtl_sdr"
    )


def _open_archive(path: Path, files: ExitStack) -> Dataset:
    members = _members(path, files)
    # macOS adds a "._" twin of each file that it archives.
    names = [name for name in members if name.lower().endswith(META) and not PurePosixPath(name).name.startswith("._")]
    if len(names) != 1:
        raise ValueError(f"the archive holds {len(names)} {META} files, not one: unpack it and name a recording")
    metadata = _read_metadata(members[names[0]][1]())
    meta_name = PurePosixPath(names[0])
    data_name = str(meta_name.with_name(_dataset_name(metadata) or meta_name.stem + DATA))
    for name, (size_bytes, opener) in members.items():
        if str(PurePosixPath(name)).lower() == data_name.lower():
            return Dataset(metadata, files.enter_context(opener()), size_bytes)
    raise ValueError(f"its samples are missing: the archive has no {data_name}")


def _members(path: Path, files: ExitStack) -> dict[str, tuple[int, _Opener]]:
    if path.suffix.lower() == ".zip":
        zipped = files.enter_context(zipfile.ZipFile(path))
        return {item.filename: (item.file_size, partial(zipped.open, item)) for item in zipped.infolist()}
    try:
        tar = files.enter_context(tarfile.open(path))  # noqa: SIM115
    except tarfile.ReadError:
        raise ValueError("it is not a tar archive, or it is damaged") from None
    return {item.name: (item.size, cast(_Opener, partial(tar.extractfile, item))) for item in tar if item.isfile()}
