"""Telling a file's format from its content. Only a file with no header that is known here is taken for raw IQ."""

import re
import shlex
import zipfile
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from drivers.file import mat5, mat73, meta_sink, npy, sigmf_files, wav
from drivers.file.arrays import ArrayDataset
from drivers.file.dataset import Choices, Dataset, Interleaved
from drivers.file.metadata import Capture, Metadata, overridden
from drivers.file.names import in_any_case, read_name
from drivers.file.sigmf_files import DATA, META

_HEAD_BYTES = 1024
"""Enough for every signature. The farthest is HDF5's, 512 bytes into a MATLAB file."""
_TAR_NAMES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".tar", ".tar.gz", ".tgz")
_TAR = re.compile(rb"\x1f\x8b\x08[\0-\x1f]|\xfd7zXZ\0|BZh[1-9]1AY&SY|.{257}ustar", re.DOTALL)
_OTHER_AUDIO = re.compile(
    rb"fLaC|OggS|ID3[\x02-\x04]\0|riff\x2e\x91|FORM.{4}AIF|caff\x00\x01|\.snd\0|.{4}ftyp|#!AMR|\x1aE\xdf\xa3", re.DOTALL
)
_AUDIO_WITH_NO_HEADER = (".mp3", ".aac")
_UNSUPPORTED = {
    rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a|ZIQ_": "compressed: unpack it",
    rb"BLUE(?:EEEI|IEEE)": "a Midas BLUE file: convert it to SigMF",
    rb"# Created by Octave|Octave-1-[LB]": "in Octave's own format: save it with -v7",
    rb"(?:[^\0\n]*\n)?(?:(?=[^\n]*[0-9])[-+0-9eEij.,;() \t\r]++\n){8}": (
        "text, not binary samples: load it, and save the array as .npy or .mat"
    ),
}
_HAVE_HEADERS = {
    ".mat": "MATLAB file of version 5 or later",
    ".npy": "NumPy file",
    ".sdriq": "format that is read here",
}


def open_dataset(path: Path, choices: Choices, files: ExitStack) -> Dataset:
    """Open whatever `path` is, leaving `files` to close it. Raises ValueError or OSError with the cause."""
    if path.is_dir():
        found = sorted(path.glob(f"*{META}"))
        if len(found) != 1:
            raise ValueError(f"it is a folder with {len(found)} recordings: name one {META} file")
        path = found[0]
    name = path.name.lower()
    if name.endswith(".sigmf-collection"):
        raise ValueError(f"it is a collection: name one of its {META} files")
    if name.endswith(".hdr") and path.with_suffix("").is_file():
        path = path.with_suffix("")
    meta_path = in_any_case(sigmf_files.pair_paths(path)[0])
    if meta_path.is_file() and (name.endswith((META, DATA)) or not path.exists()):
        return _open_pair(meta_path, choices, files)
    if not path.is_file():
        raise ValueError("it is not a regular file" if path.exists() else "there is no such file")
    head = _head(path)
    if re.match(rb'\W*\{\s*"(?:global|captures|annotations)"', head):
        return _open_pair(path, choices, files)
    if head.startswith(b"PK\3\4") or name.endswith(".zip"):
        zipped = files.enter_context(zipfile.ZipFile(path))
        if variables := npy.npz_variables(zipped):
            return ArrayDataset("NumPy", variables, choices)
        return sigmf_files.open_archive(sigmf_files.zip_members(zipped), choices, files)
    if _TAR.match(head) or name.endswith(_TAR_NAMES):
        return sigmf_files.open_archive(sigmf_files.tar_members(path, files), choices, files)
    if metadata := sigmf_files.metadata_beside(path, choices):
        return _open_described(path, metadata, choices, files)
    dataset = _open_by_header(path, choices, files) or _open_raw(path, choices, files)
    named = read_name(path)
    dataset.metadata = _filled_in(dataset.metadata, named.rate_hz, named.frequency_hz)
    return dataset


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_HEAD_BYTES)


def _open_pair(meta_path: Path, choices: Choices, files: ExitStack) -> Dataset:
    metadata, data_path = sigmf_files.read_pair(meta_path, choices)
    if not data_path.is_file():
        raise ValueError(f"its samples are missing: {data_path.name} must be in the same folder")
    return _open_described(data_path, metadata, choices, files)


def _open_described(path: Path, metadata: Metadata, choices: Choices, files: ExitStack) -> Dataset:
    """A file that has SigMF metadata. If it has a header as well, that says where its samples are, and their type."""
    is_plain = path.suffix.lower() == DATA and metadata.captures[0].header_bytes
    dataset = None if is_plain or len(metadata.captures) > 1 else _open_by_header(path, choices, files)
    if dataset is None:
        return Interleaved(metadata, files.enter_context(path.open("rb")), path.stat().st_size)
    own = dataset.metadata
    rate_hz, warnings = metadata.sample_rate_hz or own.sample_rate_hz, metadata.warnings + own.warnings
    if rate_hz and own.sample_rate_hz and abs(rate_hz - own.sample_rate_hz) > 1:
        warnings += (f"has {own.sample_rate_hz:.10g} S/s in its header: the {rate_hz:.10g} in its {META} is used",)
    merged = replace(own, sample_rate_hz=rate_hz, fields=metadata.fields, warnings=tuple(dict.fromkeys(warnings)))
    dataset.metadata = _filled_in(merged, None, metadata.captures[0].frequency_hz)
    return dataset


def _open_by_header(path: Path, choices: Choices, files: ExitStack) -> Dataset | None:
    head, size_bytes, detached = _head(path), path.stat().st_size, path.with_name(f"{path.name}.hdr")
    if wav.is_wav(head):
        return wav.open_wav(files.enter_context(path.open("rb")), size_bytes, choices)
    if npy.is_npy(head):
        return ArrayDataset("NumPy", npy.npy_variables(path), choices)
    if mat73.is_hdf5(head):
        return ArrayDataset("MATLAB 7.3", mat73.mat73_variables(path, files), choices)
    if mat5.is_mat(head):
        return ArrayDataset("MATLAB", mat5.mat5_variables(path), choices)
    is_detached = detached.is_file() and meta_sink.is_meta_sink(_head(detached))
    if meta_sink.is_meta_sink(head) or is_detached:
        headers = None if meta_sink.is_meta_sink(head) else files.enter_context(detached.open("rb"))
        return meta_sink.open_meta_sink(files.enter_context(path.open("rb")), size_bytes, choices, headers)
    if _OTHER_AUDIO.match(head) or path.suffix.lower() in _AUDIO_WITH_NO_HEADER:
        converted = path.with_name(f"{path.stem}{'-pcm' * (path.suffix.lower() == '.wav')}.wav")
        command = shlex.join(["ffmpeg", "-i", str(path), str(converted)])
        raise ValueError(f"it is other audio: convert it to WAV, as with `{command}`, or set the recorder to save WAV")
    for pattern, what in _UNSUPPORTED.items():
        if re.match(pattern, head, re.DOTALL):
            raise ValueError(f"it is {what}")
    return None


def _open_raw(path: Path, choices: Choices, files: ExitStack) -> Interleaved:
    if kind := _HAVE_HEADERS.get(path.suffix.lower()):
        raise ValueError(f"it is no {kind}: save it as one that is, or if it is raw IQ, give it another suffix")
    stated = choices.raw_datatype or read_name(path).datatype
    if not (stated or choices.datatype):
        raise ValueError(
            f"it has no header and no {META} file, so state its sample type as radio.datatype (decode's --datatype): "
            "cf32_le from GNU Radio, ci16_le from UHD, ci8 from hackrf_transfer, cu8 from rtl_sdr"
        )
    datatype, warnings = overridden(None if choices.raw_datatype and choices.datatype else stated, choices.datatype)
    return Interleaved(Metadata(datatype, warnings=warnings), files.enter_context(path.open("rb")), path.stat().st_size)


def _filled_in(metadata: Metadata, rate_hz: float | None, frequency_hz: float | None) -> Metadata:
    """With these in place of what it does not state."""
    first: Capture = metadata.captures[0]
    captures = (replace(first, frequency_hz=first.frequency_hz or frequency_hz), *metadata.captures[1:])
    return replace(metadata, sample_rate_hz=metadata.sample_rate_hz or rate_hz, captures=captures)
