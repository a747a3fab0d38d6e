"""The alarm history and the notices that are pending for each hook.

Changes are made in memory first and saved afterwards, so a full disk silences no alarm.
"""

import asyncio
from collections import defaultdict, deque
from collections.abc import Collection, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import structlog

from structwatch.adapters.hooks.history import Acknowledgement, AlarmRecord, Posting
from structwatch.adapters.hooks.notice import Notice
from structwatch.adapters.hooks.outbox_file import (
    FILE_NAME,
    DamagedOutboxError,
    read_records,
    set_aside,
    write_records,
)

MOST_ALARMS = 5000

log = structlog.get_logger()


class Outbox:
    def __init__(self, folder: Path) -> None:
        self._path = folder / FILE_NAME
        self._records: dict[str, AlarmRecord] = {}
        self._queues: defaultdict[str, deque[Notice]] = defaultdict(deque)
        self._last_sequence = 0
        self._unsaved: set[str] = set()
        self._saving = asyncio.Lock()
        self._disk_is_failing = False
        # One thread keeps the writes in order, even that of a save which was cancelled.
        self._writer = ThreadPoolExecutor(1, thread_name_prefix="outbox")

    @property
    def records(self) -> Mapping[str, AlarmRecord]:
        """By id, oldest first."""
        return self._records

    def load(self) -> None:
        try:
            self._records = read_records(self._path)
        except DamagedOutboxError as error:
            aside = set_aside(self._path)
            log.error("the alarm history starts anew", cause=str(error), kept_as=str(aside))
        self._queues.clear()
        postings = (posting for record in self._records.values() for posting in record.postings)
        for posting in sorted(postings, key=lambda posting: posting.sequence):
            self._enqueue(posting)

    def add(self, notice: Notice, hooks: Collection[str]) -> None:
        """Queue the notice for the hooks, unless it is known already or its alarm is over."""
        record = self._records.get(notice.id)
        if record and (not record.is_firing or notice.status == "firing"):
            return
        record = record or AlarmRecord(())
        posting = Posting(self._last_sequence + 1, notice, frozenset(hooks))
        self._put(replace(record, postings=(*record.postings, posting)))
        self._enqueue(posting)
        if len(self._records) > MOST_ALARMS:
            self._forget_one()

    def pending_for(self, hook: str) -> deque[Notice]:
        """The hook's undelivered notices, oldest first. The caller must not change the queue."""
        return self._queues[hook]

    def settle(self, hook: str, notice: Notice) -> None:
        """Take the notice off the hook's queue."""
        if notice not in self._queues[hook]:
            return
        self._queues[hook].remove(notice)
        record = self._records[notice.id]
        postings = tuple(
            replace(one, owed_to=one.owed_to - {hook}) if one.notice == notice else one
            for one in record.postings
        )
        self._put(replace(record, postings=postings))

    def keep_only(self, hooks: Collection[str]) -> None:
        """Drop the pending notices of every other hook."""
        for hook in self._queues.keys() - hooks:
            if pending := list(self._queues[hook]):
                log.warning("a removed hook's notices are dropped", hook=hook, notices=len(pending))
            for notice in pending:
                self.settle(hook, notice)

    def acknowledge(self, alarm_id: str, acknowledgement: Acknowledgement) -> AlarmRecord:
        """The first acknowledgement stands. Raises `KeyError` for an unknown id."""
        if not self._records[alarm_id].acknowledgement:
            self._put(replace(self._records[alarm_id], acknowledgement=acknowledgement))
        return self._records[alarm_id]

    async def save(self) -> None:
        """Write every change so far. What the disk refuses is kept for the next call."""
        async with self._saving:
            changes = {alarm_id: self._records.get(alarm_id) for alarm_id in self._unsaved}
            if not changes:
                return
            try:
                await asyncio.wrap_future(self._writer.submit(write_records, self._path, changes))
            except OSError as error:
                if not self._disk_is_failing:
                    log.error("alarms are kept in memory only, and still sent", cause=str(error))
                self._disk_is_failing = True
                return
            if self._disk_is_failing:
                log.info("alarms are stored again")
            self._disk_is_failing = False
            for alarm_id, written in changes.items():
                if self._records.get(alarm_id) is written:
                    self._unsaved.discard(alarm_id)

    def _put(self, record: AlarmRecord) -> None:
        self._records[record.latest.id] = record
        self._unsaved.add(record.latest.id)

    def _enqueue(self, posting: Posting) -> None:
        self._last_sequence = posting.sequence
        for hook in posting.owed_to:
            self._queues[hook].append(posting.notice)

    def _forget_one(self) -> None:
        """Forget the oldest resolved alarm, whether or not it was delivered."""
        oldest = next((record for record in self._records.values() if not record.is_firing), None)
        if oldest is None:
            return
        for posting in oldest.postings:
            for hook in posting.owed_to:
                log.error("the outbox is full; a notice is dropped", hook=hook, id=oldest.latest.id)
                self._queues[hook].remove(posting.notice)
        del self._records[oldest.latest.id]
        self._unsaved.add(oldest.latest.id)
