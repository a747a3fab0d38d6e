"""A pipeline's state as named plain arrays, and back.

Any change to the set of keys needs a new `FORMAT`, and a step in `_migrated`.
"""

import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from structwatch.filters.checkpoint_keys import OF_FILTERING, OF_PIPELINE
from structwatch.filters.pipeline import Pipeline
from structwatch.filters.status import Alarm, Event

FORMAT = 1
Arrays = dict[str, NDArray[Any]]


def save(pipeline: Pipeline) -> Arrays:
    arrays = {key: np.array(getattr(owner, name)) for key, owner, name in _numbers(pipeline)}
    arrays |= {f"engine.{name}": array.copy() for name, array in pipeline.arrays().items()}
    events = pipeline.events
    records = {
        "format": FORMAT,
        "vector": _vector_names(pipeline),
        "alarms": [asdict(alarm) for alarm in pipeline.board.firing],
        "events": [asdict(event) for event in events.finished],
        "ongoing_event": events.ongoing and asdict(events.ongoing),
    }
    return arrays | {"records": np.frombuffer(json.dumps(records).encode(), dtype=np.uint8)}


def restore(pipeline: Pipeline, arrays: Mapping[str, NDArray[Any]]) -> None:
    """Into a new pipeline, which is of no further use if this raises ValueError."""
    try:
        records = json.loads(arrays["records"].tobytes())
        arrays = _migrated(arrays, records["format"])
        if records["vector"] != _vector_names(pipeline):
            raise ValueError("the checkpoint is of a model with other parameters or states")
        pipeline.board.firing = [Alarm(**alarm) for alarm in records["alarms"]]
        pipeline.events.finished = [Event(**event) for event in records["events"]]
        pipeline.events.ongoing = records["ongoing_event"] and Event(**records["ongoing_event"])
    except (KeyError, TypeError, UnicodeError, json.JSONDecodeError) as error:
        raise ValueError("the checkpoint is damaged") from error
    for key, owner, name in _numbers(pipeline):
        first = getattr(owner, name)
        if key not in arrays:
            raise ValueError(f"the checkpoint is damaged: it has no {key}")
        if arrays[key].shape != np.shape(first):
            raise ValueError("the checkpoint is of another model, sample rate or set of channels")
        if isinstance(first, np.ndarray):
            first[...] = arrays[key]
        else:
            setattr(owner, name, type(first)(arrays[key]))
    members = {f"engine.{name}": array for name, array in pipeline.arrays().items()}
    stored = {key: arrays[key].shape for key in arrays if key.startswith("engine.")}
    if stored == {key: array.shape for key, array in members.items()}:
        for key, array in members.items():
            array[...] = arrays[key]
    else:  # another estimator made it, and this one goes on from the same mean and covariance
        pipeline.filtering.follower.engine.reseed()


def _migrated(arrays: Mapping[str, NDArray[Any]], stored: int) -> Mapping[str, NDArray[Any]]:
    if stored > FORMAT:
        raise ValueError(f"the checkpoint has format {stored}, from a newer structwatch")
    return arrays


def _numbers(pipeline: Pipeline) -> Iterator[tuple[str, Any, str]]:
    """Each key, with the object that holds its value and the attribute's name."""
    for root, paths in ((pipeline, OF_PIPELINE), (pipeline.filtering, OF_FILTERING)):
        for key, path in paths.items():
            *owners, name = path.split(".")
            yield key, reduce(getattr, owners, root), name


def _vector_names(pipeline: Pipeline) -> list[str]:
    joint = pipeline.filtering.follower.joint
    return [*joint.names, *(state.name for state in joint.model.states)]
