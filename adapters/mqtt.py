"""MQTT clients at QoS 1: a subscriber that reconnects for ever, and a publisher."""

import asyncio
import random
import secrets
import socket
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from typing import Self
from urllib.parse import unquote, urlsplit

import aiomqtt
import structlog
from paho.mqtt.reasoncodes import ReasonCode

from structwatch.adapters.network import NetworkError, host_and_port
from structwatch.adapters.tls import TlsFiles

# A link that goes dead without closing is noticed within twice this.
_KEEPALIVE_S = 15
_FIRST_RETRY_S = 0.25
_LONGEST_RETRY_S = 5.0

log = structlog.get_logger()


@dataclass(frozen=True)
class BrokerAddress:
    """Printing it never shows the credentials."""

    host: str
    port: int
    tls: bool = False
    username: str | None = field(default=None, repr=False)
    password: str | None = field(default=None, repr=False)
    tls_files: TlsFiles = field(default_factory=TlsFiles)

    @classmethod
    def from_url(cls, url: str) -> Self:
        parts = urlsplit(url)
        tls = parts.scheme == "mqtts"
        return cls(
            parts.hostname or "",
            parts.port or (8883 if tls else 1883),
            tls,
            parts.username and unquote(parts.username),
            parts.password and unquote(parts.password),
        )

    def __str__(self) -> str:
        return f"{'mqtts' if self.tls else 'mqtt'}://{host_and_port(self.host, self.port)}"


@dataclass(frozen=True)
class Message:
    payload: bytes
    retained: bool
    """The broker kept it from before we subscribed, so it may be of any age."""


class Subscriber:
    """Hands each message to its topic's receiver, which must return quickly and not raise."""

    def __init__(self, receivers: Mapping[str, Callable[[Message], None]]) -> None:
        self._receivers = receivers
        self.subscribed = asyncio.Event()

    async def run(self, broker: BrokerAddress) -> None:
        """Stay subscribed until cancelled. An outage is logged once for each cause."""
        retry_s, logged_cause = _FIRST_RETRY_S, None
        while True:
            try:
                await self._listen(broker)
            except aiomqtt.MqttError as error:
                cause = str(error)
                if self.subscribed.is_set():
                    retry_s, logged_cause, cause = _FIRST_RETRY_S, None, "the connection was lost"
                if cause != logged_cause:
                    log.warning("broker unavailable, retrying", broker=str(broker), cause=cause)
                    logged_cause = cause
            finally:
                self.subscribed.clear()
            # The jitter keeps a fleet from returning to a restarted broker all at once.
            await asyncio.sleep(retry_s * random.uniform(0.5, 1.0))
            retry_s = min(2 * retry_s, _LONGEST_RETRY_S)

    async def _listen(self, broker: BrokerAddress) -> None:
        receivers = self._receivers

        class Handover(asyncio.Queue[aiomqtt.Message]):
            # aiomqtt's own queue either grows without limit or discards what it acknowledges.
            # Delivering as the socket is read leaves a burst with the broker instead.
            def put_nowait(self, item: aiomqtt.Message) -> None:
                if receive := receivers.get(item.topic.value):
                    receive(Message(item.payload, bool(item.retain)))

        async with _client(broker, Handover) as client:
            answers = await client.subscribe([(topic, 1) for topic in receivers])
            for topic, answer in zip(receivers, answers, strict=False):
                if isinstance(answer, ReasonCode) and answer.is_failure:
                    raise aiomqtt.MqttError(f"the broker refused the subscription to {topic}")
            self.subscribed.set()
            log.info("subscribed", broker=str(broker), topics=len(receivers))
            # Nothing is ever queued, so this only waits for the connection to end, and raises.
            await anext(client.messages)


@asynccontextmanager
async def publisher(
    broker: BrokerAddress, topic: str
) -> AsyncIterator[Callable[[bytes], Awaitable[None]]]:
    """Yield a function that sends one payload and returns once the broker has acknowledged it."""
    try:
        async with _client(broker) as client:
            yield lambda payload: client.publish(topic, payload, qos=1)
    except aiomqtt.MqttError as error:
        raise NetworkError(f"cannot publish to {broker}: {error}") from error


def _client(
    broker: BrokerAddress, queue_type: type[asyncio.Queue[aiomqtt.Message]] | None = None
) -> aiomqtt.Client:
    try:
        tls_context = broker.tls_files.context() if broker.tls else None
    except OSError as error:
        raise aiomqtt.MqttError(f"a TLS file cannot be used: {error}") from error
    return aiomqtt.Client(
        broker.host,
        broker.port,
        username=broker.username,
        password=broker.password,
        # Every broker must accept up to 23 letters and digits (MQTT 3.1.1, section 3.1.3.1).
        identifier=f"structwatch{secrets.token_hex(6)}",
        keepalive=_KEEPALIVE_S,
        queue_type=queue_type,
        tls_context=tls_context,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
    )
