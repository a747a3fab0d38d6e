import numpy as np
import pytest

from structwatch.filters import (
    Ambient,
    Channel,
    Damage,
    Duffing,
    Gaussian,
    Prior,
    ShearBuilding,
    Tracker,
    simulate,
)
from structwatch.filters.estimators.managed_filter import ManagedFilter
from structwatch.filters.tracking.stages import UnsuitableEstimator

RATE = 100
TRUTH = ShearBuilding([1e5] * 3, [1e8] * 3)


def tracker(channels=None, **settings):
    model = ShearBuilding([1e5] * 3, [0.7e8, 1.3e8, 0.9e8], channels=channels)
    return Tracker(model, RATE, baseline_s=10, **settings)


def stiffness(status):
    return [status.parameters[f"k{storey}"].mean for storey in (1, 2, 3)]


@pytest.mark.parametrize("seed", range(3))
def test_results_do_not_depend_on_how_the_samples_are_cut(seed):
    random = np.random.default_rng(seed)
    record = simulate(TRUTH, RATE, 40.13, damage=[Damage("k2", 25, 0.7e8)], seed=seed)
    record[random.random(record.shape) < 0.002] = np.nan
    whole, pieces = tracker(), tracker()
    alarms = whole.process(record)
    cuts = np.sort(random.integers(0, len(record), 400))
    assert [a for block in np.split(record, cuts) for a in pieces.process(block)] == alarms != []
    assert pieces.status() == whole.status()


@pytest.mark.parametrize(
    "channels",
    [
        [Channel("g", 0), Channel("a", 1), Channel("roof", 3)],
        [Channel("g", 0), *(Channel(f"d{i}", i, "drift") for i in (1, 2, 3))],
        [
            Channel("g", 0),
            Channel("v", 1, "velocity"),
            Channel("x", 2, "displacement"),
            Channel("a", 3),
        ],
        [Channel("f", 3, "force"), *(Channel(f"a{i}", i) for i in (1, 2, 3))],
    ],
    ids=["some floors", "drifts", "mixed", "force"],
)
def test_any_sensors_find_the_stiffness_and_a_loss(channels):
    truth = ShearBuilding([1e5] * 3, [1e8] * 3, channels=channels)
    record = simulate(truth, RATE, 45, damage=[Damage("k2", 30, 0.75e8)])
    watcher = tracker(channels)
    assert watcher.process(record[:3000]) == []
    assert stiffness(watcher.status()) == pytest.approx([1e8] * 3, rel=0.03)
    alarms = watcher.process(record[3000:])
    assert [(alarm.kind, alarm.location) for alarm in alarms] == [("stiffness_loss", "storey2")]


def test_a_model_with_nothing_to_estimate_still_has_residuals():
    fixed = {name: Prior(fixed=True) for name in ("k1", "c1")}
    model = ShearBuilding([1.0], [400.0], priors=fixed)
    watcher = Tracker(model, RATE, baseline_s=10)
    alarms = watcher.process(simulate(model, RATE, 60, damage=[Damage("k1", 30, 200.0)]))
    assert watcher.status().parameters == {}
    assert [(alarm.kind, alarm.location) for alarm in alarms] == [("model_mismatch", "storey1")]


@pytest.mark.parametrize("value", [0.0, np.nan, np.inf, 1e30, 9.81])
def test_a_stream_with_no_motion_teaches_nothing(value):
    watcher = tracker()
    watcher.process(np.full((2000, 4), value))
    status = watcher.status()
    assert stiffness(status) == pytest.approx([0.7e8, 1.3e8, 0.9e8])
    assert (status.phase, status.restarts) == ("learning", 0)


def test_a_breakdown_raises_an_alarm_and_restarts_from_the_last_good_estimate(monkeypatch):
    record, watcher = simulate(TRUTH, RATE, 45), tracker()
    watcher.process(record[:2510])
    advance = ManagedFilter.advance

    def poisoned(self, *arguments):
        self.belief.mean[:] = np.nan
        return advance(self, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(ManagedFilter, "advance", poisoned)
        (raised,) = watcher.process(record[2510:2520])
    assert (raised.kind, raised.start_s) == ("estimator_failed", 25.1)
    assert stiffness(watcher.status()) == pytest.approx([1e8] * 3, rel=0.02)
    (cleared,) = watcher.process(record[2520:])
    assert cleared.kind == "estimator_failed"
    assert cleared.end_s is not None
    assert watcher.status().restarts == 1


def test_wild_samples_never_give_a_nan():
    random, watcher = np.random.default_rng(0), tracker()
    for _ in range(40):
        watcher.process(random.standard_cauchy((100, 4)) * 10.0 ** random.uniform(-12, 5, 4))
        status = watcher.status()
        assert np.isfinite([(each.mean, each.std) for each in status.parameters.values()]).all()
        assert np.isfinite(status.frequencies_hz).all()


def test_refuses_samples_of_the_wrong_shape():
    with pytest.raises(ValueError, match="4 columns"):
        tracker().process(np.zeros((10, 3)))


@pytest.mark.parametrize(
    ("options", "estimator", "is_to_blame"),
    [
        ({}, Ambient(), True),
        ({"channels": [Channel("top", 1)]}, Gaussian(), True),
        ({"springs": {1: Duffing(1)}}, Gaussian("kf"), True),
        ({"springs": {1: Duffing(1)}, "channels": [Channel("top", 1)]}, None, False),
    ],
)
def test_a_refusal_blames_the_estimator_only_if_one_was_asked_for(options, estimator, is_to_blame):
    with pytest.raises(ValueError, match="needs a") as refusal:
        Tracker(ShearBuilding([1], [100], **options), RATE, estimator=estimator)
    assert isinstance(refusal.value, UnsuitableEstimator) == is_to_blame
