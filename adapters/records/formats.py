"""Chooses the reader for a file, or for each file of a folder or zip."""

import re
import zipfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from structwatch.adapters.errors import InputError
from structwatch.adapters.records import containers, strong_motion
from structwatch.adapters.records.sheet import Sheet
from structwatch.adapters.records.source import File, Source

Reader = Callable[[File], Iterable[Source]]

_READERS: dict[str, Reader] = {
    ".at2": strong_motion.read_at2,
    ".v2": strong_motion.read_v2,
    ".smc": strong_motion.read_smc,
    ".tdms": containers.read_tdms,
    **dict.fromkeys([".uff", ".uff58", ".unv"], containers.read_uff),
    **dict.fromkeys([".mseed", ".miniseed", ".ms"], containers.read_miniseed),
    ".mat": containers.read_mat,
    ".npz": containers.read_npz,
}
_TEXT_SUFFIXES = {".csv", ".tsv", ".txt", ".dat", ".asc", ".lvm"}
# Seismic archives name their files by station and day, with no suffix.
_MINISEED_START = re.compile(rb"\d{6}[DRQM][ \0].{12}[\x07\x08]|MS\x03", re.DOTALL)


def is_bundle(path: Path) -> bool:
    return path.is_dir() or path.suffix.casefold() == ".zip"


def open_sources(path: Path, note: Callable[[str], None]) -> list[Source]:
    """All that a file, folder or zip holds. `note` is told of members that are skipped."""
    if not is_bundle(path):
        return _open_file(path)
    sources = []
    for member in _members(path):
        if member.suffix.casefold() in _TEXT_SUFFIXES or _reader_for(member):
            try:
                sources += _open_file(member)
            except InputError as refusal:
                note(f"passed over {refusal}")
    if not sources:
        raise InputError(f"{path}: holds no record in a known format")
    return sources


def _members(path: Path) -> Iterator[File]:
    members: list[File]
    try:
        if path.is_dir():
            members = [member for member in sorted(path.iterdir()) if member.is_file()]
        else:
            archive = zipfile.ZipFile(path)
            names = sorted(name for name in archive.namelist() if not name.endswith("/"))
            members = [zipfile.Path(archive, name) for name in names]
    except (OSError, zipfile.BadZipFile) as error:
        raise InputError(f"{path}: cannot be read: {error}") from error
    return (member for member in members if not member.name.startswith("."))


def _reader_for(file: File) -> Reader | None:
    reader = _READERS.get(file.suffix.casefold())
    if reader is None and file.is_file():
        with file.open("rb") as raw:
            if _MINISEED_START.match(raw.read(32)):
                return containers.read_miniseed
    return reader


def _open_file(file: File) -> list[Source]:
    try:
        reader = _reader_for(file)
        sources: list[Source] = list(reader(file)) if reader else [Sheet(file)]
    except InputError:
        raise
    except ModuleNotFoundError as error:
        raise InputError(
            f"{file}: reading it needs {error.name}; pip install 'structwatch[formats]'"
        ) from error
    # Other people's readers raise what they like at a damaged file, bare `Exception` included.
    except Exception as error:
        raise InputError(f"{file}: cannot be read: {error}") from error
    if not sources:
        raise InputError(f"{file}: is not a time history, or holds no samples")
    return sources
