"""`structwatch warm`."""

from pathlib import Path
from typing import Annotated

import typer

from structwatch.adapters.errors import InputError


def warm(
    config: Annotated[
        Path | None,
        typer.Argument(metavar="[CONFIG]", help="By default, a shear building and the UKF."),
    ] = None,
    shard: Annotated[
        str | None, typer.Option(metavar="I/N", help="Only what this shard owns.")
    ] = None,
) -> None:
    """Compile the kernels that a configuration uses, so that the daemon never waits for them."""
    from structwatch.daemon.config import load_config
    from structwatch.daemon.sharding.shards import WHOLE, Shard

    if shard is not None and config is None:
        raise InputError("--shard needs a CONFIG to take its share of")
    chosen = WHOLE if shard is None else Shard.parse(shard)
    settings = chosen.owned_part(load_config(config, needs_secrets=False)) if config else None

    from structwatch.daemon.offline.warm import DEFAULT_STRUCTURE, compile_kernels
    from structwatch.filters.jit import lasting_cache

    if (cache := lasting_cache()) is None:
        raise OSError("no cache can be kept; set NUMBA_CACHE_DIR to a folder that can be written")
    for structure in settings.structures if settings else [DEFAULT_STRUCTURE]:
        compile_kernels(structure)
    typer.echo(f"the kernels are in {cache}")
