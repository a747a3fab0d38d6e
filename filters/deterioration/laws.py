"""How damage grows with age, given parameters that do not change (Kamariotis 2023)."""

import keyword
import math
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Protocol

import numpy as np

from structwatch.filters.arrays import Floats
from structwatch.filters.deterioration.priors import (
    Correlations,
    Distribution,
    JointPrior,
    require_positive,
)

Values = Mapping[str, Floats]
"""Each parameter's value at every particle."""


class Law(Protocol):
    prior: JointPrior
    sensors: int

    def at_sensors(self, values: Values, age: float) -> Floats:
        """What perfect sensors would read, (sensors, particles)."""

    def worst(self, values: Values, age: float) -> Floats:
        """The damage where it is greatest, whether or not a sensor is there, (particles,)."""

    def age_at(self, values: Values, limit: float) -> Floats:
        """When the worst place first passes `limit`: 0 if it began so, infinite if never."""


class CrackGrowth:
    """The Paris-Erdogan law, `da/dn = exp(lnC) (dS sqrt(pi a))^m`. Age is `n`, in cycles."""

    sensors = 1

    def __init__(
        self,
        *,
        a0: Distribution | float,
        dS: Distribution | float,
        lnC: Distribution | float,
        m: Distribution | float,
        correlations: Correlations | None = None,
    ) -> None:
        self.prior = JointPrior({"a0": a0, "dS": dS, "lnC": lnC, "m": m}, correlations)

    def at_sensors(self, values: Values, age: float) -> Floats:
        return self.worst(values, age)[None]

    @np.errstate(all="ignore")
    def worst(self, values: Values, age: float) -> Floats:
        """Eq. 8, as `a0 (1 + e r n)^(1/e)`. A crack that has run away is infinitely long."""
        e, r = self._exponent_and_rate(values)
        return np.asarray(values["a0"] * np.exp(np.log1p(np.maximum(e * r * age, -1)) / e))

    @np.errstate(all="ignore")
    def age_at(self, values: Values, limit: float) -> Floats:
        e, r = self._exponent_and_rate(values)
        cycles = np.expm1(e * np.log(limit / values["a0"])) / (e * r)
        return np.where(values["a0"] >= limit, 0.0, np.where(cycles >= 0, cycles, np.inf))

    @staticmethod
    def _exponent_and_rate(values: Values) -> tuple[Floats, Floats]:
        """`e = 1 - m/2`, kept off 0, and `r`, the share by which the first cycle adds to `a0`."""
        a0, m = values["a0"], values["m"]
        intensity = np.maximum(values["dS"], 0) * np.sqrt(np.pi * a0)
        return np.where(m == 2, 1e-12, 1 - m / 2), np.exp(values["lnC"]) * intensity**m / a0


class Corrosion:
    """The loss `A(x) age^B(x)` along a member (Eq. 13), with sensors at `positions`.

    `A` and `B` are independent random fields with exponential correlation. Each is constant
    within an element, and its parameters are `A1`, `A2`.. and `B1`, `B2`..
    """

    def __init__(
        self,
        *,
        A: Distribution | float,
        B: Distribution | float,
        length: float,
        elements: int,
        correlation_length: float,
        positions: Sequence[float],
    ) -> None:
        require_positive(length=length, elements=elements, correlation_length=correlation_length)
        if len(positions) == 0 or not all(0 <= x <= length for x in positions):
            raise ValueError(f"positions must be one or more numbers from 0 to {length:g}")
        self._elements = range(1, elements + 1)
        self._watched = [min(int(x * elements / length) + 1, elements) for x in positions]
        self.sensors = len(positions)
        fields, decay = {"A": A, "B": B}, length / elements / correlation_length
        self.prior = JointPrior(
            {f"{name}{i}": prior for name, prior in fields.items() for i in self._elements},
            {
                (f"{name}{i}", f"{name}{j}"): math.exp(-decay * (j - i))
                for name, prior in fields.items()
                if isinstance(prior, Distribution)
                for i, j in combinations(self._elements, 2)
            },
        )

    def at_sensors(self, values: Values, age: float) -> Floats:
        A, B = self._fields(values, self._watched)
        return A * age**B

    @np.errstate(all="ignore")
    def worst(self, values: Values, age: float) -> Floats:
        A, B = self._fields(values, self._elements)
        return np.asarray(np.max(A * age**B, axis=0))

    @np.errstate(all="ignore")
    def age_at(self, values: Values, limit: float) -> Floats:
        A, B = self._fields(values, self._elements)
        ages = np.where((A > 0) & (B > 0), (max(limit, 0) / A) ** (1 / B), np.inf)
        return np.asarray(ages.min(axis=0))

    @staticmethod
    def _fields(values: Values, elements: Sequence[int]) -> tuple[Floats, Floats]:
        A, B = (np.array([values[f"{name}{i}"] for i in elements]) for name in "AB")
        return A, B


class Expression:
    """A formula in `age` and `parameters`. One that is `falling` fails below its limit."""

    sensors = 1
    # Neighbouring ages differ by a fifth, so a crossing of the limit is missed only if it is undone
    # sooner than that.
    _SEARCHED_AGES = np.append(0.0, np.geomspace(1e-6, 1e15, 266))
    _BISECTIONS = 30

    def __init__(
        self,
        formula: str,
        parameters: Mapping[str, Distribution | float],
        *,
        correlations: Correlations | None = None,
        falling: bool = False,
    ) -> None:
        for name in parameters:
            if name == "age" or not name.isidentifier() or keyword.iskeyword(name):
                raise ValueError(f'"{name}" cannot name a parameter')
        self.prior = JointPrior(parameters, correlations)
        self._names, self._sign = tuple(parameters), -1 if falling else 1
        import sympy  # slow to import, and the daemon seldom needs it

        from structwatch.filters.models.expressions import parse

        symbols = {name: sympy.Dummy(real=True) for name in ("age", *parameters)}
        self._formula = sympy.lambdify(list(symbols.values()), parse(formula, symbols), "numpy")

    def at_sensors(self, values: Values, age: float) -> Floats:
        return self.worst(values, age)[None]

    @np.errstate(all="ignore")
    def worst(self, values: Values, age: float | Floats) -> Floats:
        """Evaluate the formula. Where it is NaN, the damage counts as infinite."""
        arguments = np.broadcast_arrays(np.float64(age), *(values[name] for name in self._names))
        damage = self._formula(*arguments) + np.zeros(len(arguments[0]))
        return np.where(np.isnan(damage), self._sign * np.inf, damage)

    def age_at(self, values: Values, limit: float) -> Floats:
        def has_passed(age: float | Floats) -> Floats:
            return np.asarray(self._sign * (self.worst(values, age) - limit) >= 0)

        passed = np.array([has_passed(age) for age in self._SEARCHED_AGES])
        first = passed.argmax(axis=0)
        before, after = self._SEARCHED_AGES[[np.maximum(first - 1, 0), first]]
        for _ in range(self._BISECTIONS):
            middle = (before + after) / 2
            before, after = np.where(has_passed(middle), (before, middle), (middle, after))
        return np.where(passed.any(axis=0), after, np.inf)
