import json
import struct

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from structwatch.adapters.payloads.packets import (
    MAX_PACKET_BYTES,
    BadPacket,
    Packet,
    encode_packet,
)
from witnesses.packets import decode_packet

NAMES = ("ground", "roof")


def packed(t=1.5, **channels):
    return msgpack.packb({"t": t, "channels": channels})


@pytest.mark.parametrize(
    "payload",
    [
        packed(roof=[0.5, None, -2]),
        packed(roof=[0.5, float("nan"), -2.0]),
        packed(roof=[0.5, float("inf"), -2.0]),
        packed(roof=struct.pack("<3f", 0.5, float("nan"), -2)),
        packed(roof=[0.5, None, -2], battery="low"),
        b'{"t": 1.5, "channels": {"roof": [0.5, null, -2]}, "logger": 7}',
        b'\xef\xbb\xbf\n {"t": 1.5, "channels": {"roof": [0.5, NaN, -2]}}',
    ],
)
def test_every_spelling_gives_the_same_samples(payload):
    packet = decode_packet(payload, NAMES)
    assert packet.t == 1.5
    np.testing.assert_equal(packet.channels, {"roof": np.array([0.5, np.nan, -2.0])})


@settings(deadline=None)
@given(st.floats(0, 4e9), st.lists(st.floats(allow_infinity=False), min_size=1))
def test_encoding_loses_nothing(t, values):
    packet = decode_packet(encode_packet(Packet(t, {"roof": np.array(values)})), NAMES)
    assert packet.t == t
    np.testing.assert_array_equal(packet.channels["roof"], values)


REFUSED = {
    "empty": (b"", "malformed"),
    "text": (b"hello", "malformed"),
    "cut short": (packed(roof=[1.0])[:-1], "malformed"),
    "a list": (msgpack.packb([1, 2]), "malformed"),
    "no channels": (b'{"t": 1}', "malformed"),
    "deep JSON": (b'{"t":' + b"[" * 100_000, "malformed"),
    "deep msgpack": (b"\x91" * 100_000, "malformed"),
    "huge claimed length": (b"\xdd\xff\xff\xff\xff", "malformed"),
    "oversize": (bytes(MAX_PACKET_BYTES + 1), "too_large"),
    "no stamp": (packed(None, roof=[1]), "bad_time"),
    "NaN stamp": (packed(float("nan"), roof=[1]), "bad_time"),
    "milliseconds": (packed(1767225600250, roof=[1]), "bad_time"),
    "other sensors": (packed(cellar=[1]), "unknown_channels"),
    "no samples": (packed(roof=[]), "bad_samples"),
    "a bare number": (packed(roof=1.0), "bad_samples"),
    "text samples": (packed(roof=["1.0"]), "bad_samples"),
    "booleans": (packed(roof=[True]), "bad_samples"),
    "nested": (packed(roof=[[1.0]]), "bad_samples"),
    "odd binary": (packed(roof=b"12345"), "bad_samples"),
    "uneven": (packed(roof=[1], ground=[1, 2]), "bad_samples"),
    "huge": (json.dumps({"t": 1, "channels": {"roof": [10**400]}}).encode(), "bad_samples"),
}


@pytest.mark.parametrize(("payload", "reason"), REFUSED.values(), ids=REFUSED)
def test_a_bad_packet_is_refused_with_its_reason(payload, reason):
    with pytest.raises(BadPacket) as refusal:
        decode_packet(payload, NAMES)
    assert refusal.value.reason == reason


@settings(max_examples=500, deadline=None)
@given(st.dictionaries(st.integers(0, 49), st.integers(0, 255), max_size=4))
def test_a_corrupted_packet_is_refused_or_well_formed(corruption):
    payload = bytearray(packed(ground=[1.0, None], roof=struct.pack("<2f", 1, 2)))
    for position, byte in corruption.items():
        payload[position % len(payload)] = byte
    try:
        packet = decode_packet(bytes(payload), NAMES)
    except BadPacket as refusal:
        assert len(str(refusal)) < 300
    else:
        assert {samples.shape for samples in packet.channels.values()} == {(len(packet),)}


@pytest.mark.parametrize("air", [None, [], [18.5], [18.5, None], [18.5] * 3])
@pytest.mark.parametrize("others", [{}, {"roof": [1, 2]}])
def test_a_slow_channel_has_any_length_and_may_come_alone(air, others):
    packet = decode_packet(packed(air=air, **others), NAMES, ["air"])
    np.testing.assert_equal(packet.slow_channels, {"air": np.array(air or [], dtype=float)})
    assert len(packet) == len(others.get("roof", []))


@pytest.mark.parametrize(
    ("depth", "channels", "reason"), [(16, 1, "malformed"), (1, 1025, "too_large")]
)
def test_nesting_and_channels_are_limited(depth, channels, reason):
    def payload(depth, channels):
        sent = ",".join(f'"{number}":[0]' for number in range(channels))
        return f'{{"t":1,"channels":{{{sent}}},"note":{"[" * depth}{"]" * depth}}}'.encode()

    assert len(decode_packet(payload(15, 1024), ["0"])) == 1
    with pytest.raises(BadPacket) as refusal:
        decode_packet(payload(depth, channels), ["0"])
    assert refusal.value.reason == reason
