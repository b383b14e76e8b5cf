"""Text files as editors and spreadsheets save them."""

import codecs
import warnings
from pathlib import Path

from drivers.file.code_pages import decode_legacy
from testbed.errors import CodePageWarning, InputError

MAX_FILE_BYTES = 4_000_000

# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def decode_text(data: bytes, source: object) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or, with a warning, a legacy code page. Every kind of line end becomes "\\n"."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data.count(0) > len(data) // 4:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    guessed = None
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"{source} is not valid {encoding} text at byte {error.start}: save it as UTF-8") from None
        text, guessed = decode_legacy(data)
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        kind = "a workbook or an archive" if data.startswith((b"PK", b"\xd0\xcf")) else "binary data"
        raise InputError(f"{source} is {kind}, not text: save it as plain text in UTF-8")
    if guessed:
        warnings.warn(f"{source} {guessed}", CodePageWarning, stacklevel=2)
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: Path, limit: int = MAX_FILE_BYTES) -> str:
    """The text of a file of at most `limit` bytes."""
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None
    if len(data) > limit:
        raise InputError(f"{path} is larger than the limit of {limit / 1e6:g} MB")
    return decode_text(data, path)
