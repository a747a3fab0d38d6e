"""Each target takes any bytes, and raises only if the code under test broke a promise."""

import struct
import tempfile
from pathlib import Path

import msgpack
import numpy as np

from structwatch.adapters.errors import InputError
from structwatch.adapters.packets import BadPacket, Packet, decode_packet, encode_packet
from structwatch.adapters.records import read_record
from structwatch.daemon.alignment import LONGEST_WAIT_S, Aligner, Block

CHANNELS = ["ground", "roof"]
RATE_HZ = 10
# A step in time in quarter samples, a length, and bits that choose channels, a flush and a leap.
STEP = struct.Struct("<hBB")


def packets(data):
    try:
        packet = decode_packet(data, CHANNELS, ["air"])
    except BadPacket:
        return
    assert np.isfinite(packet.t)
    again = decode_packet(encode_packet(packet), CHANNELS, ["air"])
    for name, samples in packet.channels.items():
        assert len(samples) == len(packet) > 0
        assert not np.isinf(samples).any()
        np.testing.assert_array_equal(again.channels[name], samples)


def aligner(data):
    """No sample comes out twice, in another column or from nowhere, and few are held."""
    under_test, t, sent, events = Aligner(CHANNELS, RATE_HZ), 1e9, 0, []
    for step, length, bits in STEP.iter_unpack(data[: len(data) - len(data) % STEP.size]):
        t += step / 4 / RATE_HZ * (1000 if bits & 8 else 1)
        serials = np.arange(sent + 1, sent + length + 2, dtype=float)
        sent += len(serials)
        columns = {"ground": serials, "roof": -serials}
        names = [CHANNELS, CHANNELS[:1], CHANNELS[1:], CHANNELS[::-1]][bits & 3]
        events += under_test.add(Packet(t, {name: columns[name] for name in names}))
        if bits & 4:
            events += under_test.flush()
            assert under_test.held_samples == 0
        assert under_test.held_samples < 20 * LONGEST_WAIT_S * RATE_HZ
    blocks = [event.samples for event in events + under_test.flush() if isinstance(event, Block)]
    for column in (np.vstack([np.empty((0, 2)), *blocks]) * [1, -1]).T:
        serials = column[~np.isnan(column)]
        assert len(np.unique(serials)) == len(serials)
        assert ((serials >= 1) & (serials <= sent)).all()


def records(data):
    with tempfile.NamedTemporaryFile(suffix=".csv", buffering=0) as file:
        file.write(data)
        try:
            for block in read_record(Path(file.name), CHANNELS, RATE_HZ):
                assert block.shape[1] == len(CHANNELS)
                assert not np.isinf(block).any()
        except InputError as refusal:
            assert file.name in str(refusal)


# Good inputs, from which the fuzzer's edits reach past the first check.
SEEDS = {
    packets: [
        b'{"t": 1e9, "channels": {"ground": [0.5, null], "roof": [1, NaN], "air": [20]}}',
        msgpack.packb({"t": 1e9, "channels": {"ground": [0.5, None], "roof": bytes(8)}}),
    ],
    aligner: [STEP.pack(40, 9, 0) * 8, (STEP.pack(40, 9, 1) + STEP.pack(0, 9, 2)) * 4],
    records: [
        b"time,ground,roof\n0.0,1,2\n0.1,,NaN\n0.4,3e-2,4\n",
        '"roof",Ground,note\r\n1,2,"a,b"\r\n'.encode("utf-16"),
    ],
}
