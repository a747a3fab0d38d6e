"""A model's step and outputs over a whole record at once, with their exact derivatives.

Sympy differentiates the formulas, and the chain rule runs back through the integration.
Arrays are [rows, time].
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import sympy

from structwatch.filters.arrays import Floats
from structwatch.filters.batch.record import Record
from structwatch.filters.models.equations import Equations
from structwatch.filters.models.generation import derivative
from structwatch.filters.models.shear import ShearBuilding

Pullback = Callable[[Floats], tuple[Floats, Floats]]
"""From a gradient by a function's results to those by the states and the estimated parameters."""

_HAIR = 1e-40
# For each stage: how far into the step it looks, along the stage before, and its weight.
_STAGES = {
    "rk4": ((0.0, 1 / 6), (0.5, 1 / 3), (0.5, 1 / 3), (1.0, 1 / 6)),
    "euler": ((0.0, 1.0),),
}


class Formulas:
    def __init__(self, record: Record) -> None:
        model = record.joint.model
        sizes = len(model.states), len(model.parameters), len(model.input_columns)
        x, p, u = (
            tuple(sympy.Symbol(f"{letter}{i}", real=True) for i in range(size))
            for letter, size in zip("xpu", sizes, strict=True)
        )
        self._method = "rk4"
        if isinstance(model, Equations):
            self._method, rates, readings = model.method, model.dynamics, model.readings
        else:
            assert isinstance(model, ShearBuilding)
            rates, readings = _shear_formulas(model, x, p, u)
        estimated = tuple(p[row] for row in record.joint.rows)
        self._rates = _differentiable(tuple(rates), (x, p, u), estimated)
        self._readings = _differentiable(tuple(readings), (x, p, u), estimated)
        self._record, self._inputs = record, record.inputs.T.copy()

    def observe(self, x: Floats, values: Floats) -> tuple[Floats, Pullback]:
        return self._readings(x, values, self._inputs)

    def step(self, x: Floats, values: Floats) -> tuple[Floats, Pullback]:
        """Where each of `x`, the states at all samples but the last, is a sample later."""
        before, change = self._inputs[:, :-1], np.diff(self._inputs)
        if self._method == "discrete":
            return self._rates(x, values, before)
        stages, substeps = _STAGES[self._method], self._record.substeps
        h, tape = self._record.dt / substeps, []
        for substep in range(substeps):
            start, rate = x, np.zeros_like(x)
            for reach, weight in stages:
                inputs = before + (substep + reach) / substeps * change
                rate, pull = self._rates(start + reach * h * rate, values, inputs)
                x = x + weight * h * rate
                tape.append(pull)

        def pull_back(by_x: Floats) -> tuple[Floats, Floats]:
            pulls, by_p = reversed(tape), np.zeros((len(self._record.joint.rows), x.shape[1]))
            for _ in range(substeps):
                by_end, by_rate = by_x, np.zeros_like(by_x)
                for reach, weight in reversed(stages):
                    by_trial, more = next(pulls)(weight * h * by_end + by_rate)
                    by_x, by_rate, by_p = by_x + by_trial, reach * h * by_trial, by_p + more
            return by_x, by_p

        return x, pull_back


@functools.lru_cache(maxsize=8)
def _differentiable(
    expressions: tuple[Any, ...], symbols: tuple[tuple[Any, ...], ...], estimated: tuple[Any, ...]
) -> Callable[[Floats, Floats, Floats], tuple[Floats, Pullback]]:
    states, parameters, _ = symbols
    weights = sympy.symbols(f"w:{len(expressions)}", real=True)
    slopes = [
        sum(w * derivative(each, by) for w, each in zip(weights, expressions, strict=True))
        for by in (*states, *estimated)
    ]
    forward = sympy.lambdify(symbols, list(expressions), "numpy", cse=True)
    backward = sympy.lambdify([*symbols, weights], slopes, "numpy", cse=True)

    def evaluate(x: Floats, values: Floats, u: Floats) -> tuple[Floats, Pullback]:
        p = values[: len(parameters)]

        def pull_back(w: Floats) -> tuple[Floats, Floats]:
            # At rest the slope of a term such as abs(r)**n is 0 / 0, and this takes its limit.
            found = _stacked(backward(x + _HAIR, p, u + _HAIR, w), x.shape[1])
            return found[: len(x)], found[len(x) :]

        return _stacked(forward(x, p, u), x.shape[1]), pull_back

    return evaluate


def _stacked(rows: Sequence[Any], length: int) -> Floats:
    """A row may be one number."""
    stack = np.empty((len(rows), length))
    for index, row in enumerate(rows):
        stack[index] = row
    return stack


def _shear_formulas(
    model: ShearBuilding, x: Sequence[Any], p: Sequence[Any], u: Sequence[Any]
) -> tuple[list[Any], list[Any]]:
    """The rates and the outputs that `shear_kernels` computes."""
    n, inverse_mass = len(model.parts), model.description.constants
    named = {state.name: symbol for state, symbol in zip(model.states, x, strict=True)}
    for each, symbol in zip(model.parameters, p, strict=True):
        named[each.name] = 0 if each.fixed and not each.value else symbol
    drifts, velocities = x[:n], x[n : 2 * n]
    shears, hysteresis = [], []
    for storey, (d, v) in enumerate(zip(drifts, velocities, strict=True), start=1):
        k, c, cubic = (named[f"{name}{storey}"] for name in ("k", "c", "cubic"))
        shears.append(k * d + cubic * d**3 + c * v)
        if f"r{storey}" in named:
            names = "r", "alpha", "beta", "gamma", "n"
            r, alpha, beta, gamma, power = (named[f"{name}{storey}"] for name in names)
            shears[-1] += k * (1 - alpha) * (r - d)
            hysteresis.append(v - abs(r) ** power * (beta * abs(v) * sympy.sign(r) + gamma * v))
    loads: list[Any] = [0] * (n + 1)
    for column, symbol in zip(model.input_columns, u, strict=True):
        loads[model.channels[column].floor] += symbol
    shears.append(0)
    accelerations = [loads[0]] + [
        (shears[i + 1] - shears[i] + loads[i + 1]) * inverse_mass[i]
        - named["drag"] * sum(velocities[: i + 1])
        for i in range(n)
    ]
    readings = [
        {
            "acceleration": accelerations[channel.floor],
            "velocity": sum(velocities[: channel.floor]),
            "displacement": sum(drifts[: channel.floor]),
            "drift": drifts[channel.floor - 1],
        }[channel.quantity]
        for channel in model.channels
        if not channel.is_input
    ]
    relative = [accelerations[i + 1] - accelerations[i] for i in range(n)]
    return [*velocities, *relative, *hysteresis], readings
