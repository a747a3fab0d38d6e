"""The token that proves access to the storage folder."""

import secrets
from pathlib import Path

from structwatch.adapters.atomic import write_atomically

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
    with write_atomically(folder / FILE_NAME, permissions=0o600) as file:
        file.write(f"{secrets.token_urlsafe(32)}\n")
