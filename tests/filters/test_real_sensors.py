"""Converters that round, noise that is not white, and sensors that are wrong from the start."""

import numpy as np
import pytest
from scipy import signal

from structwatch.filters import Damage, ShearBuilding, Tracker, simulate
from studies.sites import raised
from witnesses import records

TRUTH = ShearBuilding([1.0] * 3, [1800.0] * 3)


def watch(record, rate=100, model=TRUTH, baseline_s=15):
    tracker = Tracker(model, rate, baseline_s=baseline_s)
    alarms = [(alarm.kind, alarm.location) for alarm in raised(tracker.process(record))]
    return alarms, tracker.status()


@pytest.mark.parametrize("rate", [100, 500])
def test_rounding_at_smooth_peaks_is_not_clipping(rate):
    record = simulate(TRUTH, rate, 40, level=0.01, noise=0.005)
    alarms, status = watch(np.round(record / 6e-4) * 6e-4, rate)
    assert (alarms, status.phase) == ([], "monitoring")


def shaken_then_still():
    ground = simulate(TRUTH, 100, 40, level=0.05, noise=0)[:, :1]
    return simulate(TRUTH, 100, 120, inputs=ground, noise=0)


@pytest.mark.parametrize("corner_hz", [25, 15])
def test_noise_behind_an_anti_alias_filter_is_not_motion(corner_hz):
    white = np.random.default_rng(0).standard_normal((12000, 4))
    noise = signal.sosfilt(signal.butter(8, corner_hz, fs=100, output="sos"), white, axis=0)
    alarms, status = watch(shaken_then_still() + 0.007 * noise / noise.std())
    assert (alarms, status.phase) == ([], "quiet")


def test_a_converter_that_reads_zero_in_stillness_is_not_stuck():
    assert watch(np.round(shaken_then_still() / 0.01) * 0.01)[0] == []


def test_floors_that_clip_still_place_a_loss():
    record = simulate(TRUTH, 100, 40, damage=[Damage("k2", 32, 1350.0)], noise=0.02)
    rail = 1.8 * record[:, 1:].std(axis=0)
    record[2500:, 1:] = record[2500:, 1:].clip(-rail, rail)
    assert [alarm for alarm in watch(record)[0] if alarm[0] != "sensor_fault"] == [
        ("stiffness_loss", "storey2")
    ]


def test_a_change_of_damping_alone_raises_nothing():
    tall = ShearBuilding([1.0] * 6, [1500.0] * 6, 0.01)
    changes = [Damage(each.name, 30, 3 * each.value) for each in tall.parameters[6:12]]
    alarms, status = watch(simulate(tall, 100, 60, damage=changes, noise=0.03), model=tall)
    assert (alarms, status.verdict) == ([], "no_damage")
    assert status.judged_s > 25


def test_no_baseline_is_learnt_without_the_ground():
    record = simulate(TRUTH, 100, 75, damage=[Damage("k1", 68, 1350.0)])
    record[:3000, 0] = np.nan
    assert watch(record)[0] == [("sensor_fault", "ground"), ("stiffness_loss", "storey1")]


def test_damage_beside_a_distrusted_ground_does_not_keep_it_out():
    record = simulate(TRUTH, 100, 70, damage=[Damage("k1", 38, 1260.0)])
    record[3000:4500, 0] *= 2
    alarms, status = watch(record)
    assert alarms == [("sensor_fault", "ground"), ("stiffness_loss", "storey1")]
    assert status.sensors["ground"].in_use


@pytest.mark.parametrize("floor", [1, 2, 3])
def test_a_floor_reversed_from_the_start_is_not_taken_for_healthy(floor):
    alarms, status = watch(simulate(TRUTH, 100, 50, seed=floor) * (1 - 2 * np.eye(4)[floor]))
    assert (alarms, status.phase) == ([("sensor_fault", f"floor{floor}")], "monitoring")


def test_guesses_that_are_all_thirty_times_too_stiff_still_converge():
    alarms, status = watch(simulate(TRUTH, 100, 30), model=ShearBuilding([1.0] * 3, [6e4] * 3))
    assert (alarms, status.parameters["k2"].baseline) == ([], pytest.approx(1800, rel=0.03))


def test_a_fit_that_no_building_could_have_is_reported():
    treacle = ShearBuilding([1.0] * 3, [1800.0] * 3, 0.95)
    alarms, status = watch(simulate(treacle, 100, 60, noise=0.01))
    assert (alarms[0], status.phase) == (("model_mismatch", ""), "learning")


@pytest.mark.parametrize("column", range(4))
def test_the_shake_table_can_lose_any_sensor(shared_data, column):
    record = np.tile(records.shake_table(shared_data), (2, 1))
    record[len(record) // 2 :, column] = np.nan
    alarms, _ = watch(record, 120, ShearBuilding([1.0] * 3, [2000.0] * 3, 0.01), baseline_s=25)
    assert [kind for kind, _ in alarms] == ["sensor_fault"]
