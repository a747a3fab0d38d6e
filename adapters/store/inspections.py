"""The file of slow readings and counted cycles. Retention never touches it."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from structwatch.adapters.store.database import StoreError, explained

FORMAT = 1
FILE_NAME = "deterioration.sqlite"

# A stored format. Any change needs a new FORMAT, and a migration.
_SCHEMA = f"""
BEGIN;
CREATE TABLE inspection (
    model TEXT NOT NULL,
    identity TEXT NOT NULL,
    age REAL NOT NULL,
    readings TEXT NOT NULL,
    PRIMARY KEY (model, identity)
) WITHOUT ROWID;
CREATE TABLE cycles (
    model TEXT NOT NULL,
    counter TEXT NOT NULL,
    count REAL NOT NULL,
    PRIMARY KEY (model, counter)
) WITHOUT ROWID;
PRAGMA user_version = {FORMAT};
COMMIT;
"""


@dataclass(frozen=True)
class Inspection:
    age: float
    readings: tuple[float | None, ...]
    """One for each sensor, None where it is missing."""


class InspectionFile:
    """Each call is on disk when it returns, or raises `StoreError`. Any thread may make it."""

    def __init__(self, directory: Path) -> None:
        self._path = directory / FILE_NAME

    def inspections(self, model: str) -> list[Inspection]:
        """Youngest first."""
        query = "SELECT age, readings FROM inspection WHERE model = ? ORDER BY age, identity"
        with self._opened() as database:
            rows = database.execute(query, (model,))
            return [Inspection(age, tuple(json.loads(readings))) for age, readings in rows]

    def add(self, model: str, identity: str, inspection: Inspection) -> None:
        """One of the same identity keeps its age, and takes these readings."""
        with self._opened() as database:
            database.execute(
                "INSERT INTO inspection VALUES (?, ?, ?, ?) "
                "ON CONFLICT (model, identity) DO UPDATE SET readings = excluded.readings",
                (model, identity, inspection.age, json.dumps(inspection.readings)),
            )

    def has(self, model: str, identity: str) -> bool:
        query = "SELECT 1 FROM inspection WHERE model = ? AND identity = ?"
        with self._opened() as database:
            return database.execute(query, (model, identity)).fetchone() is not None

    def withdraw(self, model: str, age: float) -> bool:
        """Say whether there was any at that age."""
        query = "DELETE FROM inspection WHERE model = ? AND age = ?"
        with self._opened() as database:
            return database.execute(query, (model, age)).rowcount > 0

    def cycles(self, model: str) -> dict[str, float]:
        """By the id of each counter that has served the model."""
        query = "SELECT counter, count FROM cycles WHERE model = ?"
        with self._opened() as database:
            return dict(database.execute(query, (model,)))

    def note_cycles(self, model: str, counter: str, count: float) -> None:
        with self._opened() as database:
            database.execute("REPLACE INTO cycles VALUES (?, ?, ?)", (model, counter, count))

    @contextmanager
    def _opened(self) -> Iterator[sqlite3.Connection]:
        path = self._path
        with explained(path), closing(sqlite3.connect(path, isolation_level=None)) as database:
            # Removing the rollback journal is the commit, and only EXTRA syncs that too.
            database.execute("PRAGMA synchronous = EXTRA")
            (stored,) = database.execute("PRAGMA user_version").fetchone()
            if stored > FORMAT:
                raise StoreError(
                    f"{path} has format {stored}, from a newer structwatch, and was left as it is"
                )
            if stored == 0:
                database.executescript(_SCHEMA)
            yield database
