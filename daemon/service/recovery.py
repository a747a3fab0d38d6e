"""Choosing the checkpoint that a structure resumes from."""

from dataclasses import dataclass

import structlog

from structwatch.adapters.store.checkpoints import unpack_arrays
from structwatch.adapters.store.database import StoreError, damaged
from structwatch.adapters.store.reader import Reader
from structwatch.daemon.config import StructureConfig
from structwatch.daemon.config.identity import describe_model
from structwatch.daemon.monitoring.processor import JournalProcessor

log = structlog.get_logger()


@dataclass(frozen=True)
class Recovery:
    position: int
    """The journal is replayed from after here."""
    saved_at: float | None
    """When the restored checkpoint was saved. None if a new one is needed before going on."""
    damaged_ids: list[int]


def recover(structure: StructureConfig, processor: JournalProcessor, reader: Reader) -> Recovery:
    """Restore the newest intact checkpoint of the configured model, if there is one."""
    about = log.bind(structure=structure.name)
    stored, model = reader.checkpoints(structure.name), describe_model(structure)
    if not stored:
        return Recovery(0, None, [])
    newest_position = stored[0].checkpoint.position
    ours = [each for each in stored if each.checkpoint.model == model]
    if not ours:
        about.warning(
            "model changed",
            message="The baseline is learnt again, and damage cannot be judged until then. "
            "The old one is kept, and returns with the old settings.",
        )
        return Recovery(newest_position, None, [])
    good = next((each for each in ours if each.intact), None)
    if good is None:
        raise damaged(reader.path, f'no checkpoint of "{structure.name}" is intact')
    try:
        processor.restore(unpack_arrays(good.checkpoint.body))
    except ValueError as error:
        raise StoreError(
            f'{reader.path}: cannot resume "{structure.name}": {error}; it was left as it is'
        ) from error
    if damaged_ids := [each.id for each in ours if each.id > good.id]:
        about.error("checkpoint damaged, using the one before")
    if any(each.id > good.id and each.checkpoint.model != model for each in stored):
        about.warning("model changed", message="Its earlier baseline is in force again.")
        processor.skip_ahead()
        return Recovery(newest_position, None, damaged_ids)
    about.info("resumed", saved_at=good.checkpoint.saved_at)
    return Recovery(good.checkpoint.position, good.checkpoint.saved_at, damaged_ids)
