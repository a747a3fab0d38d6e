"""Kernels that hand their batch back to Python, so that any estimator can run the user's functions.

`layout[0]` is the model's key in `MODELS`.
"""

from typing import Any
from weakref import WeakValueDictionary

import numba

from structwatch.filters.arrays import Floats, Ints

MODELS: WeakValueDictionary[int, Any] = WeakValueDictionary()
_numba: Any = numba


def _call(key: int, method: str, results: Floats, arguments: tuple[Any, ...]) -> None:
    try:
        results[:] = getattr(MODELS[key], method)(*arguments)
    except BaseException:
        # Compiled code can only print an exception. This makes its caller stop too.
        results.fill(float("nan"))
        raise


def _propagate(
    states: Floats,
    parameters: Floats,
    inputs_before: Floats,
    inputs_after: Floats,
    dt: float,
    substeps: int,
    layout: Ints,
    constants: Floats,
    work: Floats,
) -> None:
    with _numba.objmode():
        arguments = (states, parameters, inputs_before, inputs_after, dt, substeps)
        _call(layout[0], "move_batch", states, arguments)


def _observe(
    states: Floats,
    parameters: Floats,
    inputs: Floats,
    outputs: Floats,
    layout: Ints,
    constants: Floats,
    work: Floats,
) -> None:
    with _numba.objmode():
        _call(layout[0], "read_batch", outputs, (states, parameters, inputs))


propagate, observe = _numba.njit(_propagate), _numba.njit(_observe)
