"""Joins the demo's parts. Its samples take the whole way: logger, broker, daemon."""

import asyncio
import logging
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

from rich.console import Console

from structwatch.daemon.config.root import StorageConfig
from structwatch.daemon.demo import building
from structwatch.daemon.demo.view import open_view
from structwatch.daemon.logs import configure_logs
from structwatch.daemon.offline.publish import send
from structwatch.daemon.service.service import Service
from structwatch.filters.arrays import Floats
from structwatch.filters.jit import cache_is_warm

_FRAME_S = 0.25


async def run_demo(seconds: int) -> None:
    with TemporaryDirectory(prefix="structwatch-demo-") as folder:
        await _run(seconds, StorageConfig(directory=Path(folder)))


async def _run(seconds: int, storage: StorageConfig) -> None:
    configure_logs("terminal", logging.ERROR)
    console = Console(highlight=False)
    config = building.configuration().model_copy(update={"storage": storage})
    service = Service(config)
    console.out("A simulated five-storey building, monitored over MQTT. Ctrl-C stops it.")
    if not cache_is_warm():
        console.out("compiling the numerical kernels; later starts will reuse them")
    async with service.running() as addresses:
        console.out(f"Status page: {addresses.http}/")
        console.out(f"Metrics: {addresses.http}/metrics")
        samples = await _simulate(seconds)
        await service.ready.wait()
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(send(addresses.broker, config.structures[0], [samples]))
            tasks.create_task(_watch(service, console, len(samples)))


async def _simulate(seconds: int) -> Floats:
    # Not the loop's own executor, for which Ctrl-C would have to wait while this compiles.
    thread = ThreadPoolExecutor(1)
    simulation = thread.submit(building.record, seconds)
    thread.shutdown(wait=False)
    return await asyncio.wrap_future(simulation)


async def _watch(service: Service, console: Console, samples: int) -> None:
    with open_view(console) as show:
        while (structure := service.snapshot().structures[0]).working and structure.status:
            show(structure.status)
            if structure.status.samples >= samples:
                return
            await asyncio.sleep(_FRAME_S)
    raise RuntimeError("the monitor failed; the cause is logged above")
