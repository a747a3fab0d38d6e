import io

import numpy as np
import pytest

from structwatch.filters import BoucWen, Damage, ShearBuilding, Tracker, simulate

MODEL = ShearBuilding([1e5] * 3, [1e8] * 3, springs={1: BoucWen(500, 200)})


def tracker(model=MODEL, rate=100, **settings):
    return Tracker(model, rate, **{"baseline_s": 8, "drift_limit_m": 0.012} | settings)


def through_a_file(arrays):
    file = io.BytesIO()
    np.savez(file, **arrays)
    file.seek(0)
    return np.load(file, allow_pickle=False)


@pytest.fixture(scope="module")
def eventful():
    ground = np.random.default_rng(0).normal(0, 0.3, (7500, 1))
    ground[2800:3300] *= 12
    damage = [Damage("k2", 30, 0.7e8), Damage("cubic3", 60, 2e13)]
    record = simulate(MODEL, 100, 75, damage=damage, inputs=ground, noise=0.02)
    record[2000:2300, 1] = np.nan
    record[4400:4900, 3] *= -1
    return record


def test_restoring_at_any_sample_changes_nothing(eventful):
    temperature = np.linspace(5, 9, len(eventful))
    unbroken, relay, alarms = tracker(), tracker(), []
    expected = unbroken.process(eventful, temperature_c=temperature)
    cuts = np.sort(np.random.default_rng(1).integers(0, len(eventful), 150))
    for block, readings in zip(np.split(eventful, cuts), np.split(temperature, cuts), strict=True):
        alarms += relay.process(block, temperature_c=readings)
        saved, relay = through_a_file(relay.save()), tracker()
        relay.restore(saved)
    assert len({alarm.kind for alarm in expected}) == 4
    assert unbroken.status().events
    assert (alarms, relay.status()) == (expected, unbroken.status())
    np.testing.assert_equal(relay.save(), unbroken.save())


@pytest.mark.parametrize(
    ("other", "spoil", "complaint"),
    [
        ({"model": ShearBuilding([1e5] * 3, [1e8] * 3)}, {}, "other parameters"),
        ({"rate": 200}, {}, "sample rate"),
        ({}, {"records": np.frombuffer(b'{"format": 99}', np.uint8)}, "newer"),
        ({}, {"records": np.frombuffer(b"\xff{", np.uint8)}, "damaged"),
    ],
)
def test_a_checkpoint_that_does_not_fit_is_refused(eventful, other, spoil, complaint):
    saved, refusing = tracker(), tracker(**other)
    saved.process(eventful[:500])
    with pytest.raises(ValueError, match=complaint):
        refusing.restore(saved.save() | spoil)
    assert refusing.status().samples == 0


def test_a_longer_baseline_setting_does_not_reopen_a_learnt_baseline(eventful):
    saved, restored = tracker(), tracker(baseline_s=500)
    saved.process(eventful[:1900])
    restored.restore(saved.save())
    assert restored.status().phase == "monitoring"


def test_relearning_clears_the_alarm_and_watches_from_the_new_state():
    damage = [Damage("k2", 20, 0.7e8), Damage("k2", 50, 0.55e8)]
    record, watcher = simulate(MODEL, 100, 60, damage=damage), tracker(drift_limit_m=None)
    (raised,) = watcher.process(record[:3000])
    (cleared,) = watcher.relearn_baseline()
    assert (cleared.start_s, cleared.end_s) == (raised.start_s, 30.0)
    assert watcher.process(record[3000:5000]) == []
    assert watcher.status().parameters["k2"].baseline == pytest.approx(0.7e8, rel=0.02)
    assert [alarm.location for alarm in watcher.process(record[5000:])] == ["storey2"]
