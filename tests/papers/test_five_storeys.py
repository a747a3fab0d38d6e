"""Olivier 2017, section 1.2. It gives no values, so these are ours, with 10% noise."""

import numpy as np
import pytest

from structwatch.filters import BoucWen, Damage, ShearBuilding, Tracker, simulate

RATE, DAMAGE_S, SEEDS = 100, 25.0, range(20)


def alarms(mass, k, guess_error, seed, **damage):
    truth = ShearBuilding([mass] * 5, [k] * 5, springs={1: BoucWen(2000, 1000)})
    guesses = k * (1 + np.random.default_rng(seed).uniform(-guess_error, guess_error, 5))
    model = ShearBuilding([mass] * 5, guesses, 0.03, springs={1: BoucWen(1500, 1400)})
    changes = [Damage(name, DAMAGE_S, value) for name, value in damage.items()]
    record = simulate(truth, RATE, 45, damage=changes, noise=0.1, level=1.0, seed=seed)
    return Tracker(model, RATE, baseline_s=12).process(record)


@pytest.mark.parametrize(
    ("mass", "k", "guess_error"), [(1.0, 800.0, 0.2), (1e5, 1e8, 0.45)], ids=["unit", "real"]
)
class TestTheThreeConditions:
    def test_healthy_raises_nothing(self, mass, k, guess_error):
        for seed in SEEDS:
            assert alarms(mass, k, guess_error, seed) == [], seed

    def test_a_loss_of_a_fifth_is_placed_within_ten_seconds(self, mass, k, guess_error):
        for seed in SEEDS:
            (alarm,) = alarms(mass, k, guess_error, seed, k4=0.8 * k)
            assert (alarm.kind, alarm.location) == ("stiffness_loss", "storey4"), seed
            assert DAMAGE_S < alarm.start_s <= DAMAGE_S + 10, seed

    def test_a_new_duffing_spring_is_a_mismatch_in_its_storey(self, mass, k, guess_error):
        # It adds 30% to the storey's force at 5 mm, which is about the RMS drift.
        for seed in SEEDS:
            (alarm,) = alarms(mass, k, guess_error, seed, cubic4=0.3 * k / 0.005**2)
            assert (alarm.kind, alarm.location) == ("model_mismatch", "storey4"), seed
            assert alarm.start_s > DAMAGE_S, seed
