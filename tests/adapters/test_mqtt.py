import asyncio
import shutil
import subprocess

import pytest

from structwatch.adapters.mqtt.broker import embedded_broker
from structwatch.adapters.mqtt.client import BrokerAddress, Message, Subscriber, publisher
from structwatch.adapters.network import NetworkError


async def round_trip(broker, payloads):
    inbox = asyncio.Queue()
    subscriber = Subscriber({"site/frame": [inbox.put_nowait]})
    listening = asyncio.create_task(subscriber.run(broker))
    async with asyncio.timeout(60):
        await subscriber.subscribed.wait()
        async with publisher(broker, "site/frame") as publish:
            for payload in payloads:
                await publish(payload)
        received = [await inbox.get() for _ in payloads]
    listening.cancel()
    await asyncio.gather(listening, return_exceptions=True)
    return received


def test_an_address_is_read_from_a_url_and_printed_without_credentials():
    address = BrokerAddress.from_url("mqtts://ann:p%40ss@[::1]")
    assert address == BrokerAddress("::1", 8883, True, "ann", "p@ss")
    assert str(address) == "mqtts://[::1]:8883"
    assert "p@ss" not in repr(address)


def test_the_embedded_broker_carries_messages_in_order():
    payloads = [bytes([number]) * 100 for number in range(200)]

    async def exchange():
        async with embedded_broker(0) as broker:
            assert broker.host == "127.0.0.1"
            return await round_trip(broker, payloads)

    assert asyncio.run(exchange()) == [
        Message(payload, retained=False, topic="site/frame") for payload in payloads
    ]


def test_a_busy_broker_port_names_the_setting():
    async def start_twice():
        async with embedded_broker(0) as first, embedded_broker(first.port):
            pass

    with pytest.raises(NetworkError, match=r"another program is using that port.*embedded_port"):
        asyncio.run(start_twice())


def test_tls_needs_a_trusted_certificate(start_mosquitto, tmp_path, monkeypatch):
    if not shutil.which("openssl"):
        pytest.skip("openssl is not installed")
    certificate, key = tmp_path / "broker.crt", tmp_path / "broker.key"
    request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=broker -addext"
    files = ["-out", certificate, "-keyout", key]
    subprocess.run([*request.split(), "subjectAltName=IP:127.0.0.1", *files], check=True)
    port = start_mosquitto(f"certfile {certificate}\nkeyfile {key}\n").port
    broker = BrokerAddress.from_url(f"mqtts://127.0.0.1:{port}")

    async def connect():
        async with publisher(broker, "site/frame"):
            pass

    with pytest.raises(NetworkError, match="certificate verify failed"):
        asyncio.run(connect())
    monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
    assert asyncio.run(round_trip(broker, [b"hello"])) == [
        Message(b"hello", retained=False, topic="site/frame")
    ]
