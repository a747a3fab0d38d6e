"""The token that proves access to the storage folder."""

import os
import secrets
import tempfile
from pathlib import Path

FILE_NAME = "operator.token"


def read_token(folder: Path) -> str:
    """Empty if there is none, or this user may not read it."""
    try:
        return (folder / FILE_NAME).read_text(encoding="ascii").strip()
    except (OSError, UnicodeDecodeError):
        return ""


def ensure_token(folder: Path) -> None:
    """Make one unless it is there. Only its owner may read it, from the first moment."""
    if read_token(folder):
        return
    folder.mkdir(parents=True, exist_ok=True)
    descriptor, name = tempfile.mkstemp(dir=folder, prefix=f"{FILE_NAME}.")
    try:
        with os.fdopen(descriptor, "w", encoding="ascii") as file:
            file.write(f"{secrets.token_urlsafe(32)}\n")
        Path(name).replace(folder / FILE_NAME)
    finally:
        Path(name).unlink(missing_ok=True)
