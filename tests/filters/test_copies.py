"""A copy, such as one sent to another process, goes on exactly as the original does."""

import copy
import pickle

import numpy as np
import pytest
from stores import pipelines

from structwatch.filters import (
    Channel,
    Filter,
    Gaussian,
    Mixture,
    Particles,
    ShearBuilding,
    Tracker,
    simulate,
)

BUILDING = ShearBuilding(
    [1e5] * 2, [2e7] * 2, channels=[Channel(f"floor{i}", i, noise=0.05) for i in range(3)]
)
ESTIMATORS = [
    None,
    Gaussian("enkf", members=26),
    Mixture(components=9),
    Particles(particles=50),
    Particles("rbpf", particles=20),
]
MODELS = [pipelines.ambient(pipelines.GUESSED), pipelines.windswept(pipelines.GUESSED)]


def copies(original):
    return copy.deepcopy(original), pickle.loads(pickle.dumps(original))


@pytest.mark.parametrize(
    ("model", "estimator"), [(BUILDING, each) for each in ESTIMATORS] + [(m, None) for m in MODELS]
)
def test_a_tracker_copied_in_the_middle_of_a_tick(model, estimator):
    first, then = np.split(simulate(model, 50, 5), [135])
    original = Tracker(model, 50, estimator=estimator)
    original.process(first)
    trackers = original, *copies(original)
    for tracker in trackers:
        tracker.process(then)
        np.testing.assert_equal(tracker.save(), original.save())


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_copied_filter(estimator):
    first, then = np.split(simulate(BUILDING, 50, 2), [40])
    sizes = np.diag([state.size**2 for state in BUILDING.states])
    noise = {"process_covariance": 1e-4 * sizes, "initial_covariance": 1e-2 * sizes}
    original = Filter(BUILDING, 50, estimator=estimator, **noise)
    original.run(first)
    others, expected = copies(original), original.run(then).mean
    for other in others:
        np.testing.assert_equal(other.run(then).mean, expected)
