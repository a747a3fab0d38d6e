"""What all estimators have in common. A new one adds a line to `CASES`."""

import functools
from typing import NamedTuple

import numpy as np
import pytest
from scipy.signal import lfilter

from structwatch import filters
from structwatch.filters import Equations, Filter, Output, ShearBuilding, Tracker, Variable
from witnesses.kalman import kalman_filter


class Case(NamedTuple):
    recipe: object
    error: float = 1e-8
    """The RMS error allowed against the Kalman filter, in its standard deviations."""
    refusal: str | None = None
    """Part of the reason why a Tracker on a shear building cannot use it."""


CASES = {
    "default": Case(None),
    "kf": Case(filters.Gaussian("kf"), refusal="estimating its parameters"),
    "ekf": Case(filters.Gaussian("ekf")),
    "ekf2": Case(filters.Gaussian("ekf2")),
    "symmetric": Case(filters.Gaussian(points="symmetric")),
    "simplex": Case(filters.Gaussian(points="simplex")),
    "fourth_order": Case(filters.Gaussian(points="fourth_order")),
    "augmented": Case(filters.Gaussian(noise="augmented")),
    "kurtosis": Case(filters.Gaussian(points="symmetric", noise="augmented", process_kurtosis=9)),
    "enkf": Case(filters.Gaussian("enkf")),
    "csn": Case(filters.Gaussian("csn"), error=1e-6),
    "mukf": Case(filters.Marginal()),
    "engm": Case(filters.Mixture("engm", members=400)),
    "ukf_gm": Case(filters.Mixture()),
    "pf": Case(filters.Particles(), error=0.08),
    "pf_ekf": Case(filters.Particles(proposal="ekf", particles=500, filters=2), error=0.08),
    "rbpf": Case(filters.Particles("rbpf", particles=250)),
    "storvik": Case(filters.Particles("storvik"), error=0.08, refusal="noise on the sampled"),
    "mpf_ekf2": Case(filters.Particles("mpf_ekf2")),
}
every_case = pytest.mark.parametrize("case", CASES.values(), ids=CASES)

RATE = 50
BUILDING = ShearBuilding([1e5] * 2, [2.4e7, 1.7e7])


@functools.cache
def linear_case():
    """A model, a record of it with gaps, and the Kalman filter's steps through that."""
    model = Equations(
        states={
            "x": Variable("0.9 * x + 0.2 * v", std=0.5, noise=0.2),
            "v": Variable("-0.2 * x + 0.9 * v + u", std=0.5, noise=0.3),
        },
        outputs={"y": Output("x", noise=0.5), "z": Output("x - v", noise=0.8)},
        inputs=["u"],
        method="discrete",
    )
    F, B, H = np.array([[0.9, 0.2], [-0.2, 0.9]]), np.eye(2)[:, 1:], np.array([[1, 0], [1, -1.0]])
    random, x = np.random.default_rng(0), np.zeros(2)
    inputs, outputs = lfilter([0.2], [1, -0.5], random.normal(size=(150, 1)), axis=0), []
    for u in inputs:
        outputs.append(H @ x + random.normal(0, [0.5, 0.8]))
        x = F @ x + B @ u + random.normal(0, [0.2, 0.3])
    outputs = np.where(random.random((150, 2)) < 0.1, np.nan, outputs)
    Q, R, P = np.diag([0.2, 0.3]) ** 2, np.diag([0.5, 0.8]) ** 2, 0.5**2 * np.eye(2)
    steps = list(kalman_filter(F, B, 0 * B, H, Q, R, P, inputs, outputs))
    return model, np.hstack([inputs, outputs]), steps


@functools.cache
def shaking():
    return filters.simulate(ShearBuilding([1e5] * 2, [2e7] * 2), RATE, 24, noise=0.05)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@every_case
def test_agrees_with_the_kalman_filter(case):
    model, record, steps = linear_case()
    found = Filter(model, 1, estimator=case.recipe).run(record)
    mean, std, likelihood = (
        np.array([step[name] for step in steps]) for name in ("mean", "std", "log_likelihood")
    )
    assert rms((np.column_stack(list(found.mean.values())) - mean) / std) < case.error
    assert rms(np.column_stack(list(found.std.values())) / std - 1) < case.error
    assert rms(found.log_likelihood - likelihood) < 2 * case.error


@every_case
def test_tracks_a_building_and_resumes_exactly_or_says_why_not(case):
    def tracker():
        return Tracker(BUILDING, RATE, estimator=case.recipe, baseline_s=5)

    if case.refusal:
        with pytest.raises(ValueError, match=case.refusal):
            tracker()
        return
    unbroken, relay = tracker(), tracker()
    assert unbroken.process(shaking()) == []
    for name in ("k1", "k2"):
        assert unbroken.status().parameters[name].mean == pytest.approx(2e7, rel=0.1)
    for block in np.split(shaking(), [77, 333, 1001]):
        saved, relay = relay.save(), tracker()
        relay.restore(saved)
        relay.process(block)
    np.testing.assert_equal(relay.save(), unbroken.save())
