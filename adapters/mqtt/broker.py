"""The embedded MQTT broker, for the demo and first trials. It keeps nothing on disk."""

import asyncio
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from structwatch.adapters.mqtt.client import BrokerAddress
from structwatch.adapters.network import listen

# It lets anyone in, so it must not be reachable from other machines.
LOOPBACK = "127.0.0.1"


@asynccontextmanager
async def embedded_broker(port: int) -> AsyncIterator[BrokerAddress]:
    """Serve on a loopback port, any free one for 0."""
    # Imported here so that a daemon with a broker of its own starts sooner.
    from amqtt.broker import Broker
    from amqtt.contexts import BrokerConfig, ListenerConfig, ListenerType

    # With an external listener the socket is ours: amqtt would not tell which port it took.
    broker = Broker(
        BrokerConfig(
            listeners={"default": ListenerConfig(type=ListenerType.EXTERNAL)},
            plugins={"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
        )
    )
    connections: set[asyncio.Task[None]] = set()

    def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        writer.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection = asyncio.create_task(broker.stream_connected(reader, writer, "default"))
        connections.add(connection)
        connection.add_done_callback(connections.discard)
        connection.add_done_callback(lambda _: writer.close())

    setting = "embedded_port under [mqtt], or set url to use the broker that is there"
    with listen(LOOPBACK, port, purpose="the embedded broker", setting=setting) as listener:
        await broker.start()
        server = await asyncio.start_server(accept, sock=listener)
        try:
            yield BrokerAddress(LOOPBACK, listener.getsockname()[1])
        finally:
            server.close()
            await broker.shutdown()
            for connection in connections:
                connection.cancel()
            await asyncio.gather(*connections, return_exceptions=True)
