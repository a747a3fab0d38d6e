"""One deterioration model in the daemon: its age, its readings, and what follows from them."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace
from typing import TypeVar

import numpy as np
import structlog

from structwatch.adapters.errors import InputError
from structwatch.adapters.payloads.gauge import GaugeReading
from structwatch.adapters.snapshot import LifeSnapshot, Outlook
from structwatch.adapters.store.database import StoreError
from structwatch.adapters.store.inspections import Inspection, InspectionFile
from structwatch.daemon.config.deterioration import DeteriorationConfig
from structwatch.daemon.logs import Throttle
from structwatch.daemon.service.worker import Worker
from structwatch.filters.deterioration import Prognosis

QUANTILES = (0.05, 0.5, 0.95)
_ROUND_S = 1.0
# A forecast that only the advancing age asks for takes at most this share of the time.
_BUSY_SHARE = 0.02
_CLOCK_SLACK_S = 86_400.0

Result = TypeVar("Result")

log = structlog.get_logger()


class Forecaster:
    """Runs on the event loop, and leaves the disk and the numerics to threads.

    Only readings are stored. The posterior is a seeded function of them in the order of their
    ages, so a restart, a late reading and a correction are all met by starting from the prior.
    """

    _prognosis: Prognosis

    def __init__(
        self,
        settings: DeteriorationConfig,
        file: InspectionFile,
        threads: Executor,
        worker: Callable[[], Worker | None],
    ) -> None:
        self.settings = settings
        self.snapshot = LifeSnapshot(
            name=settings.name,
            structure=settings.structure or "",
            unit=_unit(settings),
            horizon=settings.horizon,
        )
        self._file, self._threads, self._worker = file, threads, worker
        self._log, self._throttle = log.bind(deterioration=settings.name), Throttle()
        self._seen: list[Inspection] | None = None
        self._used: list[Inspection] = []
        self._stored_cycles: dict[str, float] | None = None
        self._stiffness_identity = ""
        self._has_new_readings = True
        self._wake = asyncio.Event()
        # Readings are stored in order of arrival: a correction must not overtake what it corrects.
        self._storing = asyncio.Lock()

    async def record(self, reading: GaugeReading) -> float:
        """Return its age once it is on disk. Raises `InputError` or `StoreError`."""
        name = self.settings.name
        async with self._storing:
            identity, age = await self._date(reading)
            if all(value is None for value in reading.readings):
                if not await self._off_loop(self._file.withdraw, name, age):
                    raise InputError(f"{name} has no reading at the age {age!r} to withdraw")
            else:
                _check_readings(self.settings, reading.readings)
                await self._add(identity, Inspection(age, reading.readings))
        return age

    def note_new_readings(self) -> None:
        self._has_new_readings = True
        self._wake.set()

    def note_refusal(self, cause: InputError) -> None:
        self.snapshot = replace(self.snapshot, refused=self.snapshot.refused + 1)
        if self._throttle.allows("refusal"):
            self._log.warning("reading refused", cause=str(cause))

    async def run(self, review: Callable[[DeteriorationConfig, Outlook], Awaitable[None]]) -> None:
        """Keep the outlook up to date until cancelled."""
        while True:
            self._wake.clear()
            began = time.monotonic()
            if outlook := await self._update():
                await review(self.settings, outlook)
            rest_s = min((time.monotonic() - began) / _BUSY_SHARE, 60.0)
            with suppress(TimeoutError):
                async with asyncio.timeout(max(rest_s, _ROUND_S)):
                    await self._wake.wait()

    async def keep_cycles(self) -> None:
        """Store what a checkpoint holds and no more, since the rest may be replayed."""
        worker, stored = self._worker(), await self._cycles_on_disk()
        count = worker.saved_cycles.get(self.settings.name) if worker else None
        if count and count.cycles > stored.get(count.counter, 0.0):
            name = self.settings.name
            await self._off_loop(self._file.note_cycles, name, count.counter, count.cycles)
            stored[count.counter] = count.cycles

    async def _update(self) -> Outlook | None:
        try:
            # A full disk must not keep what is already stored from being judged.
            with suppress(StoreError):
                await self.keep_cycles()
                await self._read_stiffness()
            outlook = await self._current_outlook()
        except Exception as error:
            # A fault in one model must not end the monitoring.
            self._seen, self._has_new_readings = None, True
            self.snapshot = replace(self.snapshot, working=False)
            if self._throttle.allows("failure"):
                self._log.error("deterioration model failed", exc_info=error)
            return None
        self.snapshot = replace(self.snapshot, working=True, outlook=outlook)
        return outlook

    async def _current_outlook(self) -> Outlook:
        had_new_readings, self._has_new_readings = self._has_new_readings, False
        if had_new_readings:
            await self._catch_up()
        used, earlier = self._used, self.snapshot.outlook
        age = max(await self._age_at(time.time()) or 0.0, used[-1].age if used else 0.0, 0.0)
        if earlier and not had_new_readings and age == earlier.age:
            return earlier
        return await self._off_loop(self._forecast, age, used)

    async def _catch_up(self) -> None:
        stored = await self._off_loop(self._file.inspections, self.settings.name)
        if self._seen is None or stored[: len(self._seen)] != self._seen:
            self._prognosis = await self._off_loop(self.settings.build)
            self._seen, self._used = [], []
        # One at a time, so that a stop need not wait for a long history.
        for inspection in stored[len(self._seen) :]:
            readings = np.array(inspection.readings, dtype=np.float64)
            try:
                await self._off_loop(self._prognosis.observe, inspection.age, readings)
            except ValueError as error:
                # Under other settings it may be of use, so it stays in the file.
                self._log.warning("stored reading left out", age=inspection.age, cause=str(error))
            else:
                self._used.append(inspection)
            self._seen.append(inspection)
        self.snapshot = replace(self.snapshot, left_out=len(self._seen) - len(self._used))

    def _forecast(self, age: float, used: list[Inspection]) -> Outlook:
        prognosis = self._prognosis
        remaining = prognosis.remaining_life(age, QUANTILES)
        return Outlook(
            age=age,
            readings=len(used),
            last_reading_age=used[-1].age if used else None,
            remaining_life=dict(zip(QUANTILES, map(float, remaining), strict=True)),
            limit_probability=float(prognosis.probability_of_passing(age + self.settings.horizon)),
        )

    async def _read_stiffness(self) -> None:
        settings, worker = self.settings.stiffness, self._worker()
        if not (settings and worker and worker.working and (state := worker.state)):
            return
        loss, at = state.status.losses.get(settings.part), state.last_sample_at
        if state.status.phase != "monitoring" or loss is None or at is None:
            return
        identity = f"stiffness {at // settings.every_s * settings.every_s!r}"
        if identity == self._stiffness_identity or not np.isfinite(loss.share):
            return
        age = await self._age_at(at)
        is_known = await self._off_loop(self._file.has, self.settings.name, identity)
        if age is not None and age >= 0 and not is_known:
            await self._add(identity, Inspection(age, (loss.share,)))
            self._has_new_readings = True
        self._stiffness_identity = identity

    async def _add(self, identity: str, inspection: Inspection) -> None:
        await self._off_loop(self._file.add, self.settings.name, identity, inspection)
        self._log.info("reading stored", age=inspection.age, readings=inspection.readings)

    async def _date(self, reading: GaugeReading) -> tuple[str, float]:
        """Return the reading's identity, which tells it from others, and its age."""
        age, calendar = reading.age, self.settings.calendar
        if age is None and reading.t is not None:
            age = await self._age_at(reading.t)
        if age is None:
            raise InputError(f"give the reading's age; {self.settings.name} does not keep its own")
        if age < 0 or (calendar and age > calendar.age_at(time.time() + _CLOCK_SLACK_S)):
            raise InputError(f"the age {age:g} is negative, or lies in the future")
        # The count moves on, so a message that comes again is known only by its time.
        is_counted = reading.age is None and self.settings.cycles
        return f"time {reading.t!r}" if is_counted else f"age {age!r}", age

    async def _age_at(self, unix_s: float) -> float | None:
        """The age at a Unix time. Cycles have no history, so they give the present count."""
        if self.settings.calendar:
            return self.settings.calendar.age_at(unix_s)
        if not self.settings.cycles:
            return None
        counts, worker = dict(await self._cycles_on_disk()), self._worker()
        if worker and worker.state and (live := worker.state.cycles.get(self.settings.name)):
            counts[live.counter] = max(live.cycles, counts.get(live.counter, 0.0))
        return self.settings.cycles.before + sum(counts.values())

    async def _cycles_on_disk(self) -> dict[str, float]:
        if self._stored_cycles is None:
            self._stored_cycles = await self._off_loop(self._file.cycles, self.settings.name)
        return self._stored_cycles

    async def _off_loop(self, work: Callable[..., Result], *arguments: object) -> Result:
        return await asyncio.get_running_loop().run_in_executor(self._threads, work, *arguments)


def _check_readings(settings: DeteriorationConfig, readings: tuple[float | None, ...]) -> None:
    if len(readings) != len(settings.sensors):
        raise InputError(f"give one value for each sensor: {', '.join(settings.sensors)}")
    if settings.noise_kind == "relative" and any(x is not None and x <= 0 for x in readings):
        raise InputError("a reading must be above 0, since its noise is relative")


def _unit(settings: DeteriorationConfig) -> str:
    return settings.calendar.unit if settings.calendar else "cycles" if settings.cycles else ""
