"""Alarms raised by the daemon's clock, not by samples: `data_stale` and `storage_full`."""

import secrets
import time
from collections import defaultdict
from collections.abc import Collection, Iterable

import structlog

from structwatch.adapters.hooks.notice import Notice
from structwatch.filters.alarm_kinds import kind_named

log = structlog.get_logger()


class Outages:
    """Keeps at most one alarm open for each structure, and one, with no name, for the store."""

    def __init__(self, firing: Iterable[Notice]) -> None:
        """`firing` is what the last run left open. Those of these kinds go on under their ids."""
        self._open = {
            notice.structure: notice
            for notice in firing
            if kind_named(notice.kind).raised_by == "outages"
        }
        self._seen: defaultdict[str, frozenset[str]] = defaultdict(frozenset)
        self._changes: list[Notice] = []

    def stale(self, structure: str) -> frozenset[str]:
        notice = self._open.get(structure)
        return frozenset([notice.location] if notice else [])

    def stale_before(self, structure: str) -> frozenset[str]:
        return self._seen[structure]

    def review_data(
        self,
        structure: str,
        *,
        stale_s: float,
        age_s: float,
        has_had_data: bool,
        connected_s: float | None,
    ) -> None:
        """Only data ends the alarm, so a broker that comes and goes does not make it flap."""
        if age_s <= stale_s:
            if has_had_data:
                self._end(structure)
        elif connected_s is None:
            message = f"No data has come for {stale_s:g} s, and the broker cannot be reached."
            self._begin(structure, "data_stale", "broker", message)
        elif connected_s > stale_s:
            message = (
                f"No usable data has come for {stale_s:g} s, though the broker is up. "
                "Check the logger, its link and the rejected packets."
            )
            self._begin(structure, "data_stale", "logger", message)

    def review_storage(self, failure: str | None) -> None:
        if failure is None:
            self._end("")
        else:
            message = f"Monitoring waits, and packets stay with the broker: {failure}."
            self._begin("", "storage_full", "", message)

    def keep_only(self, structures: Collection[str]) -> None:
        for structure in self._open.keys() - {"", *structures}:
            self._end(structure)

    def take_changes(self) -> list[Notice]:
        changes, self._changes = self._changes, []
        return changes

    def _begin(self, structure: str, kind: str, location: str, message: str) -> None:
        if location in self.stale(structure):
            return
        self._end(structure)
        self._open[structure] = notice = Notice(
            secrets.token_hex(8), "firing", structure, kind, location, message, time.time()
        )
        self._changes.append(notice)
        _about(notice).warning("alarm raised", message=message)

    def _end(self, structure: str) -> None:
        if notice := self._open.pop(structure, None):
            self._seen[structure] |= {notice.location}
            self._changes.append(notice.resolved(time.time()))
            _about(notice).info("alarm cleared")


def _about(notice: Notice) -> structlog.typing.FilteringBoundLogger:
    about: structlog.typing.FilteringBoundLogger = log.bind(
        structure=notice.structure, id=notice.id, kind=notice.kind, location=notice.location
    )
    return about
