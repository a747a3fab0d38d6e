"""From packets in any order, size and grouping of channels to consecutive rows of samples.

The aligner reads no clock: the same packets in the same order give the same output.
Positions are sample indices, counted from the stamp at which the present stretch began.
"""

import json
import struct
from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from structwatch.adapters.payloads.packets import Packet
from structwatch.adapters.store.checkpoints import Arrays
from structwatch.adapters.store.entries import decode_entry, digest, encode_entry
from structwatch.daemon.monitoring.slow_channel import SlowChannel
from structwatch.filters.arrays import Flags, Floats

SHORTEST_WAIT_S = 2.0
LONGEST_WAIT_S = 30.0
LONGEST_BRIDGE_S = 2.0
_REMEMBERED_PACKETS = 2048
# In samples. Above one half, so that jitter around a rounding edge does not open gaps.
_STAMP_TOLERANCE = 0.75


@dataclass(frozen=True)
class Block:
    samples: Floats
    """Rows [n, channels] that follow the previous block's. NaN is a missing sample."""
    t: float
    """The Unix time of the first row."""


@dataclass(frozen=True)
class Gap:
    """A time without samples. A block of NaN follows if it is bridged; if not, motion restarts."""

    seconds: float
    """Negative when the logger's clock stepped back."""
    bridged: bool


@dataclass(frozen=True)
class Reordered:
    """A packet came after a later one of its channel, in time to be put in its place."""


@dataclass(frozen=True)
class Dropped:
    reason: Literal["duplicate", "late", "bad_time", "bad_rate", "bad_clock"]
    t: float


Event = Block | Gap | Reordered | Dropped


class Aligner:
    """Puts one structure's packets on its sample grid.

    A row is released as soon as it and all before it are complete, or once packets have come
    from `wait_s` beyond it. A packet stamped far from the stream is a stray: it is set aside,
    and the stream's clock follows only if the packets after it carry on from there.

    Slow channels fill the last columns. They affect neither the clock nor what is released.
    """

    _origin_t: float
    _released: int
    _channel_ends: dict[str, int]
    _rows: Floats
    _arrived: Flags

    def __init__(
        self, channel_names: Sequence[str], sample_rate_hz: float, slow_names: Sequence[str] = ()
    ) -> None:
        self._columns = {name: column for column, name in enumerate(channel_names)}
        self._slow = {name: SlowChannel(sample_rate_hz) for name in slow_names}
        self._rate_hz = sample_rate_hz
        self._packet_seconds: dict[str, float] = {}
        self._fingerprints: OrderedDict[int, None] = OrderedDict()
        self._strays: list[Packet] = []
        self._events: list[Event] = []
        self._started = False
        self._begin_stretch(0.0)

    @property
    def wait_s(self) -> float:
        """How long missing samples are awaited: two packets, so that neighbours may swap."""
        two_packets = 2 * max(self._packet_seconds.values(), default=0.0)
        return min(max(two_packets, SHORTEST_WAIT_S), LONGEST_WAIT_S)

    @property
    def held_samples(self) -> int:
        """The rows kept in memory, awaiting other packets."""
        return len(self._rows) + sum(map(len, self._strays))

    def add(self, packet: Packet) -> list[Event]:
        """Take a packet. Other channels are ignored: it may have been stored for another model."""
        if packet.slow_channels or not packet.channels.keys() <= self._columns.keys():
            packet = Packet(
                packet.t,
                {name: each for name, each in packet.channels.items() if name in self._columns},
                {name: each for name, each in packet.slow_channels.items() if name in self._slow},
            )
        if not packet.channels:
            self._keep_readings(packet, packet.t)
            return []
        if self._seen_before(packet):
            return [Dropped("duplicate", packet.t)]
        if not self._started:
            self._started = True
            self._begin_stretch(packet.t)
        self._packet_seconds |= dict.fromkeys(packet.channels, len(packet) / self._rate_hz)
        if self._time_at(self._released) - SHORTEST_WAIT_S <= packet.t <= self._latest_start():
            self._dismiss_strays()
            self._place(packet)
        else:
            self._set_aside(packet)
        return self._take_events()

    def flush(self) -> list[Event]:
        """Stop waiting and release what is held. Call it after `wait_s` without a packet."""
        stamps = {stray.t for stray in self._strays}
        longest_s = max(map(len, self._strays), default=0) / self._rate_hz
        if len(stamps) > 1 or longest_s >= SHORTEST_WAIT_S:
            self._follow_strays()
        self._dismiss_strays()
        self._release(overdue=len(self._rows))
        return self._take_events()

    def save(self) -> Arrays:
        """All that it holds. The names are a stored format."""
        record = {
            "started": self._started,
            "origin_t": self._origin_t,
            "released": self._released,
            "channel_ends": self._channel_ends,
            "packet_seconds": self._packet_seconds,
            "strays": [encode_entry(stray).hex() for stray in self._strays],
        }
        return {
            "record": np.frombuffer(json.dumps(record).encode(), dtype=np.uint8),
            "rows": self._rows.copy(),
            "arrived": self._arrived.copy(),
            "fingerprints": np.array(list(self._fingerprints), dtype=np.uint64),
            **{f"slow{index}": slow.save() for index, slow in enumerate(self._slow.values())},
        }

    def restore(self, saved: Arrays) -> None:
        """Go on exactly as the saved aligner of the same channels would have."""
        record = json.loads(saved["record"].tobytes())
        self._started, self._origin_t = record["started"], record["origin_t"]
        self._released, self._channel_ends = record["released"], record["channel_ends"]
        self._packet_seconds = record["packet_seconds"]
        strays = (decode_entry(bytes.fromhex(stray)) for stray in record["strays"])
        self._strays = [stray for stray in strays if isinstance(stray, Packet)]
        self._rows, self._arrived = saved["rows"].copy(), saved["arrived"].copy()
        self._fingerprints = OrderedDict.fromkeys(saved["fingerprints"].tolist())
        for index, slow in enumerate(self._slow.values()):
            slow.restore(saved[f"slow{index}"])

    def _begin_stretch(self, t: float) -> None:
        self._origin_t = t
        self._released = 0
        self._channel_ends = {}
        self._rows = np.empty((0, len(self._columns)))
        self._arrived = np.empty((0, len(self._columns)), dtype=np.bool_)

    def _time_at(self, index: float) -> float:
        return self._origin_t + index / self._rate_hz

    def _latest_start(self) -> float:
        return self._time_at(self._released + len(self._rows) + _STAMP_TOLERANCE) + self.wait_s

    def _take_events(self) -> list[Event]:
        events, self._events = self._events, []
        return events

    def _seen_before(self, packet: Packet) -> bool:
        # Not `hash`, which differs from one process to the next.
        contents = [name.encode() + samples.tobytes() for name, samples in packet.channels.items()]
        fingerprint = int.from_bytes(digest(b"".join([struct.pack("d", packet.t), *contents])))
        if fingerprint in self._fingerprints:
            return True
        self._fingerprints[fingerprint] = None
        if len(self._fingerprints) > _REMEMBERED_PACKETS:
            self._fingerprints.popitem(last=False)
        return False

    def _set_aside(self, packet: Packet) -> None:
        if self._strays:
            end_t = max(stray.t + len(stray) / self._rate_hz for stray in self._strays)
            continues = self._strays[0].t - SHORTEST_WAIT_S <= packet.t <= end_t + self.wait_s
            # More rows than every channel could fill mean that the stamps are standing still.
            room = len(self._columns) * (end_t - self._strays[0].t + self.wait_s) * self._rate_hz
            if not continues or sum(map(len, self._strays)) > room:
                self._dismiss_strays()
        self._strays.append(packet)
        if packet.t - self._strays[0].t >= SHORTEST_WAIT_S:
            self._follow_strays()

    def _follow_strays(self) -> None:
        strays, self._strays = sorted(self._strays, key=lambda stray: stray.t), []
        self._release(overdue=len(self._rows))
        self._events.append(Gap(strays[0].t - self._time_at(self._released), bridged=False))
        self._begin_stretch(strays[0].t)
        for stray in strays:
            self._place(stray)

    def _dismiss_strays(self) -> None:
        strays, self._strays = self._strays, []
        for stray in strays:
            if stray.t < self._time_at(self._released):
                self._place(stray)  # Its tail may still be of use.
            else:
                self._events.append(Dropped("bad_time", stray.t))

    def _place(self, packet: Packet) -> None:
        position = (packet.t - self._origin_t) * self._rate_hz
        expected = self._channel_ends.get(next(iter(packet.channels)), 0)
        start = expected if abs(position - expected) < _STAMP_TOLERANCE else round(position)
        end = start + len(packet)
        if end <= self._released:
            self._events.append(Dropped("late", packet.t))
            return
        is_whole = len(packet.channels) == len(self._columns)
        passes_through = is_whole and start == self._released and not len(self._rows)
        if not passes_through and not self._store(packet, first_row=start - self._released):
            self._events.append(Dropped("duplicate", packet.t))
            return
        self._keep_readings(packet, self._time_at(start))
        if end < expected:
            self._events.append(Reordered())
        for name in packet.channels:
            self._channel_ends[name] = max(self._channel_ends.get(name, 0), end)
        if passes_through:
            self._events.append(
                self._block(np.array([packet.channels[n] for n in self._columns]).T)
            )
            self._released = end
        else:
            self._release(overdue=start - round(self.wait_s * self._rate_hz) - self._released)

    def _keep_readings(self, packet: Packet, t: float) -> None:
        for name, readings in packet.slow_channels.items():
            self._slow[name].add(t, readings)

    def _store(self, packet: Packet, first_row: int) -> bool:
        """Fill the places that are still empty, and say whether there were any."""
        end_row = first_row + len(packet)
        if end_row > len(self._rows):
            shape = (end_row - len(self._rows), len(self._columns))
            self._rows = np.concatenate([self._rows, np.full(shape, np.nan)])
            self._arrived = np.concatenate([self._arrived, np.zeros(shape, dtype=np.bool_)])
        rows = slice(max(first_row, 0), end_row)
        anything_new = False
        for name, samples in packet.channels.items():
            column = self._columns[name]
            empty = ~self._arrived[rows, column]
            np.copyto(self._rows[rows, column], samples[rows.start - first_row :], where=empty)
            self._arrived[rows, column] = True
            anything_new |= bool(empty.any())
        return anything_new

    def _release(self, overdue: int) -> None:
        """Release the leading rows that are complete or among the first `overdue`."""
        while len(self._rows):
            has_samples = self._arrived.sum(axis=1) > 0
            if has_samples[0]:
                is_overdue = np.arange(len(self._rows)) < overdue
                count = _leading(self._arrived.all(axis=1) | (has_samples & is_overdue))
                if count == 0:
                    return
                self._events.append(self._block(self._rows[:count]))
            else:
                # A gap is given up as a whole, since its length decides what is done with it.
                count = _leading(~has_samples)
                if count > overdue:
                    return
                seconds = count / self._rate_hz
                self._events.append(gap := Gap(seconds, bridged=seconds <= LONGEST_BRIDGE_S))
                if gap.bridged:
                    self._events.append(self._block(self._rows[:count]))
            self._rows, self._arrived = self._rows[count:], self._arrived[count:]
            self._released += count
            overdue -= count

    def _block(self, rows: Floats) -> Block:
        t = self._time_at(self._released)
        slow = [channel.take_column(t, len(rows)) for channel in self._slow.values()]
        return Block(np.column_stack([rows, *slow]) if slow else rows.copy(), t)


def _leading(flags: Flags) -> int:
    """How many flags are true before the first false one."""
    return len(flags) if flags.all() else int(flags.argmin())
