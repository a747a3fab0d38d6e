"""The store as the event loop sees it: rows are queued, and written in groups on a thread."""

import asyncio
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterable
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, asynccontextmanager, closing, suppress
from pathlib import Path

from structwatch.adapters.store.checkpoints import Checkpoint
from structwatch.adapters.store.database import StorageFull, locked
from structwatch.adapters.store.entries import Row
from structwatch.adapters.store.reader import Reader
from structwatch.adapters.store.retention import Retention
from structwatch.adapters.store.writer import Writer

MAX_QUEUED_BYTES = 32 << 20
RETRY_S = 1.0
_GROUP_BYTES = 2 << 20
# What Python spends on a queued row besides its body, which dominates for one-sample packets.
_ROW_OVERHEAD_BYTES = 600
_PRUNE_INTERVAL_S = 5.0
# A commit costs about as much as a packet's estimate, so steady traffic is gathered for this long.
_GROUP_INTERVAL_S = 0.015
# The next commit is delayed only after a group of this many rows. One row is not steady traffic,
# and a larger group may be all that the broker sends unacknowledged: 20 for Mosquitto.
_ROWS_OF_STEADY_TRAFFIC = range(2, 16)

OnStored = Callable[[int | None], None]
"""Called on the loop with the row's position, or None for a copy, once it is on disk."""


class Journal:
    """Commits together the rows that came since the last commit. A lone row is written at once."""

    def __init__(self, reader: Reader, writer: Writer, thread: Executor) -> None:
        self.reader = reader
        self.size_bytes = 0
        """Of all files in the folder."""
        self._writer, self._thread = writer, thread
        self._queue: deque[tuple[Row, OnStored]] = deque()
        self._queued_bytes = 0
        self._has_rows = asyncio.Event()
        self._append_failure: str | None = None
        self._save_failures: dict[str, str] = {}

    @property
    def has_room(self) -> bool:
        return self._queued_bytes < MAX_QUEUED_BYTES

    @property
    def is_blocked(self) -> bool:
        """True while packets cannot be stored."""
        return self._append_failure is not None

    @property
    def failure(self) -> str | None:
        """Why packets or a checkpoint cannot be stored, while that lasts."""
        return self._append_failure or next(iter(self._save_failures.values()), None)

    @property
    def retention(self) -> Retention:
        return self._writer.retention

    @retention.setter
    def retention(self, retention: Retention) -> None:
        self._writer.retention = retention

    def append(self, row: Row, on_stored: OnStored) -> None:
        self._queue.append((row, on_stored))
        self._queued_bytes += _cost(row)
        self._has_rows.set()

    async def save(
        self, structure: str, checkpoint: Checkpoint, events: Iterable[tuple[float, float]]
    ) -> bool:
        """Write a checkpoint. False if there is no room for it now."""
        loop = asyncio.get_running_loop()
        try:
            await loop.run_in_executor(
                self._thread, self._writer.save, structure, checkpoint, events
            )
        except StorageFull as error:
            self._save_failures[structure] = str(error)
            return False
        self._save_failures.pop(structure, None)
        return True

    async def set_aside(self, checkpoint_ids: list[int]) -> None:
        loop = asyncio.get_running_loop()
        await loop.run_in_executor(self._thread, self._writer.set_aside, checkpoint_ids)

    def forget(self, structure: str) -> None:
        """Clear a removed structure's save failure, which no later checkpoint would clear."""
        self._save_failures.pop(structure, None)

    async def write_forever(self) -> None:
        loop = asyncio.get_running_loop()
        while True:
            await self._has_rows.wait()
            rows, began = self._next_group(), loop.time()
            try:
                positions = await loop.run_in_executor(self._thread, self._writer.append, rows)
            except StorageFull as error:
                self._append_failure = str(error)
                await asyncio.sleep(RETRY_S)
                continue
            self._append_failure = None
            for position in positions:
                row, on_stored = self._queue.popleft()
                self._queued_bytes -= _cost(row)
                on_stored(position)
            if not self._queue:
                self._has_rows.clear()
            if len(rows) in _ROWS_OF_STEADY_TRAFFIC:
                await asyncio.sleep(began + _GROUP_INTERVAL_S - loop.time())

    async def prune_forever(self) -> None:
        loop = asyncio.get_running_loop()
        while True:
            with suppress(StorageFull):
                while await loop.run_in_executor(self._thread, self._writer.prune):
                    pass
            self.size_bytes = await loop.run_in_executor(self._thread, self._measure)
            await asyncio.sleep(_PRUNE_INTERVAL_S)

    def _next_group(self) -> list[Row]:
        rows, size = [], 0
        for row, _ in self._queue:
            rows.append(row)
            if (size := size + _cost(row)) >= _GROUP_BYTES:
                break
        return rows

    def _measure(self) -> int:
        size = 0
        for path in self.reader.path.parent.iterdir():
            with suppress(FileNotFoundError):
                size += path.stat().st_size
        return size


@asynccontextmanager
async def open_journal(directory: Path, retention: Retention) -> AsyncIterator[Journal]:
    """Lock the folder and open its store, or raise `StoreError`."""
    with ExitStack() as stack:
        stack.enter_context(locked(directory))
        writer = stack.enter_context(closing(Writer(directory, retention)))
        reader = stack.enter_context(closing(Reader(directory)))
        thread = stack.enter_context(ThreadPoolExecutor(1, thread_name_prefix="journal"))
        yield Journal(reader, writer, thread)


def _cost(row: Row) -> int:
    return len(row.body) + _ROW_OVERHEAD_BYTES
