"""Replacing a file so that, even after a power cut, it is either the old one or the new one."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, Literal


@contextmanager
def write_atomically(
    path: Path, mode: Literal["w", "wb"] = "w", permissions: int = 0o666
) -> Iterator[IO[Any]]:
    """The file is in place and on disk once the block succeeds. Text is UTF-8, with no newline
    translated. The umask applies to `permissions`, which hold from the first byte."""
    draft = path.with_name(f".{path.name}.partial")
    text: dict[str, Any] = {"encoding": "utf-8", "newline": ""} if mode == "w" else {}
    # A draft that a crash left behind may have other permissions.
    draft.unlink(missing_ok=True)
    descriptor = os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, permissions)
    try:
        with os.fdopen(descriptor, mode, **text) as file:
            yield file
            file.flush()
            os.fsync(descriptor)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    sync_folder(path.parent)


def sync_folder(folder: Path) -> None:
    """Sync a folder, so that a file's creation, renaming or removal survives a power cut."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
