"""Which parameters are determined, whether uniquely, how precisely, and which sensor would help."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from structwatch.filters.arrays import Floats
from structwatch.filters.identifiability.experiment import Experiment
from structwatch.filters.identifiability.rank import Method, Rank, rank_test
from structwatch.filters.identifiability.twins import find_twins
from structwatch.filters.models.contract import Model
from structwatch.filters.simulation import simulate
from structwatch.filters.status import LEARNT_BELOW, coefficient_of_variation

Determined = Literal["alone", "in_combination", "no"]

_DEFAULT_SECONDS = 60.0
DEFAULT_LEVEL = 0.5
_FEWEST_SAMPLES, _MOST_SAMPLES = 200, 30_000
# Two records can be told apart, by five standard deviations, once the squares of their difference
# sum to this many noise variances.
_TOLD_APART = 25.0


@dataclass(frozen=True, kw_only=True)
class ParameterAssessment:
    """What the excitation could at best teach about one parameter."""

    value: float
    determined: Determined
    std: float
    variation: float
    learnt: bool


@dataclass(frozen=True, kw_only=True)
class SensorAdvice:
    """What one more sensor would bring."""

    sensor: str
    narrowing: float
    """The factor by which the parameters' deviations would shrink, as a geometric mean."""
    helps_most: str
    std: float
    """The standard deviation of `helps_most`, with this sensor added."""
    twins_ruled_out: int


@dataclass(frozen=True, kw_only=True)
class Assessment:
    method: Method
    rank: int
    seconds: float
    parameters: dict[str, ParameterAssessment]
    combinations: tuple[str, ...]
    twins: tuple[dict[str, float], ...]
    sensors: tuple[SensorAdvice, ...]
    """The sensors that could be added, the most helpful first."""

    @property
    def verdict(self) -> Literal["unidentifiable", "locally_identifiable", "identifiable"]:
        if self.rank < len(self.parameters):
            return "unidentifiable"
        return "locally_identifiable" if self.twins else "identifiable"


def assess(model: Model, sample_rate_hz: float, inputs: Floats | None = None) -> Assessment:
    """Assess the model at its first guesses. `inputs[time, input]` affect only the precision."""
    dt, random = model.check_rate(sample_rate_hz), np.random.default_rng(0)
    broadband = Experiment(model, dt, _broadband(model, dt))
    if not broadband.parameters:
        raise ValueError("every parameter is fixed, so there is nothing to identify")
    rank = rank_test(broadband, random)
    twins = find_twins(broadband, rank.leading, random)

    actual = broadband if inputs is None else Experiment(model, dt, inputs)
    guess, names = np.zeros(actual.unknowns), actual.joint.names
    found = actual.sensitivity(guess, spares=True)
    noise = actual.noise(found.rms)
    fitted, spare = np.split(found.information(noise), [actual.outputs])
    # The Bayesian Cramer-Rao bound. In the units of the unknowns the prior's information is 1.
    information = np.eye(actual.unknowns) + fitted.sum(axis=0)
    share = _deviations(information)[: len(names)]
    values, prior_std = actual.values(guess), actual.value_slopes(guess)

    advice = []
    ruled_out = _twins_ruled_out(actual, twins, noise)
    for sensor, added, count in zip(actual.spare_sensors, spare, ruled_out, strict=True):
        narrowed = _deviations(information + added)[: len(names)]
        best = int(np.argmax(share / narrowed))
        advice.append(
            SensorAdvice(
                sensor=sensor,
                narrowing=float(np.exp(np.log(share / narrowed).mean())),
                helps_most=names[best],
                std=float(narrowed[best] * prior_std[best]),
                twins_ruled_out=count,
            )
        )
    std = (share * prior_std).tolist()
    return Assessment(
        method=rank.method,
        rank=len(rank.leading),
        seconds=len(actual.inputs) * dt,
        parameters={
            name: ParameterAssessment(
                value=float(values[i]),
                determined=_how_determined(name, rank),
                std=std[i],
                variation=coefficient_of_variation(float(values[i]), std[i]),
                learnt=bool(share[i] < LEARNT_BELOW),
            )
            for i, name in enumerate(names)
        },
        combinations=rank.combinations,
        twins=tuple(dict(zip(names, actual.values(z).tolist(), strict=True)) for z in twins),
        sensors=tuple(sorted(advice, key=lambda each: (-each.twins_ruled_out, -each.narrowing))),
    )


def _broadband(model: Model, dt: float) -> Floats:
    samples = int(np.clip(round(_DEFAULT_SECONDS / dt), _FEWEST_SAMPLES, _MOST_SAMPLES))
    record = simulate(model, 1 / dt, samples * dt, noise=0.0, level=DEFAULT_LEVEL)
    return record[:, model.input_columns]


def _deviations(information: Floats) -> Floats:
    """Return the posterior standard deviations.

    Rounding can put an eigenvalue of a very sharp posterior below the prior's, which is 1, so they
    are limited to that.
    """
    eigenvalues, vectors = np.linalg.eigh(information)
    deviations: Floats = np.sqrt(vectors**2 @ (1 / np.maximum(eigenvalues, 1.0)))
    return deviations


def _twins_ruled_out(experiment: Experiment, twins: list[Floats], noise: Floats) -> list[int]:
    points = np.array([np.zeros(experiment.unknowns), *twins])
    squares = np.zeros((len(noise), len(twins)))
    for block in experiment.blocks(points, spares=True) if twins else ():
        squares += ((block[..., 1:] - block[..., :1]) ** 2).sum(axis=0)
    counts: list[int] = (squares > _TOLD_APART * noise[:, None] ** 2).sum(axis=1).tolist()
    return counts[experiment.outputs :]


def _how_determined(name: str, rank: Rank) -> Determined:
    if name in rank.determined:
        return "alone"
    return "no" if name in rank.unseen else "in_combination"
