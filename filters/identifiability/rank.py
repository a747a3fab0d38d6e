"""Which parameters perfect sensors would determine, alone or only in combination.

Either test gives the directions in which a change of the unknowns shows in the readings. On
sensitivities it is the test of Grewal and Glover (Olivier 2017, 6.3.1), with sampled responses in
place of the Markov parameters, so that it serves nonlinear models too.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

import numpy as np

from structwatch.filters.arrays import Floats
from structwatch.filters.identifiability.experiment import Experiment

Method = Literal["symbolic", "sensitivities"]

# The rank can drop at special values, as where two twins meet, and first guesses are often
# special. So it is taken at two random points, within this many prior deviations of them.
_SCATTER = 0.3
_WEAKEST_SINGULAR_VALUE = 1e-6
# The least effect that counts, as a share of a reading's RMS, for a change of one prior deviation.
# Rounding alone makes about 1e-10.
_WEAKEST_EFFECT = 1e-8
_NEGLIGIBLE = 1e-4


@dataclass(frozen=True)
class Rank:
    method: Method
    leading: tuple[int, ...]
    """As many parameters as the rank. Were the others known, these would be determined."""
    determined: tuple[str, ...]
    combinations: tuple[str, ...]
    unseen: tuple[str, ...]
    """The parameters that no reading depends on."""


def rank_test(experiment: Experiment, random: np.random.Generator) -> Rank:
    points = random.uniform(-_SCATTER, _SCATTER, (2, experiment.unknowns))
    method: Method = "symbolic"
    forms = _from_formulas(experiment, points, random)
    if forms is None:
        method, forms = "sensitivities", [_from_sensitivities(experiment, z) for z in points]
    names, rows = experiment.joint.names, forms[0]
    values = experiment.values(points)
    slopes = np.array([experiment.value_slopes(z) for z in points])
    determined, combinations = [], []
    for lead, row in rows.items():
        if np.count_nonzero(row) == 1:
            determined.append(names[lead])
        else:
            gradients = np.array([form.get(lead, row) for form in forms]) / slopes
            combinations.append(_name_combination(names, gradients, values))
    unseen = [name for i, name in enumerate(names) if not any(row[i] for row in rows.values())]
    return Rank(method, tuple(rows), tuple(determined), tuple(combinations), tuple(unseen))


def _from_formulas(
    experiment: Experiment, points: Floats, random: np.random.Generator
) -> list[dict[int, Floats]] | None:
    model = experiment.model
    if not (model.is_written and (formulas := model.formulas())):
        return None
    from structwatch.filters.identifiability.observability import Observability  # loads sympy

    test, forms = Observability(model, formulas), []
    if not test.gradients:
        return None
    for z in points:
        seen = test.seen(experiment.values(z), experiment.value_slopes(z), random)
        if seen is None:
            return None
        forms.append(_echelon(seen, len(model.states), negligible=1e-12))
    # This test takes the state for unknown. A known start can determine more.
    knows_start = len(experiment.uncertain_states) < len(model.states)
    return None if knows_start and len(forms[0]) < experiment.parameters else forms


def _from_sensitivities(experiment: Experiment, z: Floats) -> dict[int, Floats]:
    found, starts = experiment.sensitivity(z), len(experiment.uncertain_states)
    gram = found.information(found.rms).mean(axis=0) / len(experiment.inputs)
    gram = np.roll(gram, starts, axis=(0, 1))
    effect = np.sqrt(gram.diagonal())
    scale = np.where(effect > _WEAKEST_EFFECT, effect, np.inf)
    squares, directions = np.linalg.eigh(gram / np.outer(scale, scale))
    seen = directions.T[squares > _WEAKEST_SINGULAR_VALUE**2]
    rows = _echelon(seen, starts, _NEGLIGIBLE)
    return {lead: row * effect[starts:] for lead, row in rows.items()}


def _echelon(seen: Floats, states: int, negligible: float) -> dict[int, Floats]:
    """The reduced row echelon form, by leading parameter, less the rows that involve a state."""
    rows = seen.copy()
    leads: list[int] = []
    for column in range(rows.shape[1]):
        done = len(leads)
        if np.abs(rows[done:, column]).max(initial=0.0) > negligible:
            best = done + int(np.abs(rows[done:, column]).argmax())
            rows[[done, best]] = rows[[best, done]]
            pivot = rows[done] / rows[done, column]
            rows -= np.outer(rows[:, column], pivot)
            rows[done] = pivot
            leads.append(column)
    rows[np.abs(rows) < negligible] = 0.0
    return {lead - states: rows[i, states:] for i, lead in enumerate(leads) if lead >= states}


def _name_combination(names: Sequence[str], gradients: Floats, values: Floats) -> str:
    """A product of powers has the same gradient everywhere in logarithms, and a sum in values."""
    involved = np.flatnonzero(gradients[0]).tolist()
    names = [names[i] for i in involved]
    powers, weights = (gradients * values)[:, involved], gradients[:, involved]
    for slopes, write in ((powers, _product), (weights, _sum)):
        here, there = slopes / slopes[:, :1]
        if np.allclose(here, there, rtol=1e-3, atol=0.0):
            return write(names, here)
    return f"a function of {', '.join(names)}"


def _product(names: Sequence[str], powers: Floats) -> str:
    # With halves or thirds among the powers, the square or the cube reads better.
    powers = powers * max(Fraction(power).limit_denominator(4).denominator for power in powers)
    factors = [
        f"{'*' if power > 0 else '/'} {name}" + f"^{abs(power):.3g} ".replace("^1 ", " ")
        for name, power in zip(names, powers, strict=True)
    ]
    return "".join(factors)[2:-1]


def _sum(names: Sequence[str], weights: Floats) -> str:
    terms = [
        ("+" if weight > 0 else "-") + f" {abs(weight):.3g} ".replace(" 1 ", " ") + name
        for name, weight in zip(names, weights, strict=True)
    ]
    return " ".join(terms)[2:]
