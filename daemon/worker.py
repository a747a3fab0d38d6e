"""Follows one structure's journal off the event loop."""

import asyncio
import time
from collections.abc import Callable
from functools import partial
from typing import TypeVar

from structwatch.adapters.store.checkpoints import pack_arrays
from structwatch.adapters.store.entries import decode_entry
from structwatch.adapters.store.journal import RETRY_S, Journal
from structwatch.adapters.store.reader import Batch
from structwatch.adapters.store.tail import Tail
from structwatch.daemon.chronicle import Chronicle
from structwatch.daemon.config import StructureConfig
from structwatch.daemon.course import Course, Progress, Standing, resolved
from structwatch.daemon.life.counting import Count, Counting
from structwatch.daemon.monitor import Monitor
from structwatch.daemon.notifier import Notifier
from structwatch.daemon.outages import DAEMON_KINDS
from structwatch.daemon.recovery import Recovery, recover
from structwatch.daemon.saver import Saver
from structwatch.daemon.trend import Trend
from structwatch.daemon.turns import Pace, Turns, run_apart
from structwatch.filters.status import AlarmKind, Status

Result = TypeVar("Result")


class Worker:
    """Owns a course. Only one thread at a time enters it; everything else stays on the loop.

    Live packets are taken from the journal too, or from its tail in memory. So a backlog costs no
    memory, and recovery has no code of its own.

    A status costs a good part of what a packet does. So while many others wait for their turn, it
    is put off until it is asked for, unless there is news of an alarm.
    """

    _course: Course

    def __init__(
        self,
        structure: StructureConfig,
        counting: Counting,
        journal: Journal,
        notifier: Notifier,
        turns: Turns,
        phase: float,
    ) -> None:
        self.counting = counting
        self.standing: Standing | None = None
        self.first_status: Status | None = None
        self.trend = Trend()
        self.working = False
        self.is_asked = False
        """For a status that it owes."""
        self.alarms_seen: frozenset[tuple[AlarmKind, str]] = frozenset()
        self.backlog_bytes = 0
        self._structure, self._journal = structure, journal
        self._notifier, self._turns, self._threads = notifier, turns, turns.threads
        self._pace = Pace()
        self._tail = Tail(0)
        self._wake = asyncio.Event()
        self._saver = Saver(structure, journal, phase, self._wake.set)
        self._chronicle = Chronicle(structure.name)
        self._position = self._last_position = 0
        self._behind_since: float | None = None
        self._put_off_at: float | None = None
        self._stopping = False

    @property
    def saved_at(self) -> float | None:
        return self._saver.saved_at

    @property
    def saved_cycles(self) -> dict[str, Count]:
        return self._saver.saved_cycles

    @property
    def owes_status(self) -> bool:
        """The course has gone on since `standing`."""
        return self._put_off_at is not None

    @property
    def is_behind(self) -> bool:
        return self._position < self._last_position

    @property
    def lag_s(self) -> float:
        return time.monotonic() - self._behind_since if self._behind_since else 0.0

    def note_stored(self, position: int, body: bytes) -> None:
        self._last_position = max(self._last_position, position)
        self.backlog_bytes += len(body)
        self._tail.add(position, body)
        self._behind_since = self._behind_since or time.monotonic()
        self._wake.set()

    def has_reached(self, position: int) -> bool:
        return self._position >= position

    async def prepare(self, make_monitor: Callable[[StructureConfig], Monitor]) -> None:
        """Compile the kernels and restore the last checkpoint. Entries may be stored meanwhile."""
        loop = asyncio.get_running_loop()
        recovery, standing = await loop.run_in_executor(self._threads, self._load, make_monitor)
        self._position, self._saver.saved_at = recovery.position, recovery.saved_at
        if recovery.damaged_ids:
            await self._journal.set_aside(recovery.damaged_ids)
        # Alarm ids stem from the course's epoch, so none may leave before that is on disk.
        while self.saved_at is None:
            await self._save(standing)
            await asyncio.sleep(RETRY_S if self.saved_at is None else 0)
        name, reader = self._structure.name, self._journal.reader
        last, size = await loop.run_in_executor(
            self._threads, reader.extent_after, name, self._position
        )
        self._last_position, self.backlog_bytes = max(self._last_position, last), size
        self._tail = Tail(self._last_position)
        self._behind_since = (self._behind_since or time.monotonic()) if self.is_behind else None
        self.standing, self.first_status, self.working = standing, standing.status, True
        self._saver.saved_cycles = standing.cycles
        await self._notifier.post(standing.firing)

    async def run(self, on_progress: Callable[[Progress], None]) -> None:
        """Work until `stop`, and then leave a checkpoint."""
        replay_end: int | None = self._last_position
        while not self._stopping:
            self._wake.clear()
            if replay_end is not None and self._position >= replay_end:
                replay_end = None
                await self._resolve_forgotten_alarms()
            if self.is_behind or self.is_asked:
                on_progress(await self._advance())
            elif not (self._saver.is_due and self.working):
                await self._wake.wait()
            if self._saver.is_due:
                await self._checkpoint()
        await self._checkpoint()

    def ask_for_status(self, unless_newer_than_s: float = 0.0) -> None:
        """If one is owed, the next turn brings it."""
        if self._put_off_at and time.monotonic() - self._put_off_at >= unless_newer_than_s:
            self.is_asked = True
            self._wake.set()

    def release_journal(self) -> None:
        self._saver.release_journal(self._position)

    def stop(self) -> None:
        self._stopping = True
        self._wake.set()

    def _load(
        self, make_monitor: Callable[[StructureConfig], Monitor]
    ) -> tuple[Recovery, Standing]:
        monitor = make_monitor(self._structure)
        self._course = Course(self._structure, monitor, self.counting)
        recovery = recover(self._structure, self._course, self._journal.reader)
        monitor.warm_up()
        return recovery, self._course.standing()

    def _off_loop(
        self, work: Callable[[], Result], patient: bool = False
    ) -> asyncio.Future[Result]:
        return run_apart(work) if self._pace.is_heavy else self._turns.take(work, patient=patient)

    def _follow(self, read: Callable[[], Batch]) -> tuple[Batch, Progress, Standing | None]:
        began, batch = time.thread_time(), read()
        progress = self._course.follow(batch.entries)
        is_routine = not (
            progress.changes or progress.failure or "accept_baseline" in batch.entries
        )
        may_wait = is_routine and not (self.is_asked or self._pace.is_heavy)
        standing = None if may_wait and self._turns.is_crowded else self._course.standing()
        self._pace.note(len(batch.entries), batch.size, time.thread_time() - began)
        return batch, progress, standing

    def _next_batch(self) -> tuple[Callable[[], Batch], bool]:
        """How to get it, and whether it is part of a backlog."""
        position, size = self._position, self._pace.turn_bytes
        if not self.is_behind:
            return lambda: Batch([], position, 0), False
        if rows := self._tail.take_after(position, size):
            return partial(_decoded, rows), rows[-1][0] < self._last_position
        return partial(
            self._journal.reader.entries_after, self._structure.name, position, size
        ), True

    async def _advance(self) -> Progress:
        began, known = time.monotonic(), self._last_position
        read, is_backlog = self._next_batch()
        batch, progress, standing = await self._off_loop(partial(self._follow, read), is_backlog)
        if progress.changes:
            await self._notifier.post([notice for _, notice in progress.changes])
            self.alarms_seen |= {(alarm.kind, alarm.location) for alarm, _ in progress.changes}
        if standing:
            self._show(standing)
        else:
            self._put_off_at = self._put_off_at or began
        self._chronicle.note_progress(progress)
        self._position, self.working = batch.position, progress.failure is None
        self._saver.note_followed(batch.size)
        self.backlog_bytes -= batch.size
        if not self.is_behind:
            self._behind_since, self.backlog_bytes = None, 0
        elif self._position >= known:
            self._behind_since = began
        return progress

    def _show(self, standing: Standing) -> None:
        known = self.standing.status.events if self.standing else ()
        self._chronicle.note_events(known, standing.status.events)
        self.standing, self._put_off_at, self.is_asked = standing, None, False
        self.trend.note(standing.last_sample_at, standing.status)

    async def _checkpoint(self) -> None:
        # What a failing monitor holds may be broken, and is never saved.
        if self._saver.unsaved_bytes and self.working and self.standing:
            if self.owes_status:
                self._show(await self._off_loop(self._course.standing))
            await self._save(self.standing)

    async def _save(self, standing: Standing) -> None:
        body = await self._off_loop(lambda: pack_arrays(self._course.save()))
        await self._saver.save(body, self._position, standing)

    async def _resolve_forgotten_alarms(self) -> None:
        """Those of an earlier model or store, which this course will never clear."""
        ours = {notice.id for notice in self.standing.firing} if self.standing else set()
        await self._notifier.post(
            [
                resolved(notice, time.time())
                for notice in self._notifier.firing()
                if notice.structure == self._structure.name
                and notice.kind not in DAEMON_KINDS
                and notice.id not in ours
            ]
        )


def _decoded(rows: list[tuple[int, bytes]]) -> Batch:
    bodies = [body for _, body in rows]
    return Batch(list(map(decode_entry, bodies)), rows[-1][0], sum(map(len, bodies)))
