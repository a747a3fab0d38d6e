"""Deterioration laws and samplers, against integration and exact posteriors."""

import numpy as np
import pytest
from scipy import integrate, stats

from papers import corrosion, crack_growth
from structwatch.filters.deterioration import (
    Corrosion,
    CrackGrowth,
    Exponential,
    Expression,
    Lognormal,
    Noise,
    Normal,
    Prognosis,
    Uniform,
)
from structwatch.filters.deterioration.mixture import GaussianMixture

METHODS = ["pfgm", "tpfgm", "ibis", "tibis", "smc"]
AGES = np.arange(1.0, 11)
THICKNESSES = 10 - 0.3 * AGES + np.random.default_rng(1).normal(0, 0.2, 10)


def thinning(**settings):
    law = Expression("t0 - rate * age", {"t0": 10.0, "rate": Normal(0.2, 0.2)}, falling=True)
    return Prognosis(law, Noise(0.2, relative=False), limit=5, particles=2000, **settings)


def test_priors_have_their_moments_and_correlation():
    priors = {"a": Normal(3, 2), "b": Lognormal(2, 1), "c": Uniform(1, 4), "d": Exponential(2)}
    law = Expression("a + b + c + d", priors, correlations={("a", "b"): -0.7})
    prognosis = Prognosis(law, Noise(1), limit=1, particles=100_000)
    expected = [(3, 2), (2, 1), (2.5, 0.75**0.5), (2, 2)]
    np.testing.assert_allclose(list(prognosis.parameters().values()), expected, rtol=0.02)
    draws, _ = prognosis.samples()
    assert np.corrcoef(draws["a"], np.log(draws["b"]))[0, 1] == pytest.approx(-0.7, abs=0.01)


@pytest.mark.parametrize("m", [1.5, 2.0, 3.5])
def test_a_crack_obeys_the_differential_equation(m):
    law = CrackGrowth(a0=Normal(2, 1), dS=5, lnC=-12, m=m)
    values = law.prior.values(np.zeros((1, 1)))
    cycles, _ = integrate.quad(lambda a: np.exp(12) / (5 * np.sqrt(np.pi * a)) ** m, 2, 9)
    assert law.age_at(values, 9) == pytest.approx(cycles)
    assert law.worst(values, cycles) == pytest.approx(9)
    assert law.age_at(values, 1) == 0
    assert m <= 2 or law.worst(values, 100 * cycles) == np.inf


def test_corrosion_reaches_its_limit_at_the_worst_place():
    member = {"length": 4, "elements": 5, "correlation_length": 2, "positions": [0, 4]}
    law = Corrosion(A=Lognormal(0.8, 0.2), B=0.5, **member)
    values = law.prior.values(np.random.default_rng(0).normal(size=(1, 5)))
    assert law.worst(values, law.age_at(values, 3)[0]) == pytest.approx(3)
    np.testing.assert_allclose(law.at_sensors(values, 4), [2 * values["A1"], 2 * values["A5"]])


@pytest.mark.parametrize(
    ("method", "move"), [*((method, "imh") for method in METHODS), ("tibis", "pcn"), ("smc", "pcn")]
)
def test_every_method_finds_an_exact_posterior_and_its_life(method, move):
    prognosis = thinning(method=method, move=move)
    for age, thickness in zip(AGES, THICKNESSES, strict=True):
        prognosis.observe(age, [thickness])
    std = 0.2 / np.sqrt(1 + AGES @ AGES)
    rate = stats.norm((0.2 + AGES @ (10 - THICKNESSES)) / (1 + AGES @ AGES), std)
    evidence = stats.multivariate_normal(
        10 - 0.2 * AGES, 0.04 * (np.outer(AGES, AGES) + np.eye(10))
    )
    assert prognosis.parameters()["rate"] == pytest.approx((rate.mean(), std), abs=0.2 * std)
    assert prognosis.log_evidence == pytest.approx(evidence.logpdf(THICKNESSES), abs=0.3)
    rates = rate.ppf([0.95, 0.5, 0.05])
    assert prognosis.remaining_life(10) == pytest.approx(5 / rates - 10, abs=0.2)
    assert prognosis.forecast([20])[0] == pytest.approx(10 - 20 * rates, abs=0.08)
    assert prognosis.probability_of_passing(5 / rates[1]) == pytest.approx(0.5, abs=0.08)


def test_a_life_may_be_over_or_endless():
    assert thinning().remaining_life(1000, [0.05, 0.95]).tolist() == [0, np.inf]


@pytest.mark.parametrize("method", METHODS)
def test_questions_and_missing_readings_change_nothing(method):
    asked, quiet = thinning(method=method), thinning(method=method)
    for age, thickness in zip(AGES[:4], THICKNESSES, strict=False):
        asked.observe(age, [thickness])
        asked.observe(age, [np.nan])
        asked.remaining_life(age)
        quiet.observe(age, [thickness])
    assert asked.parameters() == quiet.parameters()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("age", "readings", "complaint"),
    [
        (-1, [1], "age must"),
        (1, [1, 2], "one reading a sensor"),
        (1, [0], "above 0"),
        (1, [np.inf], "finite"),
        (0, [1], "cannot give"),
    ],
)
def test_a_refused_reading_leaves_no_trace(method, age, readings, complaint):
    law = Expression("rate * age", {"rate": Lognormal(1, 1)})
    troubled, clean = (
        Prognosis(law, Noise(0.1), limit=9, method=method, particles=100) for _ in "ab"
    )
    with pytest.raises(ValueError, match=complaint):
        troubled.observe(age, readings)
    troubled.observe(2, [3])
    clean.observe(2, [3])
    assert troubled.parameters() == clean.parameters()


@pytest.mark.parametrize("method", METHODS)
def test_a_wild_reading_leaves_finite_results(method):
    prognosis = thinning(method=method)
    prognosis.observe(1, [1e6])
    assert np.isfinite([*prognosis.parameters()["rate"], prognosis.log_evidence]).all()


def test_a_mixture_follows_the_weights_to_two_modes():
    rng = np.random.default_rng(0)
    points = rng.uniform(-4, 4, (4000, 1))
    weights = 0.8 * stats.norm(-2, 0.3).pdf(points[:, 0]) + 0.2 * stats.norm(2, 0.3).pdf(
        points[:, 0]
    )
    draws = GaussianMixture.fit(points, weights / weights.sum(), rng).draw(4000, rng)
    assert np.mean(draws > 0) == pytest.approx(0.2, abs=0.04)
    assert np.mean(np.abs(draws) < 0.8) < 0.01


def test_pcn_matches_the_kalman_filter_on_a_random_field():
    error, spread, evidence = corrosion.compare(15, 4, method="smc", move="pcn")
    assert error < 0.1
    assert spread == pytest.approx(1, abs=0.05)
    assert abs(evidence) < 1


def test_the_example_matches_the_authors_reference(shared_data):
    errors, _ = crack_growth.follow(every=10, particles=3000, burn_in=1)
    assert (errors.max(axis=0) < [0.25, 0.15, 0.5]).all()
