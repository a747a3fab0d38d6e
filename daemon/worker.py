"""Runs one structure's monitor off the event loop, on samples queued in order."""

import asyncio
import time
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import asdict
from itertools import groupby

import numpy as np
import structlog

from structwatch.daemon.config import StructureConfig
from structwatch.daemon.logs import Throttle
from structwatch.daemon.monitor import Monitor
from structwatch.filters.arrays import Floats
from structwatch.filters.status import Alarm, AlarmKind, Event, Status

# Over three hours of six channels at 100 Hz.
MAX_BACKLOG_BYTES = 64 << 20
# What Python spends on an array besides its numbers, which dominates for one-sample packets.
_ARRAY_OVERHEAD_BYTES = 136

log = structlog.get_logger()

# None marks an interruption.
_Job = Floats | None


class Worker:
    """Owns a monitor. Only one thread at a time enters it; everything else stays on the loop."""

    _monitor: Monitor

    def __init__(
        self, structure: StructureConfig, make_monitor: Callable[[StructureConfig], Monitor]
    ) -> None:
        self.status: Status | None = None
        self.working = False
        self.alarms_seen: frozenset[tuple[AlarmKind, str]] = frozenset()
        self._structure = structure
        self._make_monitor = make_monitor
        self._log = log.bind(structure=structure.name)
        self._throttle = Throttle()
        self._backlog: list[_Job] = []
        self._backlog_bytes = 0
        self._has_work = asyncio.Event()
        self._backlog_since: float | None = None
        self._batch_since: float | None = None

    @property
    def is_full(self) -> bool:
        return self._backlog_bytes >= MAX_BACKLOG_BYTES

    @property
    def lag_s(self) -> float:
        since = self._batch_since or self._backlog_since
        return time.monotonic() - since if since else 0.0

    def submit(self, samples: Floats) -> None:
        self._backlog_bytes += samples.nbytes + _ARRAY_OVERHEAD_BYTES
        self._queue(samples)

    def interrupt(self) -> None:
        self._queue(None)

    async def warm_up(self, threads: Executor) -> None:
        """Make the monitor and compile its kernels. Samples may be submitted meanwhile."""
        self.status = await asyncio.get_running_loop().run_in_executor(threads, self._prepare)
        self.working = True

    async def run(self, threads: Executor) -> None:
        """Work until cancelled. Taking the whole backlog at once lets a late worker catch up."""
        loop = asyncio.get_running_loop()
        while True:
            await self._has_work.wait()
            jobs = self._take_backlog()
            known_events = self.status.events if self.status else ()
            try:
                alarms, self.status = await loop.run_in_executor(threads, self._work, jobs)
            except Exception:
                # A fault in one structure's monitor must not end the others.
                self.working = False
                if self._throttle.allows("failure"):
                    self._log.exception("monitor failed, samples skipped")
                self._backlog.insert(0, None)
            else:
                self.working = True
                self._report_events(known_events, self.status.events)
                for alarm in alarms:
                    self._report_alarm(alarm)
            self._batch_since = None

    def _prepare(self) -> Status:
        self._monitor = self._make_monitor(self._structure)
        self._monitor.warm_up()
        return self._monitor.status()

    def _queue(self, job: _Job) -> None:
        self._backlog.append(job)
        self._backlog_since = self._backlog_since or time.monotonic()
        self._has_work.set()

    def _take_backlog(self) -> list[_Job]:
        jobs, self._backlog, self._backlog_bytes = self._backlog, [], 0
        self._batch_since, self._backlog_since = self._backlog_since, None
        self._has_work.clear()
        return jobs

    def _work(self, jobs: list[_Job]) -> tuple[list[Alarm], Status]:
        alarms = []
        for _, run in groupby(jobs, key=lambda job: job is None):
            if blocks := [job for job in run if job is not None]:
                alarms += self._monitor.process(np.concatenate(blocks))
            else:
                self._monitor.interrupt()
        return alarms, self._monitor.status()

    def _report_events(self, known: tuple[Event, ...], latest: tuple[Event, ...]) -> None:
        known_ends = {event.start_s: event.end_s for event in known}
        for event in latest:
            if event.start_s not in known_ends:
                self._log.info("event started", start_s=event.start_s)
            if event.end_s != known_ends.get(event.start_s):
                self._log.info("event ended", **asdict(event))

    def _report_alarm(self, alarm: Alarm) -> None:
        self.alarms_seen |= {(alarm.kind, alarm.location)}
        about = self._log.bind(kind=alarm.kind, location=alarm.location, start_s=alarm.start_s)
        if alarm.end_s is None:
            about.warning("alarm raised", message=alarm.message)
        else:
            about.info("alarm cleared", end_s=alarm.end_s)
