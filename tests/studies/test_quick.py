"""A few seeds of each study that `make validate` runs at length."""

import numpy as np
import pytest

from studies import damage, faults, measured, week

SEEDS = range(1000, 1004)


@pytest.mark.parametrize("baseline_s", [10, 25, 60])
def test_the_shake_table_is_healthy_and_its_slowed_copy_is_not(shared_data, baseline_s):
    (frequencies, healthy), (_, slowed) = measured.shake_table(shared_data, baseline_s)
    assert frequencies == pytest.approx([3.63, 11.1, 16.6], rel=0.07)
    assert (healthy, slowed) == (set(), {"stiffness_loss"})


@pytest.mark.parametrize(("guess_hz", "baseline_s"), [(3.3, 10), (4.0, 30), (5.2, 60)])
def test_painter_street_softens_only_in_the_large_event(shared_data, guess_hz, baseline_s):
    *small, large = measured.painter_street(shared_data, guess_hz, baseline_s)
    for event in small:
        assert 3.9 < event.status.frequencies_hz[0] < 4.8
        assert not event.kinds
    # The first event may go wholly into the baseline.
    assert all(event.judged_s > 30 for event in small[1:])
    assert large.kinds == {"softening"}


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    ("study", "limit_s"),
    [(damage.large_loss, 3), (damage.small_loss, 30), (damage.cubic_spring, 15)],
)
def test_damage_is_placed_in_time(study, limit_s, seed):
    assert study(seed) <= limit_s


def test_intervals_cover_the_truth_without_being_idle():
    errors = np.abs(np.concatenate([damage.errors_in_stds(seed) for seed in range(1000, 1010)]))
    assert np.mean(errors < 1.96) >= 0.9
    assert np.quantile(errors, 0.95) > 1.96 / 3


@pytest.mark.parametrize("on_ground", [False, True])
@pytest.mark.parametrize("fault", faults.FAULTS)
def test_a_sensor_fault_is_named_and_then_cleared(fault, on_ground):
    delay, cleared = faults.sensor_fault(fault, on_ground, SEEDS[0])
    assert delay <= 10
    assert cleared


def test_a_healthy_day_hurried_into_an_hour_raises_nothing(shared_data):
    alarms, night_drift = week.healthy_days(shared_data, SEEDS[0], days=1, day_s=3600.0)
    assert alarms == []
    assert night_drift < 0.01
