"""Replacing NaN and infinity with null, since a browser refuses Python's spelling of them."""

import math


def without_nan(value: object) -> object:
    match value:
        case dict():
            return {key: without_nan(item) for key, item in value.items()}
        case list() | tuple():
            return [without_nan(item) for item in value]
        case float() if not math.isfinite(value):
            return None
    return value
