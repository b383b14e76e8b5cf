"""Text that is not Unicode. Nothing in such a file says which code page it has, so that is a guess, and is reported."""

import codecs
import re

_WESTERN = "Windows-1252"
_WESTERN_BYTES = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}
# Others are not saved by today's editors and spreadsheets, and would only draw wrong guesses from short texts.
_LIKELY = (
    *(f"cp{number}" for number in (*range(1250, 1258), 850, 866, 874, 932, 949)),
    *("big5", "euc-jp", "gb18030", "koi8-r", "mac-roman"),
)
_WORD = re.compile(rb"[A-Za-z]*(?:[\x80-\xff][\x40-\x7e]?[A-Za-z]*)+")
_NOT_ASCII = re.compile(rb"[\x80-\xff]")
_TYPED_IN_THE_WEST = re.compile(r"[\0-\x7fÀ-ÏÑ-ÖØ-Üß-ïñ-öø-üÿŒœ\xa0°±µ²×·§©®«»£€–—‘’“”„…•½¼]*")
_SHOWN = 40  # characters of the line in a warning
_UTF8_BYTES_PER_STRAY = 3  # a legacy text seldom has two bytes that pass for UTF-8 for each one that does not
_GUESSED_BYTES = 1 << 20  # plenty for a guess, which is slow
_LONGEST_WORD = 1000  # a longer run of letters is data, not language


def decode_legacy(data: bytes) -> tuple[str, str]:
    """The text of bytes that are not valid UTF-8, and the end of a warning that says how they were read."""
    mixed = data.decode(errors="surrogateescape")
    strays = len(re.findall("[\udc80-\udcff]", mixed))
    # Byte by byte, so that one character pasted from elsewhere does not garble the rest of a UTF-8 file.
    text, name = mixed.translate(_WESTERN_BYTES), _WESTERN
    is_mostly_utf8 = _UTF8_BYTES_PER_STRAY * strays <= len(_NOT_ASCII.findall(data))
    if not is_mostly_utf8 and not _looks_western(data) and (guess := _guess(data)):
        text, name = data.decode(guess), guess
    number, line = next((number, line) for number, line in enumerate(text.splitlines(), 1) if not line.isascii())
    first = next(index for index, character in enumerate(line) if not character.isascii())
    shown = line[max(first - _SHOWN // 2, 0) :][:_SHOWN].strip()
    return text, f"is not UTF-8, and was read as {name} (line {number}: {shown!r}): if that is wrong, save it as UTF-8"


def _looks_western(data: bytes) -> bool:
    """Accents and signs stand among plain letters, where other scripts come in runs."""
    has_runs = re.search(rb"[\x80-\xff]{3}|(?<![A-Za-z])[\x80-\xb4\xb6-\xff]{2}", data)
    return not has_runs and bool(_TYPED_IN_THE_WEST.fullmatch(data.decode("cp1252", errors="replace")))


def _guess(data: bytes) -> str | None:
    import chardet

    # Keys and numbers are the same in every code page, and would outweigh the few words that differ.
    words = b" ".join(word for word in _WORD.findall(data[:_GUESSED_BYTES]) if len(word) < _LONGEST_WORD)
    likely = {codecs.lookup(name).name for name in _LIKELY}
    for result in chardet.detect_all(words, ignore_threshold=True):
        try:
            if (name := result["encoding"]) and codecs.lookup(name).name in likely:
                data.decode(name)
                return name
        except (LookupError, UnicodeDecodeError):
            continue
    return None
