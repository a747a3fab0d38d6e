"""The observability rank condition on a model's formulas (Olivier 2017, appendix E).

The outputs and their Lie derivatives are all that perfect sensors can know at one instant. Their
gradients, by the states and the parameters, span the directions that can be determined.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import sympy

from structwatch.filters.arrays import Floats
from structwatch.filters.models.contract import Formulas, Model

# Lie derivatives grow so fast that past these sizes the test would take minutes.
_MOST_UNKNOWNS = 8
_MOST_OPERATIONS = 300
# Successive derivatives are nearly parallel, and double precision could not tell them apart.
_DIGITS = 60
_ZERO = 1e-35
_CORNERS = (sympy.Abs, sympy.sign, sympy.Max, sympy.Min, sympy.Piecewise, sympy.Heaviside)


class Observability:
    """`gradients` is empty if the formulas are discrete, have corners or are too long."""

    def __init__(self, model: Model, formulas: Formulas) -> None:
        self._states = [formulas.symbols[state.name] for state in model.states]
        self._free = [formulas.symbols[each.name] for each in model.parameters if not each.fixed]
        self._fixed = {formulas.symbols[p.name]: p.value for p in model.parameters if p.fixed}
        unknowns = [*self._states, *self._free]
        self.gradients = [
            [sympy.diff(derivative, unknown) for unknown in unknowns]
            for derivative in _lie_derivatives(model, formulas, self._states, len(unknowns))
        ]

    def seen(self, values: Floats, slopes: Floats, random: np.random.Generator) -> Floats | None:
        """Orthonormal rows over the states, and then the parameters in steps of `slopes`.

        They are taken at a random state and input. None if the formulas are not real there.
        """
        symbols = set().union(*(entry.free_symbols for row in self.gradients for entry in row))
        point = {symbol: random.uniform(0.2, 0.9) for symbol in sorted(symbols, key=str)}
        point |= self._fixed | dict(zip(self._free, values.tolist(), strict=True))
        precise = {symbol: sympy.Float(value, _DIGITS) for symbol, value in point.items()}
        steps = [sympy.Float(step, _DIGITS) for step in (*[1.0] * len(self._states), *slopes)]
        basis: list[Any] = []
        for gradient in self.gradients:
            row = np.array([entry.xreplace(precise).evalf(_DIGITS) for entry in gradient]) * steps
            if not all(entry.is_real for entry in row):
                return None
            length = sympy.sqrt(row @ row)
            for unit in 2 * basis:  # Gram-Schmidt is stable when it is done twice
                row = row - unit * (row @ unit)
            if (rest := sympy.sqrt(row @ row)) > _ZERO * length:
                basis.append(row / rest)
        return np.array(basis, dtype=np.float64).reshape(-1, len(steps))


def _lie_derivatives(
    model: Model, formulas: Formulas, states: Sequence[Any], orders: int
) -> list[Any]:
    has_corners = any(each.has(*_CORNERS) for each in (*formulas.rates, *formulas.readings))
    if formulas.method == "discrete" or has_corners or orders > _MOST_UNKNOWNS:
        return []
    rates = dict(zip(states, map(_exact, formulas.rates), strict=True))
    for column in model.input_columns:
        symbol = formulas.symbols[model.channels[column].name]
        chain = [symbol, *sympy.symbols(f"{symbol}_1:{orders + 1}", real=True)]
        rates |= dict(pairwise(chain))
    latest = [_exact(reading) for reading in formulas.readings]
    found = list(latest)
    for _ in range(orders - 1):
        if sympy.count_ops(latest) > _MOST_OPERATIONS:
            return []
        latest = [
            sympy.expand_mul(sympy.Add(*(h.diff(x) * f for x, f in rates.items() if h.has(x))))
            for h in latest
        ]
        found += latest
    return found


def _exact(expression: Any) -> Any:
    """Make floats rational, since their rounding would pass for another observable direction."""
    return expression.xreplace({n: sympy.Rational(str(n)) for n in expression.atoms(sympy.Float)})
