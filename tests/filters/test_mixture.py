import numpy as np
import pytest

from papers import twins
from papers.twins import RATE, K, building
from structwatch.filters import (
    Channel,
    Damage,
    Duffing,
    EstimatorFailed,
    Filter,
    Mixture,
    Particles,
    ShearBuilding,
    Tracker,
    simulate,
    weigh,
)
from structwatch.filters.estimators.mixture.components import tiles

SEEDS = range(3)


def textbook(model, estimator=None):
    sizes = np.diag([state.size**2 for state in model.states])
    noise = {"process_covariance": 1e-5 * sizes, "initial_covariance": 1e-4 * sizes}
    return Filter(model, RATE, estimator=estimator, **noise)


def twin_tracker():
    return Tracker(building([1.3, 0.8]), RATE, estimator=Mixture(), baseline_s=10)


@pytest.mark.parametrize(("count", "dimensions"), [(1, 3), (2, 1), (49, 2), (49, 5), (8, 30)])
def test_tiles_keep_the_prior_s_mean_and_variance(count, dimensions):
    centres, width = tiles(count, dimensions)
    assert centres.shape == (count, dimensions)
    np.testing.assert_allclose(centres.mean(axis=0), 0, atol=1e-12)
    np.testing.assert_allclose(centres.var(axis=0) + width**2, 1)


@pytest.mark.parametrize("seed", SEEDS)
def test_finds_both_twins_where_one_ukf_finds_one(seed):
    assert None not in twins.solutions(twins.run(Mixture(), seed)[0])
    assert twins.solutions(twins.run(None, seed)[0]).count(None) == 1


def test_the_weight_moving_between_twins_raises_nothing():
    record = simulate(building([1, 1]), RATE, 90, seed=2)
    tracker, heaviest, followed = twin_tracker(), set(), []
    alarms = tracker.process(record[:3000])
    for index, block in enumerate(np.split(record[3000:], 6)):
        # No healthy record moves the weight this far, so it is moved in a checkpoint.
        saved = tracker.save()
        saved["engine.log_weights"][saved["engine.followed"]] += 500 * (-1) ** index
        tracker.restore(saved)
        alarms += tracker.process(block)
        status = tracker.status()
        heaviest.add(round(status.modes[0].parameters["k1"] / K))
        followed.append(status.parameters["k1"].mean / K)
    assert (alarms, status.phase, heaviest) == ([], "monitoring", {1, 2})
    assert followed == pytest.approx([round(followed[0])] * 6, rel=0.03)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_loss_in_one_twin_is_one_alarm_that_names_both_storeys(seed):
    record = simulate(building([1, 1]), RATE, 50, damage=[Damage("k1", 35, 0.75 * K)], seed=seed)
    (alarm,) = twin_tracker().process(record)
    assert alarm.kind == "stiffness_loss" and 35 < alarm.start_s < 45
    assert all(words in alarm.message for words in ("cannot tell", "storey1", "storey2"))


def test_particles_on_both_twins_are_judged_on_one():
    estimator = Particles("rbpf", particles=64, filters=12)
    tracker = Tracker(building([1.1, 0.9]), RATE, estimator=estimator, baseline_s=4)
    first, then = np.split(simulate(building([1, 1]), RATE, 24), [int(2 * RATE)])
    assert tracker.process(first) == []
    # Which twin a filter finds is chance, so eight are put on one and four on the other.
    saved, centres = tracker.save(), np.log(K * np.repeat(twins.TWINS, [8 * 64, 4 * 64], axis=0))
    stiffness_rows = slice(4, 6)  # they follow the four marginalised states
    saved["engine.particles"][stiffness_rows] = np.random.default_rng(0).normal(centres.T, 0.03)
    tracker.restore(saved)
    assert tracker.process(then) == []
    status = tracker.status()
    assert {round(mode.parameters["k1"] / K) for mode in status.modes} == {1, 2}
    baseline = [status.parameters[name].baseline / K for name in ("k1", "k2")]
    assert any(baseline == pytest.approx(twin, rel=0.05) for twin in twins.TWINS)


def test_a_failure_leaves_the_mixture_usable():
    record = simulate(building([1, 1]), RATE, 3)
    failed, fresh = (textbook(building([1.3, 0.8], 0.1), Mixture(components=9)) for _ in range(2))
    with pytest.raises(EstimatorFailed):
        failed.run(record * 1e200)
    np.testing.assert_array_equal(failed.run(record).mean["k1"], fresh.run(record).mean["k1"])


def test_refuses_to_tile_what_is_not_estimated():
    with pytest.raises(ValueError, match="drag cannot be tiled"):
        textbook(building([1, 1], 0.1), Mixture(tiled=["drag"]))


def test_a_mismatch_is_answered_with_the_model_that_explains_it():
    model = ShearBuilding([1e5] * 5, [1e8] * 5)
    record = simulate(model, RATE, 35, damage=[Damage("cubic4", 25, 1.2e12)], level=1.0)
    (alarm,) = Tracker(model, RATE, baseline_s=12).process(record)
    assert "A cubic spring in storey4 explains it" in alarm.message
    assert alarm.explanations["cubic spring in storey4"] > 0.99
    assert sum(alarm.explanations.values()) == pytest.approx(1)


@pytest.mark.parametrize("truth", ["linear", "first", "second"])
def test_the_model_that_made_a_record_has_the_evidence(truth):
    springs = {"linear": {}, "first": {1: Duffing(4e10)}, "second": {2: Duffing(4e10)}}
    record = simulate(ShearBuilding([1e5] * 2, [K] * 2, springs=springs[truth]), RATE, 15)
    noise = 0.05 * record.std(axis=0)
    channels = [Channel(f"floor{i}", i, noise=noise[i]) for i in range(3)]
    candidates = {
        name: textbook(ShearBuilding([1e5] * 2, [1.2 * K] * 2, springs=its, channels=channels))
        for name, its in springs.items()
    }
    best, weight = next(iter(weigh(candidates, record).items()))
    assert best == truth and weight > 0.9
