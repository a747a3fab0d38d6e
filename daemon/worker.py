"""Follows one structure's journal off the event loop, and writes its checkpoints."""

import asyncio
import time
from collections import deque
from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from typing import TypeVar

import structlog

from structwatch.adapters.store.checkpoints import Checkpoint, pack_arrays
from structwatch.adapters.store.entries import decode_entry
from structwatch.adapters.store.journal import RETRY_S, Journal
from structwatch.adapters.store.reader import Batch
from structwatch.adapters.store.tail import Tail
from structwatch.daemon.config import StructureConfig
from structwatch.daemon.course import Course, Progress, Standing, resolved
from structwatch.daemon.life.counting import Count, Counting
from structwatch.daemon.logs import Throttle
from structwatch.daemon.monitor import Monitor
from structwatch.daemon.notifier import Notifier
from structwatch.daemon.outages import DAEMON_KINDS
from structwatch.daemon.recovery import Recovery, describe_model, recover
from structwatch.daemon.trend import Trend
from structwatch.daemon.turns import Pace, Turns
from structwatch.filters.status import Alarm, AlarmKind, Event, Status

# Whichever comes first. They bound the replay after a crash, and what retention must spare.
CHECKPOINT_INTERVAL_S = 60.0
CHECKPOINT_BYTES = 1 << 20

Result = TypeVar("Result")

log = structlog.get_logger()


class Worker:
    """Owns a course. Only one thread at a time enters it; everything else stays on the loop.

    Live packets are taken from the journal too, or from its tail in memory. So a backlog costs no
    memory, and recovery has no code of its own.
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
        """`phase`, from 0 to 1, keeps the checkpoints of many structures apart."""
        self.counting = counting
        self.saved_cycles: dict[str, Count] = {}
        self.standing: Standing | None = None
        self.first_status: Status | None = None
        self.trend = Trend()
        self.working = False
        self.alarms_seen: frozenset[tuple[AlarmKind, str]] = frozenset()
        self.backlog_bytes = 0
        self.saved_at: float | None = None
        self._structure, self._journal = structure, journal
        self._notifier, self._turns, self._threads = notifier, turns, turns.threads
        self._pace = Pace()
        self._tail: Tail | None = None
        self._log = log.bind(structure=structure.name)
        self._throttle = Throttle()
        self._position = self._last_position = self._unsaved_bytes = 0
        self._save_origin = time.monotonic() - phase * CHECKPOINT_INTERVAL_S
        self._save_timer: asyncio.TimerHandle | None = None
        self._behind_since: float | None = None
        self._stopping = self._save_failed = self._save_is_due = False
        self._saved_positions: deque[int] = deque(maxlen=2)
        self._wake = asyncio.Event()

    @property
    def is_behind(self) -> bool:
        return self._position < self._last_position

    @property
    def lag_s(self) -> float:
        return time.monotonic() - self._behind_since if self._behind_since else 0.0

    def note_stored(self, position: int, body: bytes) -> None:
        self._last_position = max(self._last_position, position)
        self.backlog_bytes += len(body)
        if self._tail:
            self._tail.add(position, body)
        self._behind_since = self._behind_since or time.monotonic()
        self._wake.set()

    def has_reached(self, position: int) -> bool:
        return self._position >= position

    async def prepare(self, make_monitor: Callable[[StructureConfig], Monitor]) -> None:
        """Compile the kernels and restore the last checkpoint. Entries may be stored meanwhile."""
        loop = asyncio.get_running_loop()
        recovery, standing = await loop.run_in_executor(self._threads, self._load, make_monitor)
        self._position, self.saved_at = recovery.position, recovery.saved_at
        if recovery.damaged_ids:
            await self._journal.set_aside(recovery.damaged_ids)
        # Alarm ids stem from the course's epoch, so none may leave before that is on disk.
        while self.saved_at is None and not await self._save(standing):
            await asyncio.sleep(RETRY_S)
        name, reader = self._structure.name, self._journal.reader
        last, size = await loop.run_in_executor(
            self._threads, reader.extent_after, name, self._position
        )
        self._last_position, self.backlog_bytes = max(self._last_position, last), size
        self._tail = Tail(self._last_position)
        self._behind_since = (self._behind_since or time.monotonic()) if self.is_behind else None
        self.standing, self.first_status, self.working = standing, standing.status, True
        self.saved_cycles = standing.cycles
        await self._notifier.post(standing.firing)

    async def run(self, on_progress: Callable[[Progress], None]) -> None:
        """Work until `stop`, and then leave a checkpoint."""
        replay_end: int | None = self._last_position
        while not self._stopping:
            self._wake.clear()
            if replay_end is not None and self._position >= replay_end:
                replay_end = None
                await self._resolve_forgotten_alarms()
            if self.is_behind:
                on_progress(await self._advance())
            elif not self._needs_checkpoint():
                await self._wake.wait()
            if self._needs_checkpoint():
                await self._checkpoint()
        await self._checkpoint()

    def release_journal(self) -> None:
        """Save soon, even with nothing new: retention spares what the checkpoint before needs."""
        if self._saved_positions.count(self._position) < 2 and not self._save_failed:
            self._unsaved_bytes = max(self._unsaved_bytes, 1)
            self._make_save_due()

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
        if self._pace.is_heavy:
            return asyncio.get_running_loop().run_in_executor(self._threads, work)
        return self._turns.take(work, patient=patient)

    def _follow(self, rows: list[tuple[int, bytes]]) -> tuple[Batch, Progress, Standing]:
        """Take these positions and bodies, or else the journal's next."""
        began, pace = time.thread_time(), self._pace
        if rows:
            bodies = [body for _, body in rows]
            batch = Batch(list(map(decode_entry, bodies)), rows[-1][0], sum(map(len, bodies)))
        else:
            reader, name = self._journal.reader, self._structure.name
            batch = reader.entries_after(name, self._position, pace.turn_bytes)
        progress, standing = self._course.follow(batch.entries), self._course.standing()
        pace.note(len(batch.entries), batch.size, time.thread_time() - began)
        return batch, progress, standing

    async def _advance(self) -> Progress:
        began, known, turn_bytes = time.monotonic(), self._last_position, self._pace.turn_bytes
        rows = self._tail.take_after(self._position, turn_bytes) if self._tail else []
        # One that has a backlog to work off lets those go first that have kept up.
        has_backlog = not rows or rows[-1][0] < known
        batch, progress, standing = await self._off_loop(partial(self._follow, rows), has_backlog)
        if progress.changes:
            await self._notifier.post([notice for _, notice in progress.changes])
        self._report(progress, standing)
        self.standing, self.working = standing, progress.failure is None
        self.trend.note(standing.last_sample_at, standing.status)
        self._position = batch.position
        if not self._unsaved_bytes:
            self._save_in(
                CHECKPOINT_INTERVAL_S - (began - self._save_origin) % CHECKPOINT_INTERVAL_S
            )
        self._unsaved_bytes += batch.size
        self.backlog_bytes -= batch.size
        if not self.is_behind:
            self._behind_since, self.backlog_bytes = None, 0
        elif self._position >= known:
            self._behind_since = began
        return progress

    def _needs_checkpoint(self) -> bool:
        # What a failing monitor holds may be broken, and is never saved.
        if not (self._unsaved_bytes and self.working):
            return False
        is_long = self._unsaved_bytes >= CHECKPOINT_BYTES
        return self._save_is_due or (is_long and not self._save_failed)

    def _save_in(self, seconds: float | None) -> None:
        if self._save_timer:
            self._save_timer.cancel()
        if seconds is not None:
            self._save_timer = asyncio.get_running_loop().call_later(seconds, self._make_save_due)

    def _make_save_due(self) -> None:
        self._save_is_due = True
        self._wake.set()

    async def _checkpoint(self) -> None:
        if self._unsaved_bytes and self.working and self.standing:
            await self._save(self.standing)

    async def _save(self, standing: Standing) -> bool:
        body = await self._off_loop(lambda: pack_arrays(self._course.save()))
        model = describe_model(self._structure)
        checkpoint = Checkpoint(
            model=model, position=self._position, saved_at=time.time(), body=body
        )
        spans = [
            (event.starts_at, event.ends_at or standing.last_sample_at or event.starts_at)
            for event in standing.events
        ]
        if saved := await self._journal.save(self._structure.name, checkpoint, spans):
            self.saved_at, self._unsaved_bytes = checkpoint.saved_at, 0
            self._saved_positions.append(checkpoint.position)
            self.saved_cycles = standing.cycles
        self._save_failed, self._save_is_due = not saved, False
        self._save_in(None if saved else RETRY_S)
        return saved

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

    def _report(self, progress: Progress, standing: Standing) -> None:
        if progress.failure and self._throttle.allows("failure"):
            self._log.error("monitor failed, samples skipped", exc_info=progress.failure)
        known = self.standing.status.events if self.standing else ()
        self._report_events(known, standing.status.events)
        for alarm, notice in progress.changes:
            self._report_alarm(alarm, notice.id)

    def _report_events(self, known: tuple[Event, ...], latest: tuple[Event, ...]) -> None:
        known_ends = {event.start_s: event.end_s for event in known}
        for event in latest:
            if event.start_s not in known_ends:
                self._log.info("event started", start_s=event.start_s)
            if event.end_s != known_ends.get(event.start_s):
                self._log.info("event ended", **asdict(event))

    def _report_alarm(self, alarm: Alarm, alarm_id: str) -> None:
        self.alarms_seen |= {(alarm.kind, alarm.location)}
        about = self._log.bind(
            id=alarm_id, kind=alarm.kind, location=alarm.location, start_s=alarm.start_s
        )
        if alarm.end_s is None:
            about.warning("alarm raised", message=alarm.message)
        else:
            about.info("alarm cleared", end_s=alarm.end_s)
