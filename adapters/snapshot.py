"""What the daemon shows the outside world: a copy of its state that no later work changes."""

from collections.abc import Mapping
from dataclasses import dataclass

from structwatch.adapters.packets import RejectionReason
from structwatch.filters.status import AlarmKind, Status


@dataclass(frozen=True, kw_only=True)
class StructureSnapshot:
    name: str
    status: Status | None
    """None until the kernels are compiled."""
    working: bool
    """Compiled, and the latest samples were processed without an error."""
    alarms_seen: frozenset[tuple[AlarmKind, str]]
    """The kind and location of every alarm raised since the start, firing or not."""
    data_age_s: float
    """Since the last usable packet arrived, or else since the start."""
    lag_s: float
    """How long the oldest aligned samples have waited for their estimate."""
    packets_received: int
    packets_reordered: int
    packets_rejected: Mapping[RejectionReason, int]
    gaps_bridged: int
    gaps_interrupted: int


@dataclass(frozen=True, kw_only=True)
class Snapshot:
    mqtt_connected: bool
    structures: tuple[StructureSnapshot, ...]

    @property
    def compiled(self) -> bool:
        return all(structure.status is not None for structure in self.structures)

    @property
    def ready(self) -> bool:
        return self.compiled and self.mqtt_connected
