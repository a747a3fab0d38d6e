"""The problem that a tracker's estimator is given."""

import numpy as np

from structwatch.filters.arrays import Floats
from structwatch.filters.estimators.engine import Problem
from structwatch.filters.estimators.joint import Joint
from structwatch.filters.models.contract import Model


def build_problem(model: Model, dt: float, loads: Floats) -> Problem:
    if model.states_own_noise:
        process = np.diag([(state.noise or 0.0) ** 2 for state in model.states])
        mean, std = stated_states(model)
        return Problem(Joint(model), dt, loads, process, mean, np.diag(std**2))
    sizes = np.diag([state.size**2 for state in model.states])
    return Problem(Joint(model), dt, loads, 0.0 * sizes, np.zeros(len(sizes)), sizes)


def stated_states(model: Model) -> tuple[Floats, Floats]:
    """The mean and standard deviation of the first states, as the model gives them."""
    states = model.states
    return np.array([s.initial for s in states]), np.array([s.std or 0.0 for s in states])
