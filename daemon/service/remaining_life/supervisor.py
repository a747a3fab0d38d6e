"""All the deterioration models: their tasks, their gauges' messages, and `life_low`."""

import asyncio
import secrets
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import structlog

from structwatch.adapters.errors import InputError
from structwatch.adapters.hooks.notice import Notice
from structwatch.adapters.mqtt.client import Message, Receiver
from structwatch.adapters.payloads.gauge import GaugeReading, decode_reading
from structwatch.adapters.snapshot import LifeSnapshot, Outlook
from structwatch.adapters.store.database import StoreError
from structwatch.adapters.store.inspections import InspectionFile
from structwatch.adapters.store.journal import RETRY_S
from structwatch.daemon.alerting.notifier import Notifier
from structwatch.daemon.config.deterioration import DeteriorationConfig
from structwatch.daemon.logs import Throttle
from structwatch.daemon.service.remaining_life.forecaster import Forecaster
from structwatch.daemon.service.supervisor import Supervisor
from structwatch.daemon.service.worker import Worker

# The alarm clears below this share of `alarm_probability`, so that scatter does not make it flap.
_CLEAR_SHARE = 0.5
_MOST_WAITING = 10_000

log = structlog.get_logger()


class Forecasters:
    def __init__(
        self,
        directory: Path,
        supervisor: Supervisor,
        notifier: Notifier,
        threads: Executor,
        tasks: asyncio.TaskGroup,
    ) -> None:
        self._file = InspectionFile(directory)
        self._supervisor, self._notifier = supervisor, notifier
        self._threads, self._tasks = threads, tasks
        self._forecasters: dict[str, Forecaster] = {}
        self._runs: dict[str, asyncio.Task[None]] = {}
        self._inbox: asyncio.Queue[tuple[str, Message]] = asyncio.Queue(_MOST_WAITING)
        self._throttle = Throttle()

    def configure(self, models: Sequence[DeteriorationConfig]) -> None:
        """A model whose settings are the same is not disturbed."""
        for name in [
            name
            for name, forecaster in self._forecasters.items()
            if forecaster.settings not in models
        ]:
            del self._forecasters[name]
            self._runs.pop(name).cancel()
        for model in models:
            if model.name not in self._forecasters:
                forecaster = Forecaster(
                    model, self._file, self._threads, partial(self._worker_of, model)
                )
                self._forecasters[model.name] = forecaster
                self._runs[model.name] = self._tasks.create_task(forecaster.run(self._review))
        places = {(model.structure or "", model.name) for model in models}
        if orphans := [alarm for place, alarm in self._alarms().items() if place not in places]:
            endings = [alarm.resolved(time.time()) for alarm in orphans]
            self._tasks.create_task(self._notifier.post(endings))

    async def stop(self) -> None:
        """Call it after the structures' last checkpoints."""
        for run in self._runs.values():
            run.cancel()
        for forecaster in self._forecasters.values():
            with suppress(StoreError):
                await forecaster.keep_cycles()

    def snapshot(self) -> tuple[LifeSnapshot, ...]:
        firing = {name for _, name in self._alarms()} if self._forecasters else set()
        return tuple(
            replace(forecaster.snapshot, is_low=name in firing)
            for name, forecaster in self._forecasters.items()
        )

    def receivers(self) -> Iterator[tuple[str, Receiver]]:
        for name, forecaster in self._forecasters.items():
            if forecaster.settings.topic:
                yield forecaster.settings.topic, partial(self._receive, name)

    async def observe(self, name: str, reading: GaugeReading) -> float:
        """Return its age once it is on disk. Raises `KeyError`, `InputError` or `StoreError`."""
        age = await self._forecasters[name].record(reading)
        # A reload may have replaced the model meanwhile.
        if forecaster := self._forecasters.get(name):
            forecaster.note_new_readings()
        return age

    async def store_messages_forever(self) -> None:
        """The broker may forget a message only once it is on disk, or refused."""
        while True:
            name, message = await self._inbox.get()
            while not await self._settle(name, message):
                await asyncio.sleep(RETRY_S)
            message.acknowledge()

    def _receive(self, name: str, message: Message) -> None:
        try:
            self._inbox.put_nowait((name, message))
        except asyncio.QueueFull:
            self._refuse(name, InputError("readings come faster than they can be stored"))
            message.acknowledge()

    async def _settle(self, name: str, message: Message) -> bool:
        try:
            if message.retained:
                raise InputError("the broker kept it from before this subscription")
            reading = decode_reading(message.payload)
            # Only an operator may withdraw a reading. A gauge's empty reading is ignored.
            if name in self._forecasters and any(value is not None for value in reading.readings):
                await self.observe(name, reading)
        except InputError as error:
            self._refuse(name, error)
        except StoreError as error:
            if self._throttle.allows("store"):
                log.error("reading not stored, retrying", deterioration=name, cause=str(error))
            return False
        return True

    def _refuse(self, name: str, cause: InputError) -> None:
        if name in self._forecasters:
            self._forecasters[name].note_refusal(cause)

    def _worker_of(self, model: DeteriorationConfig) -> Worker | None:
        ingest = self._supervisor.ingests.get(model.structure or "")
        return ingest.worker if ingest else None

    def _alarms(self) -> dict[tuple[str, str], Notice]:
        firing = (alarm for alarm in self._notifier.firing() if alarm.kind == "life_low")
        return {(alarm.structure, alarm.location): alarm for alarm in firing}

    async def _review(self, model: DeteriorationConfig, outlook: Outlook) -> None:
        structure, probability = model.structure or "", outlook.limit_probability
        alarm = self._alarms().get((structure, model.name))
        about = log.bind(structure=structure, kind="life_low", location=model.name)
        if alarm is None and probability > model.alarm_probability:
            message = _explain(self._forecasters[model.name].snapshot, outlook)
            identity, now = secrets.token_hex(8), time.time()
            alarm = Notice(identity, "firing", structure, "life_low", model.name, message, now)
            about.warning("alarm raised", id=alarm.id, message=message)
            await self._notifier.post([alarm])
        elif alarm and probability < _CLEAR_SHARE * model.alarm_probability:
            about.info("alarm cleared", id=alarm.id)
            await self._notifier.post([alarm.resolved(time.time())])


def _explain(snapshot: LifeSnapshot, outlook: Outlook) -> str:
    horizon = f"{snapshot.horizon:g} {snapshot.unit}".strip()
    return (
        f"{snapshot.name} passes its limit within the horizon of {horizon} with a probability of "
        f"{outlook.limit_probability:.0%}. Readings so far: {outlook.readings}. Inspect it."
    )
