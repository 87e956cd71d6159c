"""Reading text files in the encodings in which people save them."""

import codecs
import re
from pathlib import Path

from ..core.errors import InputError


def read_text(path: Path) -> str:
    """Read a text file, and convert its line endings to newlines.

    Parameters
    ----------
    path : pathlib.Path
        A file in UTF-8 or UTF-16, with or without a byte-order mark, or in Windows-1252.

    Returns
    -------
    str
        The text.

    Raises
    ------
    InputError
        If the file cannot be read, or seems to be in another encoding.
    """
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
        # Nearly any bytes decode as Windows-1252. Runs of accented letters, or pairs such as "Ã©", show that the file
        # is really in another code page, or is UTF-8 with a stray byte.
        if encoding == "cp1252" and re.search(r"[^\0-\x7f\xa0]{4}|[ÂÃ][\xa1-\xbf]", text):
            raise InputError(f"{path}: is in neither UTF-8 nor Windows-1252; save it as UTF-8")
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    raise InputError(f"{path}: is not text that can be read; save it as UTF-8")
