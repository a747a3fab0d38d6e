"""From readings to packets on the grid. It reads no clock, so a replay gives the same packets."""

import json
from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import asdict, replace

import numpy as np

from structwatch.adapters.payloads.packets import Packet
from structwatch.adapters.payloads.series import Readings, Series
from structwatch.adapters.snapshot import ClockStatus
from structwatch.adapters.store.checkpoints import Arrays
from structwatch.adapters.store.entries import digest, encode_entry
from structwatch.daemon.monitoring.alignment import Dropped
from structwatch.daemon.monitoring.timing.channel_buffer import ChannelBuffer
from structwatch.daemon.monitoring.timing.clock import Clock

# More than the journal writes at once, which is what a crash makes the broker send again.
_REMEMBERED_MESSAGES = 8192


class Resampler:
    def __init__(
        self, channel_names: Sequence[str], sample_rate_hz: float, slow_names: Sequence[str] = ()
    ) -> None:
        self._buffers = {name: ChannelBuffer(sample_rate_hz) for name in channel_names}
        self._slow_names = slow_names
        self._clocks: dict[str, Clock] = {}
        self._clock_names: dict[str, str] = {}
        self._fingerprints: OrderedDict[int, None] = OrderedDict()

    @property
    def is_holding(self) -> bool:
        return any(buffer.is_holding for buffer in self._buffers.values())

    def clocks(self) -> dict[str, ClockStatus]:
        return {channel: self._clocks[name].status() for channel, name in self._clock_names.items()}

    def add(self, readings: Readings) -> list[Packet | Dropped]:
        """Other channels are ignored: the readings may have been stored for another model."""
        if self._seen_before(readings):
            return [Dropped("duplicate", readings.span[0])]
        motion = {name: each for name, each in readings.series.items() if name in self._buffers}
        correction_s = self._correction(replace(readings, series=motion)) if motion else 0.0
        results: list[Packet | Dropped] = []
        for name in self._slow_names:
            if (slow := readings.series.get(name)) and np.isfinite(slow.values).any():
                newest = np.flatnonzero(np.isfinite(slow.values))[-1:]
                t = slow.times[newest].item() + correction_s
                results.append(Packet(t, {}, {name: slow.values[newest]}))
        # Its phase against the other channels would turn further and further, and pass for damage.
        if motion and any(map(self._clocks[readings.clock].is_leaving, self._clocks.values())):
            return [*results, Dropped("bad_clock", readings.span[0])]
        for name, series in motion.items():
            corrected = Series(series.times + correction_s, series.values, series.is_block)
            results += [
                Packet(t, {name: values}) for t, values in self._buffers[name].add(corrected)
            ]
        if any(self._buffers[name].has_bad_rate for name in motion):
            results.append(Dropped("bad_rate", readings.span[0]))
        return results

    def flush(self) -> list[Packet]:
        buffers = self._buffers.items()
        packets = [
            Packet(t, {name: values}) for name, buffer in buffers for t, values in buffer.flush()
        ]
        return sorted(packets, key=lambda packet: packet.t)

    def save(self) -> Arrays:
        """All that it holds, or nothing before any readings. The names are a stored format."""
        if not self._fingerprints:
            return {}
        clocks = {name: asdict(clock) for name, clock in self._clocks.items()}
        record = {"clocks": clocks, "clock_names": self._clock_names}
        return {
            "record": np.frombuffer(json.dumps(record).encode(), dtype=np.uint8),
            "fingerprints": np.array(list(self._fingerprints), dtype=np.uint64),
            **{f"lane{index}": each.save() for index, each in enumerate(self._buffers.values())},
        }

    def restore(self, saved: Arrays) -> None:
        if not saved:
            return
        record = json.loads(saved["record"].tobytes())
        self._clocks = {name: Clock(**clock) for name, clock in record["clocks"].items()}
        self._clock_names = record["clock_names"]
        self._fingerprints = OrderedDict.fromkeys(saved["fingerprints"].tolist())
        for index, buffer in enumerate(self._buffers.values()):
            buffer.restore(saved[f"lane{index}"])

    def _correction(self, motion: Readings) -> float:
        self._clock_names |= dict.fromkeys(motion.series, motion.clock)
        self._clocks = {
            name: self._clocks.get(name) or Clock() for name in self._clock_names.values()
        }
        clock = self._clocks[motion.clock]
        clock.free_running = motion.free_running
        period_s = self._buffers[next(iter(motion.series))].period_s
        clock.observe(*motion.span, period_s, motion.received_at)
        return clock.correction_s

    def _seen_before(self, readings: Readings) -> bool:
        # The journal cannot tell a copy, since it has another time of arrival.
        fingerprint = int.from_bytes(digest(encode_entry(replace(readings, received_at=0.0))))
        if fingerprint in self._fingerprints:
            return True
        self._fingerprints[fingerprint] = None
        if len(self._fingerprints) > _REMEMBERED_MESSAGES:
            self._fingerprints.popitem(last=False)
        return False
