"""A finite-element model whose force and tangent are the user's own functions."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from structwatch.filters.arrays import Floats, Ints
from structwatch.filters.models import callback_kernels
from structwatch.filters.models.contract import NO_FLOOR, Channel, Description, Model, Prior, State
from structwatch.filters.models.equations import stated_parameter
from structwatch.filters.models.stepping import Matrix, Stepping, System, dense

Named = Mapping[str, float]

_REPORTED_MODES = 10
_PROBING_STEP, _TANGENT_TOLERANCE = 1e-7, 1e-2


@dataclass(frozen=True)
class Probe:
    """An output: the sum of `weights` times the unknowns, or times their `derivative` in time."""

    weights: ArrayLike
    noise: float | None = None
    derivative: Literal[0, 1, 2] = 0


class FiniteElements(Model):
    """`mass a + damping v + force(u, values) = 0`, for unknowns `u` that start at `initial`.

    `values` maps the name of each parameter and each input to its number. `force` is the internal
    less the external force, and `tangent(u, values)` its derivative in `u`, dense or sparse.
    `mass` and `damping` are matrices, or functions of the parameters' values. Without a mass the
    system is of first order, and without either it is quasi-static. `linear` promises a tangent
    that depends on the parameters alone.

    `std` is that of the initial states, and `noise` that of what is added to them every sample:
    one number, or one for each state. The other arguments are as for `Equations`.
    """

    states_own_noise = True

    def __init__(
        self,
        force: Callable[[Floats, Named], Floats],
        tangent: Callable[[Floats, Named], Matrix],
        *,
        initial: ArrayLike,
        outputs: Mapping[str, Probe],
        mass: Matrix | Callable[[Named], Matrix] | None = None,
        damping: Matrix | Callable[[Named], Matrix] | None = None,
        linear: bool = False,
        parameters: Mapping[str, float | Prior] | None = None,
        inputs: Sequence[str] | Mapping[str, float | None] = (),
        signed: Sequence[str] = (),
        stiffnesses: Sequence[str] = (),
        std: ArrayLike = 0.0,
        noise: ArrayLike = 0.0,
    ) -> None:
        self._force, self._tangent, self._linear = force, tangent, linear
        self._mass, self._damping = mass, damping
        self._initial = u = np.array(initial, dtype=np.float64)
        if u.ndim != 1 or not u.size or not np.isfinite(u).all():
            raise ValueError("initial must list a finite number for each unknown")
        parameters = parameters or {}
        names = [*parameters, *inputs, *outputs]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"{repeated[0]} is named twice among parameters, inputs and outputs")
        if unknown_names := [name for name in (*signed, *stiffnesses) if name not in parameters]:
            raise ValueError(f"{unknown_names[0]} is not a parameter")
        self.parameters = tuple(
            stated_parameter(name, given, name in signed) for name, given in parameters.items()
        )
        if any(p.name in stiffnesses and (p.fixed or not p.positive) for p in self.parameters):
            raise ValueError("a stiffness must be estimated, above 0 and not signed")
        self._stiffnesses = {name: name for name in stiffnesses}
        self._inputs = inputs if isinstance(inputs, Mapping) else dict.fromkeys(inputs)
        self.channels = (
            *(Channel(name, NO_FLOOR, "input", level) for name, level in self._inputs.items()),
            *(Channel(name, NO_FLOOR, "output", probe.noise) for name, probe in outputs.items()),
        )
        self.states = _states(u, mass is not None, std, noise)
        self.H, self.H_a = _output_matrices(outputs, len(u), mass is not None)
        self._check_functions()

        self.parts, self.disturbances, self.work_rows = (), np.zeros((len(self.states), 0)), 1
        self.propagate, self.observe = callback_kernels.propagate, callback_kernels.observe
        self.description = Description(np.array([id(self)], dtype=np.int64), np.zeros(0))
        callback_kernels.MODELS[id(self)] = self

    def stepping(self) -> Stepping:
        return Stepping(self.system, self.H, self.H_a)

    def system(self, values: Floats) -> System:
        named = {each.name: float(values[row]) for row, each in enumerate(self.parameters)}
        M, C = (each(named) if callable(each) else each for each in (self._mass, self._damping))

        def force(u: Floats, inputs: Floats) -> Floats:
            return np.asarray(self._force(u[:, 0], self._joined(named, inputs)))[:, None]

        def tangent(u: Floats, inputs: Floats) -> Matrix:
            return self._tangent(u[:, 0], self._joined(named, inputs))

        if not self._linear:
            return System(M, C, force, tangent, linear=False)
        rest = np.zeros((len(self._initial), 1))
        K = tangent(rest, np.zeros(len(self._inputs)))
        return System(M, C, lambda u, now: K @ u + force(rest, now), lambda *_: K, linear=True)

    def move_batch(
        self, states: Floats, values: Floats, before: Floats, after: Floats, dt: float, steps: int
    ) -> Floats:
        moved = np.empty_like(states)
        for system, x, points in self._groups(states, values, before, after):
            inputs = np.linspace(before[:, points[0]], after[:, points[0]], steps + 1)
            for i in range(steps):
                x = system.step(x, inputs[i], inputs[i + 1], dt / steps)[0]
            moved[:, points] = x
        return moved

    def read_batch(self, states: Floats, values: Floats, inputs: Floats) -> Floats:
        readings = self.H @ states
        if self.H_a.any():
            for system, x, points in self._groups(states, values, inputs):
                readings[:, points] = system.read(x, inputs[:, points[0]], self.H, self.H_a)[0]
        return readings

    @property
    def stiffnesses(self) -> dict[str, str]:
        return self._stiffnesses

    @property
    def is_linear(self) -> bool:
        return self._linear

    def degree_in(self, names: Sequence[str]) -> float:
        only_states = {each.name for each in self.parameters}.isdisjoint(names)
        return 1 if self._linear and only_states else math.inf

    def modes(self, values: Floats | None = None) -> tuple[Floats, Floats]:
        """Return the lowest few modes about the initial state. Without a mass there are none."""
        if self._mass is None:
            return np.zeros(0), np.zeros(0)
        system = self.system(self.values if values is None else values)
        K = dense(system.tangent(self._initial[:, None], np.zeros(len(self._inputs))))
        squares, shapes = scipy.linalg.eigh((K + K.T) / 2, dense(system.M))
        kept = np.flatnonzero(squares > 0)[:_REPORTED_MODES]
        omega, shapes = np.sqrt(squares[kept]), shapes[:, kept]
        modal = 0.0 if system.C is None else np.sum(shapes * (system.C @ shapes), axis=0)
        return omega / (2 * np.pi), modal / (2 * omega)

    def substeps(self, dt: float, values: Floats | None = None) -> int:
        """Return 1, since the implicit steps are stable at any length."""
        return 1

    def check_rate(self, sample_rate_hz: float) -> float:
        if not 0 < sample_rate_hz < math.inf:
            raise ValueError("sample_rate_hz must be above 0")
        return 1.0 / sample_rate_hz

    def accelerations(self, states: Floats, values: Floats, inputs: Floats) -> Floats:
        return np.zeros((len(states), 0))

    def forces(self, states: Floats, values: Floats) -> Floats:
        return np.zeros((len(states), 0))

    def acceleration_scale(self, channel: Channel) -> float:
        return 1.0

    def _joined(self, named: Named, inputs: Floats) -> Named:
        return {**named, **dict(zip(self._inputs, inputs.tolist(), strict=True))}

    def _groups(
        self, states: Floats, values: Floats, *inputs: Floats
    ) -> Iterator[tuple[System, Floats, Ints]]:
        """The points that can be worked on at once, with their system and their states."""
        shared = np.vstack([values, *inputs] if self._linear else [values, *inputs, states])
        groups: dict[bytes, list[int]] = {}
        for point, column in enumerate(shared.T):
            groups.setdefault(column.tobytes(), []).append(point)
        for points in groups.values():
            distinct = points if self._linear else points[:1]
            yield self.system(values[:, points[0]]), states[:, distinct], np.array(points)

    def _check_functions(self) -> None:
        """Check the shapes, and the tangent: a wrong one would silently spoil the covariance."""
        u, n, system = self._initial, len(self._initial), self.system(self.values)
        guesses = {each.name: each.value for each in self.parameters}
        values = self._joined(guesses, np.zeros(len(self._inputs)))
        K = self._tangent(u, values)
        for name, matrix in (("mass", system.M), ("damping", system.C), ("tangent", K)):
            if matrix is not None and getattr(matrix, "shape", None) != (n, n):
                raise ValueError(f"{name} must be an array of {n} by {n}, as initial has {n} rows")
        if np.shape(self._force(u, values)) != (n,):
            raise ValueError(f"force must return {n} numbers, one for each unknown")
        direction = max(np.abs(u).max(), 1.0) * np.cos(np.arange(n))
        perturbation = _PROBING_STEP * direction
        change = (self._force(u + perturbation, values) - self._force(u - perturbation, values)) / 2
        if not np.linalg.norm(change - K @ perturbation) <= _TANGENT_TOLERANCE * np.linalg.norm(
            change
        ):
            raise ValueError("tangent is not the derivative of force at the initial state")
        if self._linear:
            loaded = self._joined(guesses, np.ones(len(self._inputs)))
            if not np.allclose(dense(self._tangent(u + direction, loaded)), dense(K), atol=0):
                raise ValueError("the tangent changes with the unknowns or inputs: not linear")


def _states(u: Floats, has_mass: bool, std: ArrayLike, noise: ArrayLike) -> tuple[State, ...]:
    names = [f"{letter}{i}" for letter in ("uv" if has_mass else "u") for i in range(len(u))]
    columns = [np.append(u, 0 * u)[: len(names)].tolist()]
    for name, given in (("std", std), ("noise", noise)):
        array = np.asarray(given, dtype=np.float64)
        if array.shape not in ((), (len(names),)) or not np.all((array >= 0) & (array < np.inf)):
            raise ValueError(f"{name} must be one number of 0 or more, or {len(names)} of them")
        columns.append(np.broadcast_to(array, len(names)).tolist())
    return tuple(
        State(name, "", spread or abs(start) or added, start, spread, added)
        for name, start, spread, added in zip(names, *columns, strict=True)
    )


def _output_matrices(outputs: Mapping[str, Probe], n: int, has_mass: bool) -> tuple[Floats, Floats]:
    """The outputs' weights on the states, and on the accelerations."""
    if not outputs:
        raise ValueError("a model needs at least one output")
    H = np.zeros((len(outputs), 3, n))
    for row, (name, probe) in enumerate(outputs.items()):
        weights = dense(probe.weights).ravel()
        if len(weights) != n or not np.isfinite(weights).all():
            raise ValueError(f"output {name} needs {n} finite weights, one for each unknown")
        if probe.derivative not in ((0, 1, 2) if has_mass else (0,)):
            raise ValueError(f"output {name}: derivative must be 0, or with a mass 1 or 2")
        H[row, probe.derivative] = weights
    return H[:, : 1 + has_mass].reshape(len(outputs), -1).copy(), H[:, 2].copy()
