import numpy as np
import pytest

from structwatch.filters import Equations, Filter, Output, Particles, Prior, Variable
from structwatch.filters.estimators.peaks import clusters


def decaying(noise=0.5, **parameters):
    state = Variable("a * x", std=1, noise=1)
    parameters = {"a": Prior(value=0.5, std=0.3)} | parameters
    outputs = {"y": Output("x", noise)}
    return Equations({"x": state}, outputs, parameters=parameters, signed=["a"], method="discrete")


def record(samples=300):
    random, x = np.random.default_rng(0), [0.0]
    for _ in range(samples - 1):
        x.append(0.8 * x[-1] + random.normal())
    return random.normal(x, 0.5)[:, None]


def posterior_of_a():
    """Mean and standard deviation, from a Kalman filter at each point of a grid."""
    a = np.linspace(0, 1.2, 600)
    log_density, x, P = -0.5 * ((a - 0.5) / 0.3) ** 2, 0.0, 1.0
    for (y,) in record():
        S = P + 0.25
        log_density -= 0.5 * ((y - x) ** 2 / S + np.log(S))
        x, P = a * (x + P / S * (y - x)), a**2 * P * 0.25 / S + 1
    weights = np.exp(log_density - log_density.max())
    mean = np.average(a, weights=weights)
    return mean, np.sqrt(np.average((a - mean) ** 2, weights=weights))


@pytest.mark.parametrize(
    "recipe",
    [
        Particles("rbpf", roughening=0),
        Particles("rbpf", sampled=["x"], filters=4),
        Particles("storvik", resample_variation=1, filters=6),
        Particles("mpf_ekf2", sampled=["x"], filters=4),
    ],
)
def test_finds_the_exact_posterior_of_a_parameter(recipe):
    found, (mean, std) = Filter(decaying(), 1, estimator=recipe).run(record()), posterior_of_a()
    assert found.mean["a"][-1] == pytest.approx(mean, abs=0.3 * std)
    assert found.std["a"][-1] == pytest.approx(std, rel=0.15)
    assert len(found.modes) == 1


def test_second_order_moments_are_exact_for_a_product():
    found = Filter(decaying(), 1, estimator=Particles("mpf_ekf2")).run([[np.nan], [np.nan]])
    assert found.std["x"][1] ** 2 == pytest.approx(0.5**2 + 0.3**2 + 1)


def test_learns_a_noise_that_was_overstated():
    recipe = Particles("rbpf", noise_drift=0.02)
    found = Filter(decaying(noise=1.2, a=0.8), 1, estimator=recipe).run(record(600))
    assert found.noise["y"] == pytest.approx(0.5, rel=0.3)


def test_the_ekf_proposal_keeps_more_particles_alive():
    def effective_size(proposal):
        recipe = Particles(proposal=proposal, resample_below=1)
        return Filter(decaying(0.05), 1, estimator=recipe).run(record(20)).effective_size

    assert effective_size("ekf") > 5 * effective_size("bootstrap")


def test_roughening_does_not_spread_an_unseen_parameter_beyond_its_prior():
    model = decaying(unseen=Prior(value=1, std=0.1))
    found = Filter(model, 1, estimator=Particles()).run(record())
    assert found.mean["unseen"][-1] == pytest.approx(1, abs=0.2)
    assert found.std["unseen"][-1] < 0.2


@pytest.mark.parametrize("kind", ["pf", "rbpf", "storvik", "mpf_ekf2"])
def test_a_held_parameter_stays_while_the_state_is_followed(kind):
    textbook = Filter(decaying(), 1, estimator=Particles(kind, particles=200))
    textbook._engine.free[:] = 0
    found = textbook.run(record())
    assert np.ptp(found.mean["a"]) < 1e-9
    assert np.corrcoef(found.mean["x"], record()[:, 0])[0, 1] > 0.9


def test_particles_that_leave_the_model_s_domain_die_alone():
    model = Equations({"x": Variable("x", 1, 1)}, {"y": Output("sqrt(x)", 0.1)}, method="discrete")
    found = Filter(model, 1, estimator=Particles()).run([[1.2]] * 5)
    assert found.mean["x"][-1] == pytest.approx(1.44, abs=0.05)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"kind": "rbpf", "sampled": []}, "linear in all that is not sampled"),
        ({"kind": "rbpf", "sampled": ["b"]}, "cannot sample b"),
        ({"kind": "rbpf", "proposal": "ekf"}, "only pf"),
        ({"resample_below": 0.5, "resample_variation": 2}, "not both"),
    ],
)
def test_says_why_it_refuses(options, reason):
    with pytest.raises(ValueError, match=reason):
        Filter(decaying(), 1, estimator=Particles(**options))


def test_clusters_are_found_with_their_weights():
    points = np.random.default_rng(0).normal(0, 0.05, (1000, 2))
    points[:300] += [0.7, -0.7]
    found = clusters(points, np.full(1000, 1e-3), np.zeros((2, 2)), np.ones(2))
    assert [peak.weight for peak in found] == pytest.approx([0.7, 0.3])
    assert found[1].mean == pytest.approx([0.7, -0.7], abs=0.02)
