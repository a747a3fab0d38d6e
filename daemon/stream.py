"""One structure's live data: messages are decoded, aligned, counted and passed to its worker."""

import asyncio
import time
from collections import Counter

import structlog

from structwatch.adapters.mqtt import Message
from structwatch.adapters.packets import BadPacket, Packet, RejectionReason, decode_packet
from structwatch.adapters.snapshot import StructureSnapshot
from structwatch.daemon.alignment import Aligner, Block, Dropped, Event, Gap, Reordered
from structwatch.daemon.config import StructureConfig
from structwatch.daemon.logs import Throttle
from structwatch.daemon.worker import Worker

_WHY_DROPPED = {
    "duplicate": "its samples had already come",
    "late": "its time had already been processed",
    "bad_time": "its time is far from the other packets'",
}

log = structlog.get_logger()


class Stream:
    """Lives on the event loop. Each message costs little, so the connection is never starved."""

    def __init__(self, structure: StructureConfig, worker: Worker) -> None:
        self._name = structure.name
        self._channel_names = [each.name for each in structure.columns if not each.is_slow]
        self._slow_names = [each.name for each in structure.columns if each.is_slow]
        self._worker = worker
        self._aligner = Aligner(self._channel_names, structure.sample_rate_hz, self._slow_names)
        self._log = log.bind(structure=structure.name)
        self._throttle = Throttle()
        self._flush_timer: asyncio.TimerHandle | None = None
        self._last_data_at = time.monotonic()
        self._received = self._reordered = self._bridged = self._interrupted = 0
        self._rejected: Counter[RejectionReason] = Counter()

    def receive(self, message: Message) -> None:
        self._received += 1
        try:
            packet = self._admit(message)
        except BadPacket as refusal:
            self._reject(refusal.reason, str(refusal))
            return
        events = self._aligner.add(packet)
        self._handle(events)
        dropped = events and all(isinstance(event, Dropped) for event in events)
        # A thermometer that goes on reporting must not hide that the motion has stopped coming.
        if packet.channels and not dropped:
            self._last_data_at = time.monotonic()
            self._restart_flush_timer()

    def snapshot(self) -> StructureSnapshot:
        return StructureSnapshot(
            name=self._name,
            status=self._worker.status,
            working=self._worker.working,
            alarms_seen=self._worker.alarms_seen,
            data_age_s=time.monotonic() - self._last_data_at,
            lag_s=self._worker.lag_s,
            packets_received=self._received,
            packets_reordered=self._reordered,
            packets_rejected=dict(self._rejected),
            gaps_bridged=self._bridged,
            gaps_interrupted=self._interrupted,
        )

    def _admit(self, message: Message) -> Packet:
        if message.retained:
            raise BadPacket("retained", "the broker kept it from before this subscription")
        if self._worker.is_full:
            raise BadPacket("backlog_full", "packets come faster than they are processed")
        return decode_packet(message.payload, self._channel_names, self._slow_names)

    def _restart_flush_timer(self) -> None:
        if self._flush_timer:
            self._flush_timer.cancel()
        self._flush_timer = None
        if self._aligner.held_samples:
            self._flush_timer = asyncio.get_running_loop().call_later(
                self._aligner.wait_s, lambda: self._handle(self._aligner.flush())
            )

    def _handle(self, events: list[Event]) -> None:
        for event in events:
            match event:
                case Block(samples):
                    self._worker.submit(samples)
                case Gap(bridged=True):
                    self._bridged += 1
                case Gap(seconds):
                    self._interrupted += 1
                    self._worker.interrupt()
                    if self._throttle.allows("gap"):
                        self._log.warning("stream interrupted", jump_s=round(seconds, 3))
                case Reordered():
                    self._reordered += 1
                case Dropped(reason, t):
                    self._reject(reason, f"t = {t}: {_WHY_DROPPED[reason]}")

    def _reject(self, reason: RejectionReason, detail: str) -> None:
        self._rejected[reason] += 1
        if self._throttle.allows(reason):
            total = self._rejected[reason]
            self._log.warning("packet rejected", reason=reason, detail=detail, total=total)
