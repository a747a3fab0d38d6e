"""The daemon: every structure's stream and worker, one subscription and one HTTP server."""

import asyncio
import sys
from collections.abc import AsyncIterator, Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass

import structlog

from structwatch.adapters.broker import embedded_broker
from structwatch.adapters.mqtt import BrokerAddress, Subscriber
from structwatch.adapters.snapshot import Snapshot
from structwatch.adapters.web import http_server
from structwatch.daemon.config import Config, StructureConfig
from structwatch.daemon.monitor import Monitor
from structwatch.daemon.stream import Stream
from structwatch.daemon.worker import Worker
from structwatch.filters.jit import cache_is_warm

# numba's compiler is Python and holds the GIL. At the usual 5 ms, the event loop would wait that
# long after every socket call, and the broker's queue for us would overflow.
_SWITCH_INTERVAL_WHILE_COMPILING_S = 1e-4

log = structlog.get_logger()


@dataclass(frozen=True)
class Addresses:
    broker: BrokerAddress
    http: str


class Service:
    def __init__(
        self, config: Config, make_monitor: Callable[[StructureConfig], Monitor] = Monitor
    ) -> None:
        self._config = config
        self._workers = [Worker(structure, make_monitor) for structure in config.structures]
        self._streams = {
            structure.topic: Stream(structure, worker)
            for structure, worker in zip(config.structures, self._workers, strict=True)
        }
        self._subscriber = Subscriber(
            {topic: stream.receive for topic, stream in self._streams.items()}
        )
        self.ready = asyncio.Event()
        """Set once the kernels are compiled and the first subscription is made."""

    def snapshot(self) -> Snapshot:
        return Snapshot(
            mqtt_connected=self._subscriber.subscribed.is_set(),
            structures=tuple(stream.snapshot() for stream in self._streams.values()),
        )

    async def serve_forever(self) -> None:
        async with self.running():
            try:
                await asyncio.Event().wait()
            finally:
                log.info("stopping")

    @asynccontextmanager
    async def running(self) -> AsyncIterator[Addresses]:
        """Open the ports, then compile, subscribe and monitor until the block is left."""
        mqtt, http = self._config.mqtt, self._config.http
        async with AsyncExitStack() as stack:
            url = await stack.enter_async_context(http_server(http.host, http.port, self.snapshot))
            if mqtt.url is None:
                broker = await stack.enter_async_context(embedded_broker(mqtt.embedded_port))
            else:
                broker = BrokerAddress.from_url(mqtt.url)
            log.info("started", metrics=f"{url}/metrics", broker=str(broker))

            # Threads start only when all others are busy. With room for one each, a slow
            # structure never keeps another waiting.
            threads = ThreadPoolExecutor(len(self._workers), thread_name_prefix="monitor")
            stack.callback(threads.shutdown, wait=False, cancel_futures=True)
            tasks = await stack.enter_async_context(asyncio.TaskGroup())
            stack.callback(tasks.create_task(self._subscriber.run(broker)).cancel)
            stack.callback(tasks.create_task(self._monitor(threads)).cancel)
            yield Addresses(broker, url)

    async def _monitor(self, threads: Executor) -> None:
        if not cache_is_warm():
            log.info("compiling the kernels for this machine; later starts reuse them")
        async with asyncio.TaskGroup() as tasks:
            usual_interval_s = sys.getswitchinterval()
            sys.setswitchinterval(_SWITCH_INTERVAL_WHILE_COMPILING_S)
            try:
                # One after another, since numba compiles under a global lock.
                for worker in self._workers:
                    await worker.warm_up(threads)
                    tasks.create_task(worker.run(threads))
            finally:
                sys.setswitchinterval(usual_interval_s)
            await self._subscriber.subscribed.wait()
            self.ready.set()
            log.info("ready", structures=len(self._workers))
