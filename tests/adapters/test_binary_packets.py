"""A packet that is stored as it came must give the entry, or the refusal, that decoding would."""

import msgpack
import numpy as np
import pytest

from structwatch.adapters.payloads import packets
from structwatch.adapters.payloads.packets import (
    BadPacket,
    BinaryPacket,
    check_packet,
)
from structwatch.adapters.store.entries import encode_entry


def binary(*values):
    return np.array(values, "<f4").tobytes()


TWO = binary(0.1, -0.0)


def outcome(document):
    try:
        packet = check_packet(msgpack.packb(document), ["ground", "roof"], ["air"])
    except BadPacket as refusal:
        return refusal.reason, str(refusal)
    return encode_entry(packet), len(packet)


@pytest.mark.parametrize("t", [1.5, 2, -1.0, np.nan, True, None])
@pytest.mark.parametrize(
    "roof",
    [TWO, b"", TWO[:4], TWO[:7], [1, 2], None]
    + [binary(1, value) for value in (np.inf, -np.inf, np.nan, -3e38, 1e-45)],
)
def test_the_shortcut_changes_nothing(monkeypatch, t, roof):
    for others in {}, {"ground": TWO}, {"air": TWO}, {"barn": TWO}:
        document = {"t": t, "channels": {"roof": roof, **others}}
        with monkeypatch.context() as patch:
            patch.setattr(packets, "_binary", lambda *_: None)
            decoded = outcome(document)
        assert outcome(document) == decoded


def test_the_usual_packet_takes_the_shortcut():
    payload = msgpack.packb({"t": 1.5, "channels": {"roof": TWO, "ground": TWO}})
    assert isinstance(check_packet(payload, ["ground", "roof"]), BinaryPacket)
