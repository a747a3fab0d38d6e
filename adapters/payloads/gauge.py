"""A slow reading as JSON, from a gauge or from `structwatch observe`."""

import json
from dataclasses import dataclass
from typing import Any

from structwatch.adapters.errors import InputError

_LARGEST_BYTES = 16 * 1024
_LARGEST_NUMBER = 1e100
_SHAPE = 'a reading must be JSON like {"age": 12.5, "readings": [1.9]}, or have "t" for "age"'


@dataclass(frozen=True)
class GaugeReading:
    readings: tuple[float | None, ...]
    """One for each sensor, None where it is missing."""
    age: float | None = None
    t: float | None = None
    """Unix seconds. It dates a reading that has no age."""


def decode_reading(payload: bytes) -> GaugeReading:
    """Raises `InputError`, whose message never repeats the payload."""
    try:
        document = json.loads(payload) if len(payload) <= _LARGEST_BYTES else None
    except (ValueError, RecursionError):
        document = None
    return reading_in(document)


def reading_in(document: Any) -> GaugeReading:
    if not isinstance(document, dict) or "readings" not in document:
        raise InputError(_SHAPE)
    given = document["readings"]
    readings = tuple(map(_number, given if isinstance(given, list) else [given]))
    reading = GaugeReading(readings, _number(document.get("age")), _number(document.get("t")))
    # Without either, a message that the broker sends again could not be told from a new one.
    if reading.age is None and reading.t is None:
        raise InputError(_SHAPE)
    return reading


def _number(value: object) -> float | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise InputError("ages, times and readings must be numbers")
    if not abs(value) < _LARGEST_NUMBER:
        raise InputError("ages, times and readings must be finite")
    return float(value)
