import numpy as np
import pytest

from papers import identifiability as study
from structwatch.filters.identifiability.assessment import assess


def test_the_cubic_term_is_five_times_less_certain_under_weak_shaking():
    strong, weak = study.duffing_strong_and_weak(range(8))
    assert np.median(weak[:, 2] / strong[:, 2]) > 5


def test_the_pendulum_gives_its_ratio_and_nothing_more():
    error, variation = study.pendulum_estimates(seed=0)
    assert error < 0.02
    assert variation > 0.25
    found = assess(study.pendulum(), study.RATE_HZ)
    assert (found.verdict, found.method) == ("unidentifiable", "symbolic")
    assert found.combinations == ("k / m",)
    assert not any(each.learnt for each in found.parameters.values())


def test_two_storeys_watched_from_the_roof_have_one_twin():
    (twin,) = assess(study.watched_from_the_roof([1e3, 1e3]), study.RATE_HZ).twins
    assert (twin["k1"], twin["k2"]) == pytest.approx((2e3, 0.5e3), rel=1e-4)
