"""Any system that can be written as formulas."""

import keyword
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from structwatch.filters.arrays import Floats
from structwatch.filters.models.contract import (
    LARGEST_STEP_RAD,
    NO_FLOOR,
    Channel,
    Description,
    Formula,
    Formulas,
    Model,
    Parameter,
    Prior,
    State,
)

Method = Literal["rk4", "euler", "discrete"]

_DEFAULT_SPREAD = 0.5
_MOST_SUBSTEPS = 1000


class DefinitionError(ValueError):
    """What is wrong with one state, parameter, input or output."""

    def __init__(self, role: str, name: str, cause: str, in_formula: bool = False) -> None:
        super().__init__(f"{role} {name}: {cause}")
        self.role, self.name, self.cause, self.in_formula = role, name, cause, in_formula


@dataclass(frozen=True)
class Variable:
    """A state. `formula` is its rate of change or, in a discrete model, its next value."""

    formula: Formula
    initial: float = 0.0
    std: float = 0.0
    """The standard deviation of `initial`."""
    noise: float = 0.0
    """Standard deviation of what is added to it every sample."""


@dataclass(frozen=True)
class Output:
    formula: Formula
    noise: float | None = None


class Equations(Model):
    """A formula is text, or a function whose arguments are named after what it needs.

    Such a function is called once, on sympy symbols. A parameter given as a number is fixed. One
    given as a `Prior` is estimated: as a logarithm if its value is above 0, unless it is named in
    `signed`. The channels are the inputs and then the outputs. A discrete model's next values see
    the inputs of the sample that they start from. `inputs` are names, or map each to its noise. In
    a `Tracker`, the fall of a parameter named in `stiffnesses` raises `stiffness_loss`.
    """

    states_own_noise = is_written = True

    def __init__(
        self,
        states: Mapping[str, Variable],
        outputs: Mapping[str, Output],
        *,
        parameters: Mapping[str, float | Prior] | None = None,
        inputs: Sequence[str] | Mapping[str, float | None] = (),
        signed: Sequence[str] = (),
        stiffnesses: Sequence[str] = (),
        method: Method = "rk4",
        substeps: int | None = None,
    ) -> None:
        # They load sympy, which is slow to import and which only these models need.
        from structwatch.filters.models import expressions, generation

        parameters = parameters or {}
        groups = list(states), list(parameters), list(inputs)
        _check_names(groups, [*expressions.FUNCTIONS, "pi"])
        if not states or not outputs:
            raise ValueError("equations need at least one state and one output")
        if shared := set(outputs) & set(inputs):
            raise ValueError(f"{shared.pop()} cannot be both an input and an output")
        if unknown_names := set(signed) - set(parameters):
            raise ValueError(f"signed names {unknown_names.pop()}, which is not a parameter")
        if method not in ("rk4", "euler", "discrete"):
            raise ValueError("method must be rk4, euler or discrete")
        if substeps is not None and (substeps < 1 or (method == "discrete" and substeps > 1)):
            raise ValueError("substeps must be at least 1, and a discrete model has only one")
        self.method, self._substeps = method, 1 if method == "discrete" else substeps

        x, p, u = expressions.numbered_symbols(*map(len, groups))
        self.symbols = dict(zip((*states, *parameters, *inputs), (*x, *p, *u), strict=True))

        def parse(role: str, name: str, formula: Formula) -> Any:
            with _defining(role, name, in_formula=True):
                return expressions.parse(formula, self.symbols)

        self.dynamics = [parse("state", name, each.formula) for name, each in states.items()]
        self.readings = [parse("output", name, each.formula) for name, each in outputs.items()]
        self.states = tuple(_state(name, variable) for name, variable in states.items())
        self.parameters = tuple(
            stated_parameter(n, given, n in signed) for n, given in parameters.items()
        )
        self._stiffnesses = {name: name for name in stiffnesses}
        for parameter in (self.parameters[self.row_of(name)] for name in stiffnesses):
            if parameter.fixed or not parameter.positive:
                cause = "a stiffness must be estimated, above 0 and not signed"
                raise DefinitionError("parameter", parameter.name, cause)
        input_noise = inputs if isinstance(inputs, Mapping) else dict.fromkeys(inputs)
        self.channels = (
            *(Channel(name, NO_FLOOR, "input", noise) for name, noise in input_noise.items()),
            *(Channel(name, NO_FLOOR, "output", output.noise) for name, output in outputs.items()),
        )
        self.parts = ()
        self.disturbances = np.zeros((len(states), 0))

        self._kernels = generation.kernels_for((x, p, u), self.dynamics, self.readings, method)
        self.propagate, self.observe = self._kernels.propagate, self._kernels.observe
        self.description = Description(np.zeros(0, dtype=np.int64), np.zeros(0))
        self.work_rows = 1

    @property
    def stiffnesses(self) -> dict[str, str]:
        return self._stiffnesses

    @property
    def is_linear(self) -> bool:
        return self.degree_in([state.name for state in self.states]) <= 1

    def degree_in(self, names: Sequence[str]) -> float:
        symbols, highest = [self.symbols[name] for name in names], 0
        for expression in (*self.dynamics, *self.readings):
            if expression.has(*symbols):
                polynomial = expression.as_poly(*symbols)
                if polynomial is None:
                    return math.inf
                highest = max(highest, polynomial.total_degree())
        return highest

    def modes(self, values: Floats | None = None) -> tuple[Floats, Floats]:
        """Return the modes about the initial state. A discrete model has no time, so none."""
        roots = self._eigenvalues(values)
        roots = roots[(roots.imag > 0) & (self.method != "discrete")]
        roots = roots[np.argsort(np.abs(roots))]
        return np.abs(roots) / (2 * np.pi), -roots.real / np.abs(roots)

    def substeps(self, dt: float, values: Floats | None = None) -> int:
        if self._substeps is not None:
            return self._substeps
        return max(1, math.ceil(np.abs(self._eigenvalues(values)).max() * dt / LARGEST_STEP_RAD))

    def check_rate(self, sample_rate_hz: float) -> float:
        if not 0 < sample_rate_hz < math.inf:
            raise ValueError("sample_rate_hz must be above 0")
        dt = 1.0 / sample_rate_hz
        if self._substeps is None and (needed := self.substeps(dt)) > _MOST_SUBSTEPS:
            raise ValueError(
                f"it moves so fast that a sample at {sample_rate_hz:g} Hz would take {needed:.3g} "
                "steps of integration; check the parameters' units, or set substeps"
            )
        return dt

    def accelerations(self, states: Floats, values: Floats, inputs: Floats) -> Floats:
        return np.zeros((len(states), 0))

    def forces(self, states: Floats, values: Floats) -> Floats:
        return np.zeros((len(states), 0))

    @property
    def has_constant_slopes(self) -> bool:
        inputs = [self.channels[column].name for column in self.input_columns]
        return self.is_linear and self.degree_in([*(s.name for s in self.states), *inputs]) <= 1

    def formulas(self) -> Formulas:
        return Formulas(self.method, self.dynamics, self.readings, self.symbols)

    def unread_states(self) -> dict[str, int]:
        return {
            f"state {state.name}": row
            for row, state in enumerate(self.states)
            if self.symbols[state.name] not in self.readings
        }

    def acceleration_scale(self, channel: Channel) -> float:
        return 1.0

    def _eigenvalues(self, values: Floats | None) -> Any:
        n, values = len(self.states), self.values if values is None else values
        initial = [state.initial for state in self.states]
        inputs = np.zeros(len(self.input_columns))
        slopes = np.zeros(n * n)
        self._kernels.jacobian(
            np.concatenate([initial, values[: len(self.parameters)], inputs]), slopes
        )
        # At rest, the slope of a term such as abs(r)**n is 0 / 0, and its limit 0.
        return np.linalg.eigvals(np.nan_to_num(slopes, posinf=0.0, neginf=0.0).reshape(n, n))


@contextmanager
def _defining(role: str, name: str, in_formula: bool = False) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise DefinitionError(role, name, str(error), in_formula) from error


def _check_names(groups: Sequence[list[str]], reserved: list[str]) -> None:
    seen = set()
    for role, names in zip(("state", "parameter", "input"), groups, strict=True):
        for name in names:
            with _defining(role, name):
                if keyword.iskeyword(name) or name in reserved:
                    raise ValueError("it cannot be a name in a formula, since it is reserved")
                if not name.isidentifier():
                    raise ValueError("it cannot be a name in a formula; use letters, digits and _")
                if name in seen:
                    raise ValueError("it is named twice among the states, parameters and inputs")
            seen.add(name)


def _state(name: str, given: Variable) -> State:
    if not (
        math.isfinite(given.initial) and 0 <= given.std < math.inf and 0 <= given.noise < math.inf
    ):
        raise DefinitionError("state", name, "initial must be finite, and std and noise 0 or more")
    size = given.std or abs(given.initial) or given.noise
    return State(name, "", size, initial=float(given.initial), std=given.std, noise=given.noise)


def stated_parameter(name: str, given: float | Prior, signed: bool) -> Parameter:
    prior = given if isinstance(given, Prior) else Prior(value=given, fixed=True)
    if prior.value is None:
        raise ValueError(f"parameter {name} needs a value")
    positive = prior.value > 0 and not signed
    spread = _DEFAULT_SPREAD if positive else 0.0
    plain = Parameter(name=name, unit="", value=1.0, spread=spread, positive=positive)
    with _defining("parameter", name):
        return plain.with_prior(replace(prior, value=float(prior.value)))
