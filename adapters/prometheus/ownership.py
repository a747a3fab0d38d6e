"""The metrics by which Prometheus sees that each structure has exactly one shard."""

from collections.abc import Callable
from dataclasses import dataclass

from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector


@dataclass(frozen=True, kw_only=True)
class Ownership:
    index: int
    count: int
    configured: int
    """How many names all the shards together should own."""
    owned: tuple[str, ...]
    reported_for_others: tuple[str, ...]
    """Other shards' structures, reported with 0 so that Prometheus notices a missing owner."""
    left_behind: tuple[str, ...]
    """Other shards' structures whose state is stored here."""


class OwnershipCollector(Collector):
    """Each name is reported by two shards, however many there are."""

    def __init__(self, ownership: Callable[[], Ownership | None]) -> None:
        self._ownership = ownership

    def collect(self) -> list[Metric]:
        shard = GaugeMetricFamily(
            "structwatch_shard_info", "Always 1. The labels repeat --shard.", labels=["index", "of"]
        )
        owns = GaugeMetricFamily(
            "structwatch_shard_owns",
            "1 on the shard that owns a structure, and 0 on one other.",
            labels=["structure"],
        )
        left_behind = GaugeMetricFamily(
            "structwatch_shard_state_left_behind",
            "1 for a structure that another shard owns, but whose state is stored here.",
            labels=["structure"],
        )
        fleet = GaugeMetricFamily(
            "structwatch_fleet_structures",
            "How many structures all the shards together should own.",
        )
        if now := self._ownership():
            shard.add_metric([str(now.index), str(now.count)], 1)
            fleet.add_metric([], now.configured)
            for family, names, value in (
                (owns, now.owned, 1),
                (owns, now.reported_for_others, 0),
                (left_behind, now.left_behind, 1),
            ):
                for name in names:
                    family.add_metric([name], value)
        return [shard, owns, left_behind, fleet]
