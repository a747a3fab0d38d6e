"""The structures that a shard owns, and what its store still holds of other shards' structures."""

import structlog

from structwatch.adapters.errors import InputError
from structwatch.adapters.hooks.foreign_alarms import park_foreign_alarms
from structwatch.adapters.prometheus.ownership import Ownership
from structwatch.adapters.store.structure_store import StructureStore, home_of_alarm
from structwatch.daemon.config import Config
from structwatch.daemon.sharding.shards import WHOLE, Shard, homes, topic_filters
from structwatch.daemon.sharding.transfer import keys_by_name, settle_interrupted_move

log = structlog.get_logger()


class ShardOwnership:
    """A name's owner depends on no other name, so a reload never moves one."""

    def __init__(self, whole: Config, shard: Shard | None) -> None:
        self._whole, self._shard = whole, shard or WHOLE
        self._is_reported = shard is not None
        if self._shard.count > 1 and whole.mqtt.url is None:
            raise InputError("several shards need one broker for them all; set url under [mqtt]")
        self.config = self._shard.owned_part(whole)
        others = self._shard.foreign_part(whole)
        self.others_filters = topic_filters(others)
        self._others = keys_by_name(others)
        self.ownership: Ownership | None = None
        """None without `--shard`, and until `refresh`."""

    def open_store(self) -> None:
        """Call it with the folder locked, before the outbox or any state is read."""
        store = StructureStore(self.config.storage.directory)
        settle_interrupted_move(store)
        park_foreign_alarms(store.directory, lambda notice: home_of_alarm(notice) in self._others)
        self.refresh()
        if self.ownership is None:
            return
        log.info("shard", shard=str(self._shard), owns=len(self.ownership.owned))
        for name in self.ownership.left_behind:
            log.warning(
                "state left behind",
                structure=name,
                message="Another shard owns it now. Move it with `structwatch state export`.",
            )
        stored = {each.name for each in store.stored_among(keys_by_name(self.config).values())}
        for structure in self.config.structures:
            if structure.name not in stored:
                log.warning(
                    "no stored state",
                    structure=structure.name,
                    message="It learns a baseline anew. If another shard had it, import its state.",
                )

    def refresh(self) -> None:
        if not self._is_reported:
            return
        stored = StructureStore(self.config.storage.directory).stored_among(self._others.values())
        self.ownership = Ownership(
            index=self._shard.index,
            count=self._shard.count,
            configured=len(homes(self._whole)),
            owned=tuple(homes(self.config)),
            reported_for_others=tuple(filter(self._shard.is_runner_up, self._others)),
            left_behind=tuple(each.name for each in stored),
        )
