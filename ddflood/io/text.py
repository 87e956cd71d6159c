"""Text files as people save them."""

import codecs
import re
from pathlib import Path

from ..core.errors import InputError


def read_text(path: Path) -> str:
    """UTF-8 or UTF-16, with or without a byte-order mark, or else Windows-1252. Any line ending."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif b"\0" in data[:200]:
        encodings = ["utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"]
    else:
        encodings = ["utf-8-sig", "cp1252"]
    for encoding in encodings:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        # Another code page, or UTF-8 with one stray byte, reads as runs of accents.
        if encoding == "cp1252" and re.search(r"[^\0-\x7f\xa0]{4}|[ÂÃ][\xa1-\xbf]", text):
            raise InputError(f"{path}: is in neither UTF-8 nor Windows-1252; save it as UTF-8")
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    raise InputError(f"{path}: is not text that can be read; save it as UTF-8")
