"""What ties deterioration models to the structures that feed them."""

from structwatch.adapters.errors import InputError, suggest
from structwatch.daemon.config import Config
from structwatch.daemon.monitoring.cycles import Counting


def check_parts(config: Config) -> None:
    """Only a built model knows its parts, so loading the configuration cannot check this."""
    for model in config.deteriorations:
        for key, feed in (("cycles", model.cycles), ("stiffness", model.stiffness)):
            if feed is None:
                continue
            parts = config.structure_named(model.structure).build_model().parts
            if feed.part not in (names := [part.name for part in parts]):
                hint = suggest(feed.part, names) if names else "its model has none"
                raise InputError(
                    f'deterioration "{model.name}": {key}.part: '
                    f'{model.structure} has no part "{feed.part}"; {hint}'
                )


def counting_by_structure(config: Config) -> dict[str, Counting]:
    return {
        structure.name: {
            model.name: model.cycles
            for model in config.deteriorations
            if model.cycles and model.structure == structure.name
        }
        for structure in config.structures
    }
