import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

from structwatch.filters import Ambient, Damage, Duffing, Gaussian, ShearBuilding, Tracker, simulate
from structwatch.filters.estimators.ambient.system import StateSpace, steady_covariance
from studies import ambient

TWO_FLOORS = ambient.floors_only([1e5] * 2, [1e8] * 2)


def test_the_steady_covariance_matches_scipy():
    random = np.random.default_rng(0)
    A, H, root = random.normal(size=(5, 5)), random.normal(size=(2, 5)), random.normal(size=(5, 2))
    A *= 0.999 / np.abs(np.linalg.eigvals(A)).max()
    ours = steady_covariance(StateSpace(A[None], H[None], (root @ root.T)[None], np.eye(2)[None]))
    np.testing.assert_allclose(ours[0], solve_discrete_are(A.T, H.T, root @ root.T, np.eye(2)))


def test_wind_alone_gives_the_stiffness_and_places_a_loss():
    error, delay, in_stds, _ = ambient.loss("wind", 1000)
    assert error < 0.05
    assert delay <= 60
    assert np.abs(in_stds).max() < 1.96


def test_a_wrong_gain_on_the_shake_table_is_not_damage(shared_data):
    assert ambient.shake_table_again(shared_data, gain=1.5) == [("sensor_fault", "floor3")]


def test_a_sensor_that_reads_half_is_never_damage_and_once_named_stays_out_until_it_recovers():
    """The learnt loads hide the fault altogether in about a third of the buildings."""
    faults = [ambient.wrong_gains("wind", seed, gains=[0.5])[0] for seed in range(4)]
    named = [fault for fault in faults if fault.kinds]
    assert any(fault.delay <= 10 for fault in named)
    assert all(fault.kinds == {"sensor_fault"} and fault.cleared for fault in named)


def test_a_stronger_load_is_not_damage():
    assert ambient.tenfold("white", 1000) == []


def test_the_shake_table_needs_no_ground_channel(shared_data):
    frequencies, alarms = ambient.shake_table(shared_data)
    assert (frequencies, alarms) == (pytest.approx([3.63, 11.1, 16.6], rel=0.07), [])


def test_follows_a_moving_support_up_and_down(shared_data):
    assert ambient.dropbear(shared_data) == pytest.approx(ambient.DROPBEAR_HZ, abs=2)


def test_neither_cuts_nor_checkpoints_change_anything():
    record = simulate(TWO_FLOORS, 100, 70, damage=[Damage("k2", 50, 0.6e8)])
    record[np.random.default_rng(0).random(record.shape) < 0.002] = np.nan
    whole, relay, alarms = Tracker(TWO_FLOORS, 100, baseline_s=15), None, []
    expected = whole.process(record)
    for block in np.split(record, np.sort(np.random.default_rng(1).integers(0, 7000, 40))):
        saved, relay = relay and relay.save(), Tracker(TWO_FLOORS, 100, baseline_s=15)
        if saved:
            relay.restore(saved)
        alarms += relay.process(block)
    assert [alarm.location for alarm in expected] == ["storey2"]
    assert (alarms, relay.status()) == (expected, whole.status())


@pytest.mark.parametrize("noise", [0.0, 1e-3])
def test_stillness_teaches_nothing(noise):
    tracker = Tracker(TWO_FLOORS, 100, baseline_s=5)
    assert tracker.process(noise * np.random.default_rng(0).standard_normal((4000, 2))) == []
    assert tracker.status().baseline_progress == 0
    assert tracker.status().parameters["k1"].mean == pytest.approx(1e8, rel=0.2)


@pytest.mark.parametrize(
    ("model", "estimator", "complaint"),
    [
        (ShearBuilding([1], [100]), Ambient(), "no input channel"),
        (ambient.floors_only([1], [100], springs={1: Duffing(1)}), None, "linear"),
        (TWO_FLOORS, Ambient(band_hz=1), "above the first"),
        (TWO_FLOORS, Gaussian(), "measured input"),
    ],
)
def test_refusals_say_why(model, estimator, complaint):
    with pytest.raises(ValueError, match=complaint):
        Tracker(model, 100, estimator=estimator)
