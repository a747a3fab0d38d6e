"""From a structure's journal entries to rows of samples."""

from structwatch.adapters.payloads.packets import Packet
from structwatch.adapters.payloads.series import Readings
from structwatch.adapters.store.checkpoints import Arrays, nest, unnest
from structwatch.daemon.config import StructureConfig
from structwatch.daemon.monitoring.alignment import Aligner, Event
from structwatch.daemon.monitoring.timing.resampler import Resampler


class Intake:
    """A packet is on the grid already, and goes straight to the aligner."""

    def __init__(self, structure: StructureConfig) -> None:
        motion = [channel.name for channel in structure.columns if not channel.is_slow]
        slow = [channel.name for channel in structure.columns if channel.is_slow]
        self._aligner = Aligner(motion, structure.sample_rate_hz, slow)
        self._resampler = Resampler(motion, structure.sample_rate_hz, slow)
        self._motion = set(motion)
        self.clocks = self._resampler.clocks

    @property
    def flush_after_s(self) -> float | None:
        is_holding = self._aligner.held_samples or self._resampler.is_holding
        return self._aligner.wait_s if is_holding else None

    def holds_motion(self, entry: Packet | Readings) -> bool:
        names = entry.channels if isinstance(entry, Packet) else entry.series
        return not self._motion.isdisjoint(names)

    def add(self, entry: Packet | Readings) -> list[Event]:
        if isinstance(entry, Packet):
            return self._aligner.add(entry)
        events: list[Event] = []
        for result in sorted(self._resampler.add(entry), key=lambda each: each.t):
            events += self._aligner.add(result) if isinstance(result, Packet) else [result]
        return events

    def flush(self) -> list[Event]:
        events = [event for each in self._resampler.flush() for event in self._aligner.add(each)]
        return events + self._aligner.flush()

    def save(self) -> Arrays:
        return nest("aligner", self._aligner.save()) | nest("resampler", self._resampler.save())

    def restore(self, saved: Arrays) -> None:
        self._aligner.restore(unnest("aligner", saved))
        self._resampler.restore(unnest("resampler", saved))
