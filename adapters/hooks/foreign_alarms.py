"""Alarms that are stored here but belong to another shard.

In the outbox they would be announced as resolved, or repeated for ever. They are parked in a second
file of the same format, where they wait unchanged for an export or for their structure's return.
"""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import structlog

from structwatch.adapters.hooks import outbox_file
from structwatch.adapters.hooks.history import AlarmRecord, Posting
from structwatch.adapters.hooks.notice import Notice
from structwatch.adapters.hooks.outbox_file import DamagedOutboxError, read_records, write_records

FILE_NAME = "alarms-of-others.sqlite"

Choice = Callable[[Notice], bool]

log = structlog.get_logger()


def park_foreign_alarms(directory: Path, is_foreign: Choice) -> None:
    """Park the foreign alarms, and return all others to the outbox, which must not be open."""
    outbox, parked = directory / outbox_file.FILE_NAME, directory / FILE_NAME
    try:
        read_records(parked)
    except DamagedOutboxError as error:
        aside = outbox_file.set_aside(parked)
        log.error("other shards' alarms are lost", cause=str(error), kept_as=str(aside))
    # The outbox sets a damaged file aside when it opens, and says so.
    with suppress(DamagedOutboxError):
        _move(outbox, parked, is_foreign)
        _move(parked, outbox, lambda notice: not is_foreign(notice))


def read_alarms(directory: Path, chosen: Choice) -> list[AlarmRecord]:
    """Read the chosen alarms, whether they are parked or in the outbox."""
    records = _select(directory / FILE_NAME, chosen)
    return list((records | _select(directory / outbox_file.FILE_NAME, chosen)).values())


def replace_alarms(directory: Path, chosen: Choice, records: Iterable[AlarmRecord]) -> None:
    """Put the records in the outbox, in place of the chosen alarms of both files."""
    for name, added in (outbox_file.FILE_NAME, records), (FILE_NAME, ()):
        path = directory / name
        if changes := dict.fromkeys(_select(path, chosen)) | _queued_last(path, added):
            write_records(path, changes)


def _move(source: Path, target: Path, chosen: Choice) -> None:
    """A crash between the two writes leaves a copy in each, which the next move mends."""
    if moving := _select(source, chosen):
        write_records(target, _queued_last(target, moving.values()))
        write_records(source, dict.fromkeys(moving))


def _select(path: Path, chosen: Choice) -> dict[str, AlarmRecord]:
    return {key: record for key, record in read_records(path).items() if chosen(record.latest)}


def _queued_last(path: Path, records: Iterable[AlarmRecord]) -> dict[str, AlarmRecord]:
    """Renumber the records' notices to follow those in the file, keeping their order."""
    by_id = {record.latest.id: record for record in records}
    last = max((one.sequence for one in _postings(read_records(path))), default=0)
    in_order = sorted(_postings(by_id), key=lambda one: one.sequence)
    renumbered = {one: replace(one, sequence=new) for new, one in enumerate(in_order, last + 1)}
    return {
        key: replace(record, postings=tuple(renumbered[one] for one in record.postings))
        for key, record in by_id.items()
    }


def _postings(records: Mapping[str, AlarmRecord]) -> list[Posting]:
    return [posting for record in records.values() for posting in record.postings]
