"""The histories that a tracker hands over."""

import numpy as np

from structwatch.filters import BoucWen, Duffing, Prior, ShearBuilding, Tracker, simulate

MASS, STIFFNESS = [2e3, 1e3], [2e6, 1e6]


def test_storey_forces_balance_the_inertia_of_the_floors_above():
    springs = {1: Duffing(3e9), 2: BoucWen(50.0, 20.0, alpha=0.2)}
    model = ShearBuilding(MASS, STIFFNESS, springs=springs, priors={"drag": Prior(value=1e-12)})
    states = np.random.default_rng(0).normal(scale=0.01, size=(9, len(model.states)))
    values = np.tile(model.values, (9, 1))
    inertia = MASS * model.accelerations(states, values, np.zeros((9, 1)))
    np.testing.assert_allclose(model.forces(states, values), -inertia @ [[1, 0], [1, 1]])


def test_traces_hold_each_sample_once_however_it_is_cut_and_change_no_result():
    model = ShearBuilding(MASS, STIFFNESS)
    samples = simulate(model, 100, 5.2)
    untraced = Tracker(model, 100)
    untraced.process(samples)
    predictions = []
    for blocks in (1, 37):
        tracker, traces = Tracker(model, 100), []
        tracker.trace_to(traces.append)
        for block in np.array_split(samples, blocks):
            tracker.process(block)
        assert tracker.status() == untraced.status()
        tracker.interrupt()
        times = np.concatenate([trace.time_s for trace in traces])
        np.testing.assert_array_equal(times, np.arange(len(samples)) / 100)
        predictions.append(np.concatenate([trace.predicted for trace in traces]))
    np.testing.assert_array_equal(*predictions)
    assert np.corrcoef(predictions[0][100:, 1], samples[100:, 2])[0, 1] > 0.95
