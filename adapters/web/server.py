"""The HTTP endpoints: metrics, health, readiness, the status page and the JSON API."""

from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import asynccontextmanager

from aiohttp import web
from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.aiohttp import make_aiohttp_handler
from prometheus_client.registry import Collector

from structwatch.adapters.api import Api, Desk
from structwatch.adapters.metrics import SnapshotCollector
from structwatch.adapters.network import host_and_port, listen
from structwatch.adapters.snapshot import Snapshot
from structwatch.adapters.web.pages import status_page

_LARGEST_BODY_BYTES = 16 * 1024


@asynccontextmanager
async def http_server(
    host: str,
    port: int,
    snapshot: Callable[[], Snapshot],
    operator: Desk | None = None,
    collectors: Iterable[Collector] = (),
) -> AsyncIterator[str]:
    """Serve on a port, any free one for 0, and yield the address."""
    application = _application(snapshot, operator, collectors)
    runner = web.AppRunner(application, access_log=None, shutdown_timeout=1.0)
    with listen(host, port, purpose="metrics", setting="listen under [http]") as listener:
        if operator:
            operator.issue_token()
        await runner.setup()
        try:
            await web.SockSite(runner, listener).start()
            yield f"http://{host_and_port(host, listener.getsockname()[1])}"
        finally:
            await runner.cleanup()


def _application(
    snapshot: Callable[[], Snapshot], operator: Desk | None, collectors: Iterable[Collector]
) -> web.Application:
    document = status_page()

    async def healthy(_: web.Request) -> web.Response:
        return web.Response(text="healthy\n")

    async def ready(_: web.Request) -> web.Response:
        now = snapshot()
        return web.Response(text=f"{_readiness(now)}\n", status=200 if now.ready else 503)

    async def page(_: web.Request) -> web.Response:
        return web.Response(text=document, content_type="text/html")

    registry = CollectorRegistry()
    for collector in (SnapshotCollector(snapshot), *collectors):
        registry.register(collector)
    ProcessCollector(registry=registry)
    application = web.Application(client_max_size=_LARGEST_BODY_BYTES)
    application.router.add_get("/", page)
    application.router.add_get("/metrics", make_aiohttp_handler(registry))
    application.router.add_get("/-/healthy", healthy)
    application.router.add_get("/-/ready", ready)
    if operator:
        registry.register(operator.collector)
        application.add_routes(Api(snapshot, operator).routes())
    return application


def _readiness(snapshot: Snapshot) -> str:
    if not snapshot.compiled:
        return "compiling"
    return "ready" if snapshot.mqtt_connected else "waiting for the broker"
