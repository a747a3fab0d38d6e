"""Random buildings, each with its own sensors, shaking and wrong first guesses."""

import numpy as np

from structwatch.filters import ShearBuilding, Tracker
from witnesses.building import Building, ground_motion

BASELINE_S = 30.0
CHANGE_S = 50.0


class Site:
    def __init__(self, seed, storeys=None):
        self.random = random = np.random.default_rng(seed)
        self.storeys = n = storeys or int(random.integers(3, 11))
        self.rate = int(random.choice([100, 200]))
        self.mass = random.uniform(1e5, 4e5) * random.uniform(0.8, 1.2, n)
        taper = np.linspace(1, random.uniform(0.5, 1), n) * random.uniform(0.9, 1.1, n)
        self.stiffness = self.mass.mean() * random.uniform(800, 2500) * taper
        self.damping_ratio = random.uniform(0.01, 0.05)
        self.guesses = self.stiffness * random.uniform(0.6, 1.4, n)
        self.noise = random.uniform(0.03, 0.10)
        self.offsets = random.uniform(-0.2, 0.2, n + 1)
        self.shaking = str(random.choice(["white", "band", "soil"]))
        self.level = 10 ** random.uniform(-1.3, 0)
        self.storey = int(random.integers(n))
        """The one to damage, counting from 0."""

    def building(self):
        return Building(self.mass, self.stiffness, self.damping_ratio, self.rate)

    def tracker(self, channels=None, **settings):
        model = ShearBuilding(self.mass, self.guesses, channels=channels)
        return Tracker(model, self.rate, **{"baseline_s": BASELINE_S} | settings)

    def record(self, seconds_after, loss=0.0, cubic_share=0.0):
        """Damage comes at `CHANGE_S`. `cubic_share` is of the force at the healthy RMS drift."""
        seconds = CHANGE_S + seconds_after
        ground = self.level * ground_motion(self.shaking, seconds, self.rate, self.random)
        clean, drifts = self.building().respond(ground)
        spread = clean.std(axis=0)
        if loss or cubic_share:
            struck = np.zeros(drifts.shape)
            struck[round(CHANGE_S * self.rate) :, self.storey] = 1
            cubic = cubic_share * self.stiffness / drifts.var(axis=0) * struck
            clean, _ = self.building().respond(ground, 1 - loss * struck, cubic)
        return clean + self.noise * spread * self.random.standard_normal(clean.shape) + self.offsets


def raised(alarms):
    return [alarm for alarm in alarms if alarm.end_s is None]


def delay_of_only_alarm(alarms, kind, location, change_s=CHANGE_S):
    """Seconds from the change to the alarm; infinite unless it is the only one, and right."""
    alarms = raised(alarms)
    if [(alarm.kind, alarm.location) for alarm in alarms] != [(kind, location)]:
        return np.inf
    return alarms[0].start_s - change_s if alarms[0].start_s > change_s else np.inf


def in_stds(status, stiffness):
    """Each storey's error, in units of its reported standard deviation."""
    found = [status.parameters[f"k{storey + 1}"] for storey in range(len(stiffness))]
    return np.array([(k.mean - true) / k.std for k, true in zip(found, stiffness, strict=True)])
