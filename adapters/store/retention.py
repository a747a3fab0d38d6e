"""Which journal entries go, and when: the oldest first, and those of events last."""

import sqlite3
from dataclasses import dataclass

EVENT_MARGIN_S = 30.0
# For the write-ahead log, checkpoints and the outbox, so that a full journal can be worked off.
_RESERVE_BYTES = 16_000_000
_SHARE_LEFT_BY_PRUNING = 0.75
# One step is short, since new packets wait for it.
_STEP_ROWS, _STEP_BYTES = 500, 2 << 20

# An entry is needed until both of its structure's latest checkpoints have passed it.
_CANDIDATES = """
WITH needed AS MATERIALIZED (
    SELECT structure, min(position) AS after FROM (
        SELECT structure, position, row_number() OVER (PARTITION BY structure ORDER BY id DESC) AS n
        FROM checkpoint WHERE NOT damaged
    ) WHERE n <= 2 GROUP BY structure
)
SELECT position, received_at, length(body), NOT in_event AND coalesce((
    SELECT event.ends_at FROM event
    WHERE event.structure = journal.structure AND event.starts_at <= journal.ends_at + :margin
    ORDER BY event.starts_at DESC LIMIT 1
) >= journal.starts_at - :margin, 0)
FROM journal INDEXED BY journal_by_tier CROSS JOIN needed USING (structure)
WHERE in_event = :in_event AND position <= needed.after ORDER BY position LIMIT :rows
"""


@dataclass(frozen=True, kw_only=True)
class Retention:
    max_bytes: int
    keep_s: float
    keep_events_s: float

    @property
    def journal_bytes(self) -> int:
        """No packet is stored while more than this is in use."""
        return self.max_bytes - _RESERVE_BYTES


def used_bytes(connection: sqlite3.Connection) -> int:
    """The file never shrinks: its free pages are used again."""
    pages, free, size = (
        int(connection.execute(f"PRAGMA {name}").fetchone()[0])
        for name in ("page_count", "freelist_count", "page_size")
    )
    return (pages - free) * size


def prune_step(connection: sqlite3.Connection, retention: Retention, now: float) -> bool:
    """Remove some entries that are too old or take too much room. False if none is left to."""
    crowded = used_bytes(connection) > _SHARE_LEFT_BY_PRUNING * retention.journal_bytes
    for in_event, keep_s in (False, retention.keep_s), (True, retention.keep_events_s):
        values = {"in_event": in_event, "margin": EVENT_MARGIN_S, "rows": _STEP_ROWS}
        step_bytes = 0
        for position, received_at, size, joins_event in connection.execute(
            _CANDIDATES, values
        ).fetchall():
            if step_bytes >= _STEP_BYTES or (received_at > now - keep_s and not crowded):
                break
            step_bytes += size
            change = "UPDATE journal SET in_event = 1" if joins_event else "DELETE FROM journal"
            connection.execute(f"{change} WHERE position = ?", (position,))
        if step_bytes:
            return True
    return False
