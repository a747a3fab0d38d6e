"""Opening the text files that users hand us, however their editor saved them."""

import codecs
import io
import zipfile
from pathlib import Path
from typing import TextIO, cast

from structwatch.adapters.errors import InputError

UNDECODABLE = "\N{REPLACEMENT CHARACTER}"

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_ENCODING_BY_MARK = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def open_text(path: Path | zipfile.Path) -> TextIO:
    """Open a file or pipe with any line endings. Bytes that are not text read as `UNDECODABLE`."""
    try:
        raw = cast(io.BufferedReader, path.open("rb"))
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error
    return io.TextIOWrapper(raw, encoding=_encoding_of(raw.peek(4)), errors="replace")


def _encoding_of(head: bytes) -> str:
    for mark, encoding in _ENCODING_BY_MARK.items():
        if head.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte beside each ASCII letter.
    match [byte == 0 for byte in head[:4]]:
        case [False, True, False, True]:
            return "utf-16-le"
        case [True, False, True, False]:
            return "utf-16-be"
    return "utf-8-sig"
