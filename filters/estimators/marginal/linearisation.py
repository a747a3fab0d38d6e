"""A model's step and its outputs at a few points, each with its Jacobian in the states."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from structwatch.filters.arrays import Floats
from structwatch.filters.estimators.joint import Joint
from structwatch.filters.models.stepping import Outcome, Stepping, System

# The finite difference, as a share of a state's size. A linear model has the same slope over any
# step, so it uses the whole size.
_NONLINEAR_STEP = 1e-6


class Linearised(NamedTuple):
    results: Floats
    """[points, rows]"""
    jacobians: Floats
    """[points, rows, states]"""


class Tangents:
    """Takes the Jacobians from the matrices that a finite-element step has factorised anyway."""

    def __init__(self, joint: Joint, stepping: Stepping) -> None:
        self._joint, self._stepping = joint, stepping

    def move(
        self, points: Floats, before: Floats, after: Floats, dt: float, substeps: int
    ) -> Linearised:
        return _stacked(system.step(x, before, after, dt) for system, x in self._systems(points))

    def measure(self, points: Floats, inputs: Floats) -> Linearised:
        H, H_a = self._stepping.H, self._stepping.H_a
        if not H_a.any():
            states = points[:, len(self._joint.names) :]
            return Linearised(states @ H.T, np.broadcast_to(H, (len(points), *H.shape)))
        return _stacked(system.read(x, inputs, H, H_a) for system, x in self._systems(points))

    def _systems(self, points: Floats) -> Iterable[tuple[System, Floats]]:
        states = points[:, len(self._joint.names) :, None]
        return zip(map(self._stepping.system, self._joint.values(points)), states, strict=True)


class Differences:
    """Takes the Jacobians by finite differences: each point has a neighbour for each state."""

    def __init__(self, joint: Joint) -> None:
        self._joint, model = joint, joint.model
        self._sizes = np.array([state.size or 1.0 for state in model.states])
        self._share = 1.0 if model.is_linear else _NONLINEAR_STEP
        self._unit_steps = np.eye(len(self._sizes), len(self._sizes) + 1, 1)
        self._used = (2 * len(joint.names) + 1) * (len(self._sizes) + 1)
        self._batch = joint.batch(self._used)
        gains = self._batch.values[len(model.parameters) :]
        self._input_gains, self._output_gains = np.vsplit(gains, [len(model.input_columns)])

    def move(
        self, points: Floats, before: Floats, after: Floats, dt: float, substeps: int
    ) -> Linearised:
        batch, model, steps = self._batch, self._joint.model, self._lay_out(points, after)
        np.multiply(self._input_gains, before[:, None], out=batch.inputs_before)
        inputs = batch.inputs_before, batch.inputs_after
        model.propagate(
            batch.states, batch.values, *inputs, dt, substeps, *model.description, batch.work
        )
        return self._slopes(batch.states, steps)

    def measure(self, points: Floats, inputs: Floats) -> Linearised:
        batch, model, steps = self._batch, self._joint.model, self._lay_out(points, inputs)
        arrays = batch.states, batch.values, batch.inputs_after, batch.outputs
        model.observe(*arrays, *model.description, batch.work)
        return self._slopes(batch.outputs * self._output_gains, steps)

    def _lay_out(self, points: Floats, inputs: Floats) -> Floats:
        """Fill the batch. Returns how far each state's neighbour lies."""
        batch, used, n = self._batch, self._used, len(self._sizes)
        states = points[:, -n:].T
        steps: Floats = self._share * (self._sizes + np.abs(states[:, 0]))
        neighbours = states[:, :, None] + (steps[:, None] * self._unit_steps)[:, None]
        batch.states[:, :used], batch.states[:, used:] = neighbours.reshape(n, used), states[:, :1]
        batch.values[batch.estimated, :used] = self._joint.natural(points).T.repeat(n + 1, axis=1)
        np.multiply(self._input_gains, inputs[:, None], out=batch.inputs_after)
        return steps

    def _slopes(self, rows: Floats, steps: Floats) -> Linearised:
        found = rows[:, : self._used].reshape(len(rows), -1, len(steps) + 1).swapaxes(0, 1)
        return Linearised(found[..., 0].copy(), (found[..., 1:] - found[..., :1]) / steps)


def linearisation(joint: Joint) -> Tangents | Differences:
    stepping = joint.model.stepping()
    return Tangents(joint, stepping) if stepping else Differences(joint)


def _stacked(outcomes: Iterable[Outcome]) -> Linearised:
    results, jacobians = zip(*((x[:, 0], jacobian()) for x, jacobian in outcomes), strict=True)
    return Linearised(np.array(results), np.array(jacobians))
