"""A pipeline's state as named plain arrays, and back.

These names are a stored format. Any change to them needs a new `FORMAT`, and a step in `_migrated`.
"""

import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from structwatch.filters.pipeline import Pipeline
from structwatch.filters.status import Alarm, Event

FORMAT = 1
Arrays = dict[str, NDArray[Any]]

# By the path to their owner, the attributes that are arrays or plain numbers.
_NUMBERS = {
    "": "samples filled filtered unbroken_ticks dull_ticks restarts good_mean good_covariance",
    "signals": "inputs outputs output_variance load_variance learning",
    "track": "innovation innovation_covariance whitened log_likelihood mean variance",
    "conditioner": "verdicts",
    "conditioner.past": "values power slow_power hiss out_of_band",
    "conditioner.screen": "seen last last_raw rest step_power resolution doubted calm_needed "
    "repeats repeat_share approach rail_hits rail",
    "conditioner.meters": "seen offset power slow_power unbroken differences hiss hiss_seen "
    "band_filter out_of_band held_back",
    "sensors": "ticks recent outliers broken clipping miscalibrated clean_ticks",
    "noise": "largest_misfit model_error unexplained",
    "noise.errors": "floor misfit weak",
    "follower": "substeps held",
    "follower.belief": "mean covariance last_inputs counts",
    "conditions": "lagged temperature_c",
    "commissioning": "converged done converging_ticks steady_ticks anchor failures",
    "commissioning.baseline": "weight knows_temperature centre scatter lowest highest "
    "filter_covariance push_power residual_sums slopes slope_doubt wander overconfidence "
    "log_residual log_residual_std",
    "detector": "healthy healthy_covariance calm_mean calm_covariance accepted first_states "
    "state_power retrial_ticks unwatched",
    "detector.inquiry": "age idle_ticks next_hearing may_hurry",
    "detector.jumps": "evidence ticks",
    "detector.pushes": "evidence ticks",
    "detector.losses": "log_loss std probability likely_ticks unlikely_ticks firing spoken_for",
    "detector.mismatches": "nonlinearities unexplained_at scores high_ticks normal_ticks",
    "limits": "ticks recent",
    "events": "count background peak_level calm_ticks informative_ticks last_ground doubted_ground",
    "recent": "ticks tallies drifts overall",
    "board": "now_s",
}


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
        pipeline.follower.engine.reseed()


def _migrated(arrays: Mapping[str, NDArray[Any]], stored: int) -> Mapping[str, NDArray[Any]]:
    if stored > FORMAT:
        raise ValueError(f"the checkpoint has format {stored}, from a newer structwatch")
    return arrays


def _numbers(pipeline: Pipeline) -> Iterator[tuple[str, Any, str]]:
    for path, names in _NUMBERS.items():
        owner = reduce(getattr, path.split("."), pipeline) if path else pipeline
        for name in names.split():
            yield f"{path}.{name}".lstrip("."), owner, name


def _vector_names(pipeline: Pipeline) -> list[str]:
    joint = pipeline.follower.joint
    return [*joint.names, *(state.name for state in joint.model.states)]
