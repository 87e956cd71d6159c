"""Hashes of input files, by which a resumed run sees that one has changed."""

import hashlib
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from xml.etree import ElementTree

_HASHED_BYTES = 2**28  # of a larger input, only the lengths of its files and this much of them are compared
_PIECES = 64  # in which a file's share of those bytes is spread from its start to its end
_SIDECARS = ".dbf", ".shx", ".prj", ".cpg", ".hdr", ".msk", ".wld", ".tfw", ".tifw", ".blw", ".csvt", ".aux.xml", "-wal"
_SOURCES = "SourceFilename", "SourceDataset", "SrcDataSource"  # the elements of a VRT file that name other files
_MEANINGS = "SRS", "GeoTransform", "NoDataValue", "Scale", "Offset", "UnitType"  # in an .aux.xml file


def digest(path: Path) -> str:
    """Hash everything that is read through one input.

    That is the file with its sidecar files; or all files in a folder and in the folders under it; and for a VRT file,
    the files that it names, in the same way. The place of the input itself does not count, so it may be moved.
    """
    listing = cache(lambda folder: {file.name.lower(): file for file in folder.iterdir()})
    files: dict[Path, None] = {}
    waiting = [path]
    while waiting:
        if (file := waiting.pop().resolve()) in files:
            continue
        files[file] = None
        if file.is_dir():
            waiting += sorted(each for each in file.glob("[!.]*") if each.suffix.lower() != ".ovr")
        elif file.is_file():
            names = ((stem + suffix).lower() for stem in (file.stem, file.name) for suffix in _SIDECARS)
            waiting += [*filter(None, map(listing(file.parent).get, names)), *_sources(file)]
    found = [file for file in files if file.is_file()]
    plain = [file for file in found if not file.name.lower().endswith(".aux.xml") and file.stat().st_size]
    whole = hashlib.sha256()
    for file in plain:
        for piece in _pieces(file, _HASHED_BYTES // len(plain)):
            whole.update(piece)
    for file in found:  # a GIS adds statistics to an .aux.xml file at any time, so only a part of it counts
        if file.name.lower().endswith(".aux.xml"):
            whole.update("".join(f"{each.tag}={each.text};" for each in _elements(file, _MEANINGS)).encode())
    return whole.hexdigest()


def digest_of_format_1(path: Path) -> str:
    """Hash an input as format 1 did: a file with its .dbf and .prj, or the files directly in a folder."""
    whole = hashlib.sha256()
    beside = [path.with_suffix(end) for end in (".dbf", ".prj")] if path.suffix.lower() in (".shp", ".asc") else []
    files = sorted(path.iterdir()) if path.is_dir() else [path, *beside]
    files = [file for file in files if file.is_file() and not file.name.endswith(".aux.xml")]
    for file in files:
        with file.open("rb") as stream:
            size = file.stat().st_size
            whole.update(stream.read(min(size, _HASHED_BYTES // len(files))) + str(size).encode())
    return whole.hexdigest()


def _pieces(file: Path, most: int) -> Iterator[bytes]:
    """Yield a file's length, and then all of it, or about `most` bytes. Those include a zip archive's checksums."""
    size = file.stat().st_size
    yield str(size).encode()
    length = min(size, most) // _PIECES + 1
    with file.open("rb") as stream:
        for number in range(_PIECES):
            stream.seek(number * (size - length) // (_PIECES - 1))
            yield stream.read(length)


def _sources(file: Path) -> Iterator[Path]:
    """Yield the local files that a VRT file names. For a file in an archive, that is the archive."""
    for element in _elements(file, _SOURCES) if file.suffix.lower() == ".vrt" else []:
        name = re.sub(r'^\w+:"(.*)":.*$', r"\1", (element.text or "").strip())  # as in NETCDF:"a.nc":height
        name = re.sub(r"^(/vsi(zip|gzip|tar)/)+|[{}]", "", name)
        source = file.parent / name if element.get("relativeToVRT") == "1" else Path(name)
        if name and source.exists():
            yield source
        else:
            yield from (parent for parent in source.parents if parent.is_file())


def _elements(file: Path, tags: tuple[str, ...]) -> list[ElementTree.Element]:
    """Find the elements with some tags in an XML file. A damaged file has none; its reader will say what is wrong."""
    try:
        return [element for element in ElementTree.parse(file).iter() if element.tag in tags]
    except ElementTree.ParseError:
        return []
