import numpy as np
import pytest

from structwatch.filters import (
    Channel,
    Duffing,
    Equations,
    Output,
    Prior,
    ShearBuilding,
    Tracker,
    Variable,
    simulate,
)
from structwatch.filters.identifiability.assessment import assess


def oscillator(acceleration, std=0.0, **guesses):
    states = {"x": Variable("v", std=std), "v": Variable(acceleration, std=std)}
    parameters = {name: Prior(value=value) for name, value in guesses.items()}
    return Equations(states, {"y": Output("x")}, parameters=parameters, inputs=["u"])


@pytest.mark.parametrize(("std", "method"), [(0.01, "symbolic"), (0.0, "sensitivities")])
def test_both_rank_tests_find_the_water_tanks_ratios(std, method):
    """Thesis 6.3.1: of mass, stiffness, damping and drag, three ratios are determined."""
    tank = oscillator("(b * u - c * v - k * x) / m", std, k=7e5, c=1.8e4, b=3e3, m=4.5e4)
    found = assess(tank, 50.0)
    assert (found.method, found.rank) == (method, 3)
    assert found.combinations == ("k / m", "c / m", "b / m")
    assert found.twins == ()


def test_sums_roots_and_idle_parameters_are_named():
    formula = "u - (a + 2 * b) * x - c * sqrt(d) * v"
    found = assess(oscillator(formula, a=9.0, b=4.0, c=0.3, d=2.0, idle=1.0), 50.0)
    assert found.combinations == ("a + 2 b", "c^2 * d")
    assert found.parameters["idle"].determined == "no"


def test_the_precision_is_that_of_least_squares_where_that_is_exact():
    states = {"x": Variable("u")}
    outputs = {"y": Output("a * x", noise=2.0)}
    gain = {"a": Prior(value=-1.0, std=3.0)}
    model = Equations(states, outputs, parameters=gain, inputs=["u"], method="discrete")
    inputs = np.random.default_rng(1).standard_normal((700, 1))
    expected = (1 / 3.0**2 + (inputs[:-1] ** 2).sum() / 2.0**2) ** -0.5
    assert assess(model, 1.0, inputs).parameters["a"].std == pytest.approx(expected, rel=1e-6)


def test_twins_give_the_same_record_and_the_advised_sensor_removes_them():
    channels = [Channel("ground", 0), Channel("roof", 3)]
    model = ShearBuilding([1.0] * 3, [1200.0, 1000.0, 700.0], channels=channels)
    found, record = assess(model, 100.0), simulate(model, 100.0, 10.0, noise=0.0)
    assert found.twins
    for twin in found.twins:
        priors = {name: Prior(value=value) for name, value in twin.items()}
        other = ShearBuilding([1.0] * 3, model.values[:3], channels=channels, priors=priors)
        difference = simulate(other, 100.0, 10.0, noise=0.0) - record
        assert difference[:, 1].std() < 0.02 * record[:, 1].std()

    best = found.sensors[0]
    added = Channel("added", int(best.sensor[-1]), best.sensor.split()[0])
    better = assess(ShearBuilding([1.0] * 3, model.values[:3], channels=[*channels, added]), 100.0)
    assert better.verdict == "identifiable"
    assert better.parameters[best.helps_most].std == pytest.approx(best.std, rel=1e-3)


@pytest.mark.parametrize(("level", "learnt"), [(0.02, False), (3.0, True)])
def test_the_tracker_learns_a_cubic_spring_when_identify_says_that_it_can(level, learnt):
    model = ShearBuilding([1.0], [100.0], 0.05, springs={1: Duffing(2e3)})
    record = simulate(model, 100.0, 30.0, level=level)
    tracker = Tracker(model, 100.0)
    tracker.process(record)
    for parameters in tracker.status().parameters, assess(model, 100.0, record[:, :1]).parameters:
        assert parameters["k1"].learnt
        assert parameters["cubic1"].learnt == learnt
        assert (parameters["cubic1"].variation < 0.25) == learnt
