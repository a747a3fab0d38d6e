"""A checkpoint: named plain arrays, and how far into the journal they reach."""

import io
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Arrays = dict[str, NDArray[Any]]


@dataclass(frozen=True, kw_only=True)
class Checkpoint:
    model: str
    """The settings that the state is bound to, as JSON."""
    position: int
    """Of the last journal entry that it includes."""
    saved_at: float
    body: bytes


def pack_arrays(arrays: Mapping[str, NDArray[Any]]) -> bytes:
    file = io.BytesIO()
    named: dict[str, Any] = dict(arrays)
    # Deflating would take five times as long, to save a tenth once the arrays have filled.
    np.savez(file, **named)
    return file.getvalue()


def unpack_arrays(body: bytes) -> Arrays:
    with np.load(io.BytesIO(body), allow_pickle=False) as archive:
        return dict(archive)


def nest(prefix: str, arrays: Mapping[str, NDArray[Any]]) -> Arrays:
    return {f"{prefix}/{name}": array for name, array in arrays.items()}


def unnest(prefix: str, arrays: Mapping[str, NDArray[Any]]) -> Arrays:
    start = f"{prefix}/"
    return {name[len(start) :]: array for name, array in arrays.items() if name.startswith(start)}
