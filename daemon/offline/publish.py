"""Sends samples to a broker as a logger would."""

import asyncio
import time
from collections.abc import Iterable, Iterator

import numpy as np

from structwatch.adapters.errors import InputError
from structwatch.adapters.mqtt.client import BrokerAddress, publisher
from structwatch.adapters.payloads.packets import MAX_PACKET_BYTES, Packet, encode_packet
from structwatch.daemon.config import StructureConfig
from structwatch.filters.arrays import Floats

_USUAL_PACKET_S = 0.25


async def send(
    broker: BrokerAddress,
    structure: StructureConfig,
    blocks: Iterable[Floats],
    *,
    speed: float = 1.0,
    packet_samples: int | None = None,
) -> int:
    """Publish `blocks[n, channels]` stamped from now on, and return the number of samples.

    A packet leaves when its last sample is due, at `speed` times real time, or at once for 0.
    """
    rate_hz = structure.sample_rate_hz
    sent = 0
    async with publisher(broker, structure.topic) as publish:
        first_t, began = time.time(), time.monotonic()
        for samples in _recut(blocks, packet_samples or max(1, round(_USUAL_PACKET_S * rate_hz))):
            channels = dict(zip(structure.channel_names, samples.T, strict=True))
            payload = encode_packet(Packet(first_t + sent / rate_hz, channels))
            if len(payload) > MAX_PACKET_BYTES:
                raise InputError(
                    f"a packet of {len(samples)} samples takes {len(payload)} bytes and the daemon "
                    f"accepts {MAX_PACKET_BYTES}; lower --packet-samples"
                )
            sent += len(samples)
            if speed:
                await asyncio.sleep(began + sent / rate_hz / speed - time.monotonic())
            await publish(payload)
    return sent


def _recut(blocks: Iterable[Floats], size: int) -> Iterator[Floats]:
    rest: Floats | None = None
    for block in blocks:
        rest = block if rest is None else np.concatenate([rest, block])
        while len(rest) >= size:
            yield rest[:size]
            rest = rest[size:]
    if rest is not None and len(rest):
        yield rest
