"""Batch fits of a vibration record, against a plain Kalman filter and finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logsumexp, softmax

from structwatch.filters import (
    BoucWen,
    Channel,
    Duffing,
    Equations,
    Output,
    Prior,
    ShearBuilding,
    Variable,
    simulate,
)
from structwatch.filters.batch import fit_record
from structwatch.filters.batch.density import Density
from structwatch.filters.batch.formulas import RecordFormulas
from structwatch.filters.batch.guide import Guide
from structwatch.filters.batch.likelihood import RecordLikelihood
from structwatch.filters.batch.record import prepare
from structwatch.filters.batch.unknowns import Unknowns
from structwatch.filters.estimators.joint import Joint

GUESS = Prior(value=0.5, std=0.3)


def decay(a=GUESS, process_noise=0.2):
    return Equations(
        {"x": Variable("a * x + u", std=1.0, noise=process_noise)},
        {"y": Output("x", 0.3)},
        parameters={"a": a},
        inputs=["u"],
        method="discrete",
    )


def exact_log_likelihood(a, samples):
    x, P, total = 0.0, 1.0, 0.0
    for u, y in samples:
        if not np.isnan(y):
            S = P + 0.3**2
            total = total - 0.5 * ((y - x) ** 2 / S + np.log(2 * np.pi * S))
            x, P = x + P / S * (y - x), P - P**2 / S
        x, P = a * x + u, a**2 * P + 0.2**2
    return total


def record_of(model, samples, bounds=None):
    joint = Joint(model)
    return prepare(joint, Unknowns(joint, bounds or {}), 0.02, samples)


@pytest.fixture(scope="module")
def decaying():
    samples = simulate(decay(0.8), 50, 6, seed=1)
    samples[100:140, 1] = samples[200, 1] = np.nan
    return samples


@pytest.fixture(scope="module")
def yielding():
    """Every kind of spring and of channel."""
    kinds = "acceleration", "velocity", "displacement", "drift", "force"
    model = ShearBuilding(
        [1.0, 2.0],
        [900.0, 600.0],
        springs={1: BoucWen(200.0, 100.0, alpha=0.2), 2: Duffing(1e5)},
        channels=[Channel("ground", 0), *(Channel(kind, 2, kind) for kind in kinds)],
    )
    return record_of(model, simulate(model, 50, 1.28, level=3.0), {"n1": (1.0, 3.0)})


def test_the_likelihood_is_a_kalman_filters_across_gaps(decaying):
    a = np.linspace(0.2, 1.1, 30)
    found = RecordLikelihood(record_of(decay(), decaying))(np.log(a)[:, None])
    assert found == pytest.approx(exact_log_likelihood(a, decaying), abs=1e-3)


@pytest.mark.parametrize("bounds", [None, (0.3, 0.78)])
def test_smc_gives_the_posterior_and_the_evidence_of_a_grid(decaying, bounds):
    a, step = np.linspace(*(bounds or (0.3, 1.2)), 4000, retstep=True)
    variance = np.log1p((GUESS.std / GUESS.value) ** 2)
    lognormal = -0.5 * np.log(a / GUESS.value) ** 2 / variance
    lognormal -= np.log(a * np.sqrt(2 * np.pi * variance))
    joint = exact_log_likelihood(a, decaying) + (-np.log(np.ptp(a)) if bounds else lognormal)
    mean = softmax(joint) @ a
    std = np.sqrt(softmax(joint) @ (a - mean) ** 2)

    found = fit_record(decay(), 50, decaying, bounds=bounds and {"a": bounds})
    assert found.parameters["a"].mean == pytest.approx(mean, abs=0.3 * std)
    assert found.parameters["a"].std == pytest.approx(std, rel=0.25)
    assert found.diagnostics["log_evidence"] == pytest.approx(logsumexp(joint, b=step), abs=0.2)


def test_advi_finds_the_mean_and_stays_below_the_evidence(decaying):
    shares = []
    advi = fit_record(decay(), 50, decaying, method="advi", progress=shares.append)
    smc = fit_record(decay(), 50, decaying)
    a = smc.parameters["a"]
    assert advi.diagnostics["converged"]
    assert advi.parameters["a"].mean == pytest.approx(a.mean, abs=a.std)
    assert -0.3 * len(decaying) < advi.diagnostics["elbo"] - smc.diagnostics["log_evidence"] < 0
    assert shares == sorted(shares) and shares[-1] == 1


@pytest.mark.parametrize("method", ["smc", "advi"])
def test_a_seed_repeats_a_fit_and_another_changes_it(decaying, method):
    first, again, other = (
        fit_record(decay(), 50, decaying, method=method, seed=seed).draws["a"] for seed in (3, 3, 4)
    )
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_the_formulas_of_a_building_are_its_kernels(yielding):
    model, formulas = yielding.joint.model, RecordFormulas(yielding)
    x = np.random.default_rng(0).normal(size=(5, 64)) * yielding.initial_std[:, None] / 10
    batch, inputs = yielding.joint.batch(64), yielding.inputs.T.copy()
    batch.states[:], rest = x, (*model.description, batch.work)
    model.observe(batch.states, batch.values, inputs, batch.outputs, *rest)
    later = np.roll(inputs, -1, axis=1)
    model.propagate(batch.states, batch.values, inputs, later, 0.02, yielding.substeps, *rest)
    assert formulas.observe(x, model.values)[0] == pytest.approx(batch.outputs)
    assert formulas.step(x[:, :-1], model.values)[0] == pytest.approx(batch.states[:, :-1])


def test_the_gradient_of_the_bound_is_its_finite_difference(yielding):
    random, point = np.random.default_rng(0), yielding.unknowns.centre
    x = RecordLikelihood(yielding).run(point[None], yielding.noise, keep=True)[1].path.T
    guide = Guide(Density(yielding), x, point, np.diag(yielding.unknowns.spread**2) / 100)
    phi, eta = 0.1 * random.normal(size=guide.size), random.normal(size=guide.dimensions)
    gradient = guide.bound(phi, eta)[1]
    for index in [*range(0, 3 * x.size, 37), *range(3 * x.size, guide.size)]:
        perturbation = 1e-5 * np.eye(1, guide.size, index)[0]
        change = guide.bound(phi + perturbation, eta)[0] - guide.bound(phi - perturbation, eta)[0]
        assert gradient[index] == pytest.approx(change / 2e-5, rel=1e-4, abs=1e-4)


@pytest.mark.parametrize("method", ["smc", "advi"])
def test_a_building_is_fitted_through_offsets_gaps_and_a_dead_sensor(method):
    channels = [Channel("ground", 0), Channel("roof", 1), Channel("dead", 1)]
    samples = simulate(ShearBuilding([1e5], [1e7], 0.03, channels=channels), 50, 20, seed=2)
    noise = 0.05 * samples[:, 1].std()
    samples += [0.3, 9.8, 0.0]
    samples[:, 2], samples[300:350, 1], samples[500, 0] = 0.1, np.nan, np.nan
    found = fit_record(ShearBuilding([1e5], [1.5e7], channels=channels), 50, samples, method=method)
    # On some records the posterior's own standard deviation is 1%.
    assert found.parameters["k1"].mean == pytest.approx(1e7, rel=0.025)
    assert found.parameters["c1"].mean == pytest.approx(6e4, rel=0.15)
    assert found.diagnostics["noise_roof"] == pytest.approx(noise, rel=0.2)
    assert found.diagnostics["converged"] and "noise_dead" not in found.diagnostics


def test_a_model_that_cannot_explain_the_record_is_called_rough(decaying):
    assert not fit_record(decay(), 50, decaying).diagnostics["rough_model"]
    assert fit_record(decay(), 50, decaying, bounds={"a": (0, 0.1)}).diagnostics["rough_model"]


def test_what_cannot_be_fitted_is_refused_with_the_reason(decaying):
    unloaded = ShearBuilding([1.0], [9.0], channels=[Channel("a", 1), Channel("b", 1)])
    for model, samples, options, reason in [
        (decay(), decaying, {"method": "ibis"}, "smc or advi"),
        (decay(process_noise=0.0), decaying, {"method": "advi"}, "x has none"),
        (decay(replace(GUESS, fixed=True)), decaying, {}, "nothing to fit"),
        (decay(), decaying, {"bounds": {"b": (0, 1)}}, "not among a"),
        (decay(), decaying, {"bounds": {"a": (1, 0)}}, "lower first"),
        (decay(), decaying[:10], {}, "at least 50"),
        (decay(), decaying[:, ::-1], {}, "input u lacks 14%"),
        (decay(), decaying * [1, 0], {}, "no response"),
        (unloaded, decaying, {}, "load to be measured"),
    ]:
        with pytest.raises(ValueError, match=reason):
            fit_record(model, 50, samples, **options)
