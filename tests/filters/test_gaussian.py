import numpy as np
import pytest
from scipy.stats import norm, skewnorm

from papers.non_gaussian import skew_normal
from structwatch.filters import (
    Equations,
    EstimatorFailed,
    Filter,
    Gaussian,
    Mixture,
    Output,
    Prior,
    ShearBuilding,
    Tracker,
    Variable,
)
from structwatch.filters.estimators.kalman.unscented import Unscented

ONE_OF_EACH_ENGINE = [Gaussian("ekf"), Gaussian("enkf"), Gaussian("csn"), Mixture("engm")]


def walk(output, std=1.0, noise=0.0, **more):
    states = {"x": Variable("x", std=std, noise=noise)}
    return Equations(states, {"y": Output(output, noise=0.5)}, method="discrete", **more)


def test_the_default_is_the_fast_engine():
    assert type(Filter(walk("x"), 1, estimator=Gaussian())._engine) is Unscented


@pytest.mark.parametrize("y", [-4.0, 0.3, 3.0])
def test_csn_is_exact_for_one_reading_with_skewed_noise(y):
    x, dx = np.linspace(-10, 10, 4001, retstep=True)
    density = norm.pdf(x) * skewnorm.pdf(y - x, *skew_normal(0.25, -0.9))
    mean = np.average(x, weights=density)
    exact = mean, np.average((x - mean) ** 2, weights=density) ** 0.5, np.log(density.sum() * dx)
    found = Filter(walk("x"), 1, estimator=Gaussian("csn", output_skewness=-0.9)).run([[y]])
    np.testing.assert_allclose(
        np.concatenate([found.mean["x"], found.std["x"], found.log_likelihood]), exact, rtol=1e-4
    )


@pytest.mark.parametrize("kurtosis", [1.8, 3.0, 16.0])
def test_the_square_of_a_noise_has_the_variance_that_its_kurtosis_implies(kurtosis):
    recipe = Gaussian(points="symmetric", noise="augmented", process_kurtosis=kurtosis)
    found = Filter(walk("x**2", std=0.0, noise=1.0), 1, estimator=recipe).run([[np.nan], [2.0]])
    assert found.global_residual[1] == pytest.approx(1 / (kurtosis - 1 + 0.5**2))


def test_engm_reports_both_roots_of_a_square():
    model = walk("a**2", parameters={"a": Prior(value=0.0, std=2.0)})
    modes = Filter(model, 1, estimator=Mixture("engm")).run(np.full((20, 1), 4.0)).modes
    assert sorted(mode.parameters["a"] for mode in modes) == pytest.approx([-2, 2], abs=0.1)


@pytest.mark.parametrize("recipe", ONE_OF_EACH_ENGINE, ids=lambda recipe: recipe.kind)
class TestEachEngine:
    def test_a_held_parameter_keeps_its_mean_and_variance(self, recipe):
        model = walk("x + a", parameters={"a": Prior(value=0.0, std=2.0)})
        held = Filter(model, 1, estimator=recipe)
        held._engine.free[:] = 0.0
        found = held.run(np.ones((20, 1)))
        assert (found.mean["a"][-1], found.std["a"][-1]) == pytest.approx((0.0, 2.0), abs=1e-9)

    def test_goes_on_after_numbers_that_broke(self, recipe):
        broken, sound = (Filter(walk("x", noise=0.1), 1, estimator=recipe) for _ in range(2))
        with pytest.raises(EstimatorFailed):
            broken.run([[1e308], [-1e308], [0.0]])
        record = np.ones((5, 1))
        np.testing.assert_array_equal(broken.run(record).mean["x"], sound.run(record).mean["x"])


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"kind": "pf"}, "kind must be one of"),
        ({"kind": "ekf", "points": "simplex"}, "not an option of ekf"),
        ({"points": "symmetric", "alpha": 0.5}, "alpha is for"),
        ({"alpha": 0.0}, "alpha must lie"),
        ({"process_kurtosis": 9}, "augmented noise"),
        ({"kind": "csn", "output_skewness": 1.5}, "between -1 and 1"),
        ({"kind": "enkf", "members": 50}, "more than 101 members"),
        ({"kind": "ekf2"}, "13123 points"),
    ],
)
def test_says_what_is_wrong_with_a_recipe(options, complaint):
    with pytest.raises(ValueError, match=complaint):
        Tracker(ShearBuilding([1] * 20, [4000] * 20), 100, estimator=Gaussian(**options))
