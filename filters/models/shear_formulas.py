"""The rates and the outputs that `shear_kernels` computes, as sympy expressions."""

from typing import Any

import sympy

from structwatch.filters.models.contract import Formulas, Model
from structwatch.filters.models.expressions import numbered_symbols


def shear_formulas(model: Model) -> Formulas:
    x, p, u = numbered_symbols(len(model.states), len(model.parameters), len(model.input_columns))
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
    inputs = [model.channels[column].name for column in model.input_columns]
    known = [*(each.name for each in model.states), *(each.name for each in model.parameters)]
    by_name = dict(zip([*known, *inputs], (*x, *p, *u), strict=True))
    return Formulas("rk4", [*velocities, *relative, *hysteresis], readings, by_name)
