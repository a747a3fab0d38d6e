"""Parameters joined to the state: the vector that every estimator works on.

The estimated parameters come first, positive ones as logarithms, and the states follow. In that
order a Cholesky factor gives most sigma points the same parameter values.
"""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types

from structwatch.filters.arrays import Flags, Floats, Ints
from structwatch.filters.jit import inline
from structwatch.filters.lowlevel.simd import LANES, aligned_zeros, load, padded, store
from structwatch.filters.models.contract import Model, Parameter

_ROWS, _LAYOUT, _CONSTANTS = types.float64[:, ::1], types.int64[::1], types.float64[::1]
# With these declared types an estimator is compiled once, whatever model it is given.
_PROPAGATE = types.FunctionType(
    types.void(_ROWS, _ROWS, _ROWS, _ROWS, types.float64, types.int64, _LAYOUT, _CONSTANTS, _ROWS)
)
_OBSERVE = types.FunctionType(types.void(_ROWS, _ROWS, _ROWS, _ROWS, _LAYOUT, _CONSTANTS, _ROWS))

_compiled: dict[Any, Callable[..., Any]] = {}


class Batch(NamedTuple):
    """The points that a model's kernels work on. The float arrays are [rows, points]."""

    states: Floats
    values: Floats
    """The model's parameters, then the gains of the inputs, then those of the outputs."""
    inputs_before: Floats
    inputs_after: Floats
    outputs: Floats
    work: Floats
    layout: Ints
    constants: Floats
    estimated: Ints
    """The row of `values` for each estimated parameter."""
    logarithmic: Flags
    scaled_outputs: int
    """The number of outputs up to the last whose gain may differ from 1."""


def gain_name(channel: str) -> str:
    """The parameter that scales a channel: 1 and fixed, unless a fault is being tested."""
    return f"gain of {channel}"


class Joint:
    """Which parameters of a model are estimated, and on what scale."""

    def __init__(self, model: Model, parameters: Sequence[Parameter] | None = None) -> None:
        if not model.has_equations:
            raise ValueError("a modal model has no equations; only a Tracker can watch it")
        self.model = model
        self.parameters = tuple(parameters or (*model.parameters, *_unit_gains(model)))
        self.rows = np.flatnonzero([not each.fixed for each in self.parameters])
        self.estimated = tuple(self.parameters[row] for row in self.rows)
        self.names = tuple(each.name for each in self.estimated)
        self.logarithmic = np.array([each.positive for each in self.estimated], dtype=np.bool_)
        self.dissipative = np.array([each.dissipative for each in self.estimated], dtype=np.bool_)
        self.size = len(self.estimated) + len(model.states)
        deformations = [part.deformation for part in model.parts]
        self.deformation_rows = len(self.names) + np.array(deformations, dtype=np.int64)
        self._guesses = np.array([each.value for each in self.parameters])

    def freeing(self, spreads: Mapping[str, float]) -> "Joint":
        """Return a copy that also estimates these parameters, which may take either sign."""
        freed = [
            replace(each, spread=spreads[each.name], drift=0.0, positive=False, fixed=False)
            if each.name in spreads
            else each
            for each in self.parameters
        ]
        return Joint(self.model, freed)

    def stiffness_rows(self) -> dict[int, int]:
        """For each part whose stiffness is estimated, the place of that in the vector."""
        return {
            index: self.names.index(part.stiffness)
            for index, part in enumerate(self.model.parts)
            if part.stiffness in self.names
        }

    def biased_without(self, excluded: Flags) -> Flags:
        """The parameters that would be biased while these channels are left out.

        A lost input is taken for white noise, which it is not. That leaves only the stiffness of
        parts away from it to be learnt.
        """
        inputs = self.model.input_columns
        if not np.count_nonzero(excluded[inputs]):
            return np.zeros(len(self.names), dtype=np.bool_)
        lost, blind = np.zeros_like(excluded), np.ones(len(self.names), dtype=np.bool_)
        lost[inputs], rows = excluded[inputs], list(self.stiffness_rows().values())
        blind[rows] = self.beside(lost)[rows]
        return blind

    def beside(self, channels: Flags) -> Flags:
        """Flag the stiffnesses of the parts that touch the floors of these channels."""
        floors = {self.model.channels[column].floor for column in np.flatnonzero(channels)}
        touching = np.zeros(len(self.names), dtype=np.bool_)
        for index, row in self.stiffness_rows().items():
            touching[row] = not floors.isdisjoint(self.model.parts[index].floors)
        return touching

    def prior(self) -> tuple[Floats, Floats]:
        """Mean and variance of the parameters' part of the vector."""
        mean = self._guesses[self.rows]
        mean[self.logarithmic] = np.log(mean[self.logarithmic])
        return mean, np.array([each.spread**2 for each in self.estimated])

    def natural(self, vector: Floats) -> Floats:
        """The estimated parameters in their own units. Leading axes are kept."""
        values = vector[..., : len(self.rows)].copy()
        return np.exp(values, out=values, where=self.logarithmic)

    def values(self, vector: Floats) -> Floats:
        """Every parameter in its own unit, the fixed ones too. Leading axes are kept."""
        values = np.empty((*vector.shape[:-1], len(self._guesses)))
        values[:] = self._guesses
        values[..., self.rows] = self.natural(vector)
        return values

    def batch(self, points: int) -> Batch:
        """Allocate a batch of at least this many points."""
        model, points = self.model, padded(points)
        inputs = len(model.input_columns)
        values = aligned_zeros(len(self._guesses), points)
        values[:] = self._guesses[:, None]
        gains = self.parameters[-len(model.output_columns) :]
        return Batch(
            states=aligned_zeros(len(model.states), points),
            values=values,
            inputs_before=aligned_zeros(inputs, points),
            inputs_after=aligned_zeros(inputs, points),
            outputs=aligned_zeros(len(model.output_columns), points),
            work=aligned_zeros(model.work_rows, points),
            layout=model.description.layout,
            constants=model.description.constants,
            estimated=self.rows,
            logarithmic=self.logarithmic,
            scaled_outputs=max(
                (i + 1 for i, gain in enumerate(gains) if gain.value != 1 or not gain.fixed),
                default=0,
            ),
        )


def _unit_gains(model: Model) -> list[Parameter]:
    names = [model.channels[i].name for i in (*model.input_columns, *model.output_columns)]
    return [
        Parameter(name=gain_name(name), unit="", value=1.0, spread=0.0, fixed=True)
        for name in names
    ]


def call_with_model(estimator: Any, model: Model, *arguments: Any) -> Any:
    """Call a kernel whose first two arguments are a model's `propagate` and `observe`."""
    if estimator not in _compiled:
        signature = (_PROPAGATE, _OBSERVE, *map(numba.typeof, arguments))
        estimator.compile(signature)
        _compiled[estimator] = estimator.get_overload(signature)
    return _compiled[estimator](*_addresses(model.propagate, model.observe), *arguments)


@functools.cache
def _addresses(propagate: Any, observe: Any) -> tuple[Any, Any]:
    """Look the kernels up once: numba would at every call, slowly and under the compiler's lock."""
    return (
        types.CompileResultWAP(propagate.get_compile_result(_PROPAGATE.signature)),
        types.CompileResultWAP(observe.get_compile_result(_OBSERVE.signature)),
    )


@inline
def _spread_inputs(batch: Batch, inputs: Floats, out: Floats) -> None:
    first_gain = batch.values.shape[0] - batch.outputs.shape[0] - out.shape[0]
    for i in range(out.shape[0]):
        for p in range(0, out.shape[1], LANES):
            store(out, i, p, load(batch.values, first_gain + i, p) * inputs[i])


@inline
def move(
    propagate: Callable[..., None],
    batch: Batch,
    before: Floats,
    after: Floats,
    dt: float,
    substeps: int,
) -> None:
    """Advance every point by one sample, between two samples of the inputs."""
    _spread_inputs(batch, before, batch.inputs_before)
    _spread_inputs(batch, after, batch.inputs_after)
    propagate(
        batch.states,
        batch.values,
        batch.inputs_before,
        batch.inputs_after,
        dt,
        substeps,
        batch.layout,
        batch.constants,
        batch.work,
    )


@inline
def measure(observe: Callable[..., None], batch: Batch, inputs: Floats) -> None:
    """What each point would make the sensors read, into `batch.outputs`."""
    _spread_inputs(batch, inputs, batch.inputs_after)
    outputs = batch.outputs
    observe(
        batch.states,
        batch.values,
        batch.inputs_after,
        outputs,
        batch.layout,
        batch.constants,
        batch.work,
    )
    first_gain = batch.values.shape[0] - outputs.shape[0]
    for i in range(batch.scaled_outputs):
        for p in range(0, outputs.shape[1], LANES):
            store(outputs, i, p, load(batch.values, first_gain + i, p) * load(outputs, i, p))
