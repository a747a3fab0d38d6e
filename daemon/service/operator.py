"""What an operator may ask of the running daemon, and who counts as one."""

import hmac
from collections.abc import Awaitable, Callable

import structlog
from prometheus_client.registry import Collector

from structwatch.adapters.hooks.history import AlarmRecord
from structwatch.adapters.payloads.gauge import GaugeReading
from structwatch.adapters.web.token_file import ensure_token, read_token
from structwatch.daemon.alerting.notifier import Notifier
from structwatch.daemon.config import Config

log = structlog.get_logger()


class Operator:
    def __init__(
        self,
        config: Config,
        notifier: Notifier,
        accept_baseline: Callable[[str], Awaitable[None]],
        observe: Callable[[str, GaugeReading], Awaitable[float]],
    ) -> None:
        self._folder = config.storage.directory
        self._notifier = notifier
        self._accept_baseline = accept_baseline
        self._observe = observe
        self._configured_token = config.http.token

    @property
    def collector(self) -> Collector:
        return self._notifier.collector

    def reconfigure(self, config: Config) -> None:
        self._configured_token = config.http.token
        self.issue_token()

    def issue_token(self) -> None:
        """Leave a token in the storage folder. Monitoring goes on without one."""
        try:
            ensure_token(self._folder)
        except OSError as error:
            log.warning("cannot write the operator's token", cause=str(error))

    def admits(self, token: str) -> bool:
        known = [read_token(self._folder)]
        if self._configured_token:
            known.append(self._configured_token.text)
        return token.isascii() and any(one and hmac.compare_digest(one, token) for one in known)

    def history(self) -> list[AlarmRecord]:
        return self._notifier.history()

    def hooks(self) -> list[dict[str, object]]:
        return [
            {"name": name, "pending": pending, "failure": counters.failure}
            for name, counters, pending in self._notifier.hooks()
        ]

    async def acknowledge(self, alarm_id: str, note: str) -> AlarmRecord:
        record = await self._notifier.acknowledge(alarm_id, note)
        log.info("alarm acknowledged", id=alarm_id)
        return record

    async def observe(self, name: str, reading: GaugeReading) -> float:
        return await self._observe(name, reading)

    async def accept_baseline(self, structure: str) -> None:
        await self._accept_baseline(structure)
        log.info("an operator accepted the present state as healthy", structure=structure)
