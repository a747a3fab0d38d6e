import math

import numpy as np
import pytest

from structwatch.filters import (
    BoucWen,
    Channel,
    Duffing,
    EstimatorFailed,
    Filter,
    Prior,
    ShearBuilding,
    simulate,
)
from witnesses.kalman import kalman_filter

RATE = 100.0


def discretised(A, b, substeps):
    """Runge-Kutta on a linear system is the exponential's Taylor polynomial of degree four."""
    n = len(A)
    ramp = np.zeros((n + 2, n + 2))
    ramp[:n, :n], ramp[:n, n], ramp[n, n + 1] = A, b, RATE
    step = sum(
        np.linalg.matrix_power(ramp / RATE / substeps, k) / math.factorial(k) for k in range(5)
    )
    whole = np.linalg.matrix_power(step, substeps)
    level, slope = whole[:n, n : n + 1], whole[:n, n + 1 :]
    return whole[:n, :n], level - slope, slope


@pytest.mark.parametrize("seed", range(5))
def test_equals_the_kalman_filter_on_a_linear_system(seed):
    random = np.random.default_rng(seed)
    n = seed + 1
    mass, k, c = random.uniform(1, 2, n), random.uniform(500, 900, n), random.uniform(1, 3, n)
    noise = random.uniform(0.02, 0.1, n)
    priors = {f"k{i + 1}": Prior(fixed=True) for i in range(n)}
    priors |= {f"c{i + 1}": Prior(value=c[i], fixed=True) for i in range(n)}
    priors["drag"] = Prior(value=0, fixed=True)
    channels = [Channel("g", 0), *(Channel(f"a{i}", i + 1, noise=noise[i]) for i in range(n))]
    model = ShearBuilding(mass, k, channels=channels, priors=priors)
    record = simulate(model, RATE, 3, seed=seed)
    record[:, 1:][random.random((300, n)) < 0.1] = np.nan
    root = random.normal(size=(2 * n, 2 * n)) * 1e-4
    Q, P = root @ root.T, np.eye(2 * n) * 1e-4

    found = Filter(model, RATE, process_covariance=Q, initial_covariance=P).run(record)

    difference = np.eye(n) - np.eye(n, k=-1)
    H = -np.hstack([difference.T * k, difference.T * c]) / mass[:, None]
    A = np.vstack([np.eye(n, 2 * n, k=n), difference @ H])
    system = discretised(A, -np.eye(2 * n)[n], model.substeps(1 / RATE))
    steps = list(kalman_filter(*system, H, Q, np.diag(noise**2), P, record[:, :1], record[:, 1:]))
    ours = {
        "mean": np.column_stack(list(found.mean.values())),
        "std": np.column_stack(list(found.std.values())),
        "global": found.global_residual,
        "local": np.column_stack(list(found.local_residuals.values())),
        "log_likelihood": found.log_likelihood,
    }
    for name, values in ours.items():
        exact = np.array([step[name] for step in steps])
        scale = np.nanmax(np.abs(exact), axis=0)
        np.testing.assert_allclose(values / scale, exact / scale, rtol=0, atol=1e-9, err_msg=name)


def textbook_filter(truth, record, stiffness, springs=None):
    channels = [
        Channel(channel.name, channel.floor, channel.quantity, 0.05 * std)
        for channel, std in zip(truth.channels, record.std(axis=0), strict=True)
    ]
    model = ShearBuilding([1e5] * len(stiffness), stiffness, springs=springs, channels=channels)
    sizes = np.diag([state.size**2 for state in model.states])
    return Filter(model, RATE, process_covariance=1e-5 * sizes, initial_covariance=1e-4 * sizes)


@pytest.mark.parametrize(
    ("true_spring", "guess", "expected"),
    [
        (Duffing(2e11), Duffing(1e11), {"cubic1": 2e11}),
        (Duffing(-2e10), Duffing(-1.2e10), {"cubic1": -2e10}),
        (BoucWen(8000, 4000), BoucWen(3000, 2000, n=1.6), {"n1": 2.0}),
    ],
)
def test_finds_nonlinear_springs(true_spring, guess, expected):
    truth = ShearBuilding([1e5] * 2, [1e8] * 2, springs={1: true_spring})
    record = simulate(truth, RATE, 60, level=1.0)
    found = textbook_filter(truth, record, [0.7e8, 1.3e8], {1: guess}).run(record)
    for name, value in expected.items():
        assert found.mean[name][-1] == pytest.approx(value, rel=0.15)
    assert found.mean["k1"][-1] == pytest.approx(1e8, rel=0.02)


def test_a_failure_is_raised_and_leaves_the_filter_usable():
    truth = ShearBuilding([1e5], [1e8])
    record = simulate(truth, RATE, 10)
    ukf, twin = (textbook_filter(truth, record, [1.2e8]) for _ in range(2))
    with pytest.raises(EstimatorFailed, match="sample"):
        ukf.run(record * 1e200)
    np.testing.assert_array_equal(ukf.run(record).mean["k1"], twin.run(record).mean["k1"])


@pytest.mark.parametrize(
    ("covariance", "complaint"),
    [(np.eye(3), "2 by 2"), ([[1, 2], [2, 1]], "semi-definite"), ([[1, 0], [1, 1]], "symmetric")],
)
def test_refuses_what_is_no_covariance(covariance, complaint):
    model = ShearBuilding([1], [100], channels=[Channel("g", 0), Channel("a", 1, noise=0.1)])
    with pytest.raises(ValueError, match=complaint):
        Filter(model, RATE, process_covariance=covariance, initial_covariance=np.eye(2))
