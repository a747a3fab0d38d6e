"""Finite-element models and the marginalised filters, on very coarse meshes."""

import numpy as np
import pytest

from papers import meshes
from papers.finite_elements import Trial, weak_direction
from structwatch.filters import (
    Duffing,
    EstimatorFailed,
    Filter,
    FiniteElements,
    Marginal,
    Prior,
    Probe,
    ShearBuilding,
    Tracker,
    simulate,
)


def spring(cubic=0.0, **changes):
    settings = {
        "force": lambda u, values: values["k"] * u + cubic * u**3 - values["load"],
        "tangent": lambda u, values: np.diag(values["k"] + 3 * cubic * u**2),
        "initial": [0.0],
        "parameters": {"k": Prior(value=4.0)},
        "inputs": ["load"],
        "outputs": {"y": Probe([1.0], 0.1)},
    }
    return FiniteElements(**settings | changes)


@pytest.mark.parametrize(
    ("matrices", "exact"),
    [
        ({"mass": np.eye(1)}, lambda t: (t - np.sin(2 * t) / 2) / 4),
        ({"damping": np.eye(1)}, lambda t: (t - (1 - np.exp(-4 * t)) / 4) / 4),
        ({}, lambda t: t / 4),
    ],
)
def test_each_order_follows_a_ramp_as_in_theory(matrices, exact):
    t = np.arange(100) / 50
    record = simulate(spring(linear=True, **matrices), 50, 2, inputs=t[:, None], noise=0)
    np.testing.assert_allclose(record[:, 1], exact(t), atol=1e-4)


@pytest.mark.parametrize("names", [("mass", "damping"), ("damping",), ()])
def test_jacobians_match_differences(names):
    model = spring(cubic=3.0, **dict.fromkeys(names, np.eye(1)))
    system, n, load = model.system(model.values), len(model.states), np.ones(1)
    maps = [lambda x: system.step(x, load, 2 * load, 0.3)]
    if "mass" in names:
        maps.append(lambda x: system.read(x, load, np.ones((1, 2)), np.ones((1, 1))))
    x = np.full((n, 1), 0.7)
    for g in maps:
        slopes = [(g(x + d)[0] - g(x - d)[0]) / 2e-3 for d in 1e-3 * np.eye(n)[:, :, None]]
        np.testing.assert_allclose(g(x)[1](), np.hstack(slopes), rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize(
    "example",
    [meshes.heat(3), meshes.plate(1), meshes.plate(1, dynamic=False)],
    ids=["heat", "plate", "quasi-static"],
)
def test_mukf_recovers_the_parameters_as_ukf_does(example):
    trial = Trial(example, 50)
    marginal, full = trial.run("mukf"), trial.run("ukf")
    np.testing.assert_allclose(marginal.mean, 1, atol=0.06)
    assert np.all(np.abs(marginal.mean - full.mean) < full.std / 2)
    np.testing.assert_allclose(marginal.std, full.std, rtol=0.1)


def test_a_step_takes_a_point_for_each_side_of_each_parameter():
    seen = set()

    def tangent(u, values):
        seen.add(values["k"])
        return values["k"] * np.eye(1)

    runner = Filter(spring(tangent=tangent, mass=np.eye(1), linear=True), 10, estimator=Marginal())
    seen.clear()
    runner.run(np.ones((2, 2)))
    assert len(seen) == 3


def test_emukf_recovers_a_conductivity_that_grows_with_heat():
    found = Trial(meshes.heat(2, nonlinear=True), 40).run("emukf")
    np.testing.assert_allclose(found.mean, 1, atol=0.1)


def test_the_cylinder_shows_only_the_sum_of_its_constants():
    found = Trial(meshes.cylinder(), 60).run("emukf")
    slope, ratio = weak_direction(found)
    assert found.mean @ [0.8, 0.2] == pytest.approx(1, abs=0.05)
    assert -8 < slope < -3
    assert ratio > 10


def test_a_nonlinear_building_needs_emukf():
    def building(k):
        return ShearBuilding([1e5], [k], springs={1: Duffing(1e10)})

    with pytest.raises(ValueError, match="use emukf"):
        Tracker(building(2e7), 50, estimator=Marginal())
    tracker = Tracker(building(2.5e7), 50, estimator=Marginal("emukf"))
    tracker.process(simulate(building(2e7), 50, 10))
    assert tracker.status().parameters["k1"].mean == pytest.approx(2e7, rel=0.05)


def test_a_load_with_no_equilibrium_fails_the_filter():
    saturating = spring(
        force=lambda u, values: np.tanh(u) - values["load"],
        tangent=lambda u, values: np.diag(1 - np.tanh(u) ** 2),
    )
    with pytest.raises(EstimatorFailed):
        Filter(saturating, 1, estimator=Marginal("emukf")).run(np.full((2, 2), 3.0))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"tangent": lambda u, values: -np.eye(1)}, "not the derivative"),
        ({"cubic": 1.0, "linear": True}, "not linear"),
        ({"mass": np.eye(2)}, "mass must be an array of 1 by 1"),
        ({"outputs": {"y": Probe([1.0], derivative=2)}}, "derivative must be 0"),
        ({"outputs": {"y": Probe([1.0, 2.0])}}, "needs 1 finite weights"),
        ({"outputs": {"k": Probe([1.0])}}, "named twice"),
        ({"std": -1}, "std must be"),
    ],
)
def test_mistakes_are_named(changes, cause):
    with pytest.raises(ValueError, match=cause):
        spring(**changes)
