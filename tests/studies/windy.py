"""Random towers in a wind whose spectrum is stated, from the product's own simulator."""

from dataclasses import replace

import numpy as np

from structwatch.filters import (
    BoucWen,
    Channel,
    Damage,
    Duffing,
    ShearBuilding,
    Tracker,
    Wind,
    Windswept,
    simulate,
)
from studies.faults import GAIN_FAULT_S, GAINS, RECOVERY_S, gain_faults
from studies.sites import delay_of_only_alarm, in_stds

RATE, CHANGE_S = 50, 200
CASES = {
    "accelerometers": ("acceleration", None),
    "displacements": ("displacement", None),
    "cubic storey": ("acceleration", Duffing(2e10)),
    "hysteretic storey": ("acceleration", BoucWen(2e3, 1e3)),
}


class Tower:
    def __init__(self, case, seed):
        random, (quantity, spring) = np.random.default_rng(seed), CASES[case]
        n = int(random.integers(2, 5))
        mass, damping_ratio = np.full(n, random.uniform(3e4, 6e4)), random.uniform(0.01, 0.04)
        taper = np.linspace(1, 0.7, n) * random.uniform(0.9, 1.1, n)
        self.stiffness = mass * random.uniform(200, 400) * taper
        channels = [Channel(f"floor{floor}", floor, quantity) for floor in range(1, n + 1)]
        stated = Wind(
            speed_m_s=random.uniform(15, 25),
            roughness_m=0.1,
            floor_heights_m=[6.0 * floor for floor in range(1, n + 1)],
            drag_areas_m2=[80] * n,
        )

        def model(stiffness, wind):
            options = {"springs": spring and {1: spring}, "channels": channels}
            return Windswept(ShearBuilding(mass, stiffness, damping_ratio, **options), wind, RATE)

        real = replace(stated, speed_m_s=stated.speed_m_s * random.uniform(0.85, 1.15))
        self._truth, self._seed = model(self.stiffness, real), seed
        guessed = model(self.stiffness * random.uniform(0.75, 1.25, n), stated)
        self.tracker, self.storey = Tracker(guessed, RATE, baseline_s=90), int(random.integers(n))

    def record(self, seconds_after, damage=()):
        """The samples before and after the change."""
        whole = simulate(
            self._truth, RATE, CHANGE_S + seconds_after, damage=damage, seed=self._seed
        )
        return np.split(whole, [CHANGE_S * RATE])


def loss(case, seed):
    """The healthy errors in standard deviations, the right alarm's delay, and the kinds raised."""
    tower = Tower(case, seed)
    number, weakened = tower.storey + 1, 0.8 * tower.stiffness[tower.storey]
    before, after = tower.record(100, [Damage(f"k{number}", CHANGE_S, weakened)])
    alarms = tower.tracker.process(before)
    errors = in_stds(tower.tracker.status(), tower.stiffness)
    alarms += tower.tracker.process(after)
    delay = delay_of_only_alarm(alarms, "stiffness_loss", f"storey{number}", CHANGE_S)
    return errors, delay, {alarm.kind for alarm in alarms}


def wrong_gains(case, seed, gains=GAINS):
    tower = Tower(case, seed)
    before, after = tower.record(GAIN_FAULT_S + RECOVERY_S)
    return gain_faults(tower.tracker, before, after, tower.storey, RATE, gains)


def healthy(case, seed):
    """The alarms of ten minutes in which nothing happens."""
    tower = Tower(case, seed)
    return tower.tracker.process(np.vstack(tower.record(600 - CHANGE_S)))
