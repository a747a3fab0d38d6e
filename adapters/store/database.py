"""The store's SQLite file: its format, its lock, and the refusal of one that cannot be trusted."""

import fcntl
import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

FORMAT = 1
FILE_NAME = "store.sqlite"
_APPLICATION_ID = int.from_bytes(b"stwa")

# A stored format. Any change needs a new FORMAT, and a migration in `_prepare`.
_SCHEMA = f"""
BEGIN;
CREATE TABLE session (client_id TEXT NOT NULL);
-- Every broker must accept up to 23 letters and digits (MQTT 3.1.1, section 3.1.3.1).
INSERT INTO session VALUES ('structwatch' || lower(hex(randomblob(6))));
CREATE TABLE journal (
    position INTEGER PRIMARY KEY AUTOINCREMENT,
    structure TEXT NOT NULL,
    received_at REAL NOT NULL,
    starts_at REAL,
    ends_at REAL,
    in_event INTEGER NOT NULL DEFAULT 0,
    digest BLOB NOT NULL,
    body BLOB NOT NULL
);
CREATE INDEX journal_by_structure ON journal (structure);
CREATE INDEX journal_by_tier ON journal (in_event);
CREATE UNIQUE INDEX journal_by_time ON journal (structure, starts_at, digest);
CREATE TABLE checkpoint (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    structure TEXT NOT NULL,
    model TEXT NOT NULL,
    position INTEGER NOT NULL,
    saved_at REAL NOT NULL,
    damaged INTEGER NOT NULL DEFAULT 0,
    digest BLOB NOT NULL,
    body BLOB NOT NULL
);
CREATE INDEX checkpoint_by_structure ON checkpoint (structure);
CREATE TABLE event (
    structure TEXT NOT NULL,
    starts_at REAL NOT NULL,
    ends_at REAL NOT NULL,
    PRIMARY KEY (structure, starts_at)
) WITHOUT ROWID;
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT};
COMMIT;
"""


class StoreError(OSError):
    """The store cannot be used. The message is written for the operator."""


class StorageFull(StoreError):
    """Nothing was written, and the same write may succeed later."""


@contextmanager
def locked(directory: Path) -> Iterator[None]:
    """Create the folder and keep other daemons out. The lock ends with the process."""
    try:
        directory.mkdir(mode=0o750, parents=True, exist_ok=True)
        lock = os.open(directory / "lock", os.O_RDWR | os.O_CREAT, 0o640)
    except OSError as error:
        raise StoreError(
            f"cannot keep state in {directory}: {error.strerror}; "
            "set directory under [storage] to a folder that can be written"
        ) from error
    try:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError as error:
            raise StoreError(
                f"another structwatch is running on {directory}; "
                "stop it, or give this one its own directory under [storage]"
            ) from error
        yield
    finally:
        os.close(lock)


def connect_to_write(path: Path) -> sqlite3.Connection:
    with explained(path):
        # Judged through a connection that cannot change it.
        is_new = not path.exists() or _is_blank(path)
        connection = sqlite3.connect(path, check_same_thread=False)
        _prepare(connection, is_new)
        return connection


def connect_to_read(path: Path) -> sqlite3.Connection:
    with explained(path):
        if not path.exists() or _is_blank(path):
            raise StoreError(f"nothing is stored in {path.parent}; `structwatch run` fills it")
        return _read_only(path)


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turn SQLite's errors into the two that callers tell apart."""
    try:
        yield
    except sqlite3.OperationalError as error:
        # A full disk, a quota and a failing card all come as this.
        raise StorageFull(f"cannot use {path}: {error}") from error
    except sqlite3.DatabaseError as error:
        raise damaged(path, str(error)) from error


def damaged(path: Path, cause: str) -> StoreError:
    return StoreError(
        f"{path} is damaged ({cause}) and was left as it is; "
        "restore it from a backup, or move the folder aside to start afresh"
    )


def _read_only(path: Path) -> sqlite3.Connection:
    return sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True, check_same_thread=False)


def _is_blank(path: Path) -> bool:
    """Whether it has no tables yet. Raises unless it is blank or a store that we can read."""
    with closing(_read_only(path)) as connection:
        (tables,) = connection.execute("SELECT count(*) FROM sqlite_master").fetchone()
        (application,) = connection.execute("PRAGMA application_id").fetchone()
        (stored,) = connection.execute("PRAGMA user_version").fetchone()
    if not (tables or application or stored):
        return True
    if application != _APPLICATION_ID:
        raise damaged(path, "it is another program's database")
    if stored > FORMAT:
        raise StoreError(
            f"{path} has format {stored}, from a newer structwatch, and was left as it is; "
            "upgrade, or set another directory under [storage]"
        )
    return False


def _prepare(connection: sqlite3.Connection, is_new: bool) -> None:
    connection.execute("PRAGMA journal_mode = WAL")
    # With NORMAL, a power cut could undo commits that were already acknowledged.
    connection.execute("PRAGMA synchronous = FULL")
    connection.execute(f"PRAGMA journal_size_limit = {4 << 20}")
    # A packet touches a page of its structure in each of two indexes. In KiB, for a large fleet.
    connection.execute(f"PRAGMA cache_size = -{16 << 10}")
    # Debian's default overwrites what is deleted, which would double the wear on a card.
    connection.execute("PRAGMA secure_delete = OFF")
    if is_new:
        connection.executescript(_SCHEMA)
