"""Days in the life of a healthy building."""

import numpy as np
from scipy.signal import resample_poly

from studies.sites import Site, raised
from witnesses.building import FINE, ground_motion
from witnesses.records import ground_motions

RATE = 100
STEPS_A_DAY = 144
_WEAKEST = 1e-3
"""m/s2 of RMS at the ground by day. The strongest is a hundred times that."""


def healthy_days(data, seed, days, day_s=86400.0, **settings):
    """The alarms raised, and the largest error of a stiffness at dawn, as a share.

    Nights are sensor noise alone. By day the level jumps every step, and there are two
    earthquakes. The stiffness swings 5% either way with a temperature read once a minute.
    """
    site = Site(seed, storeys=4)
    site.rate, random = RATE, site.random
    building, tracker = site.building(), site.tracker(**{"baseline_s": 60} | settings)
    quakes = [resample_poly(a, round(dt * RATE * FINE), 1) for a, dt in ground_motions(data)]
    step_s = max(day_s / STEPS_A_DAY, 60)
    steps = round(day_s / step_s)
    alarms, night_drift, dusk = [], 0.0, None
    for step in range(days * steps):
        share_of_day = step % steps / steps
        level = _WEAKEST * 100 ** random.random() if share_of_day < 2 / 3 else 0.0
        ground = level * ground_motion(site.shaking, step_s, RATE, random)
        if step % steps in (steps // 3, steps * 5 // 6):
            quake = quakes[random.integers(len(quakes))][: len(ground)]
            ground[: len(quake)] += random.uniform(0.3, 3) * quake
        seconds = step * step_s + np.arange(round(step_s * RATE)) / RATE
        swing = np.sin(2 * np.pi * seconds / day_s)
        record, _ = building.respond(ground, 1 - 0.05 * swing[:, None])
        record += site.offsets + site.noise * 3 * _WEAKEST * random.standard_normal(record.shape)
        readings = np.where(np.arange(len(record)) % (60 * RATE) == 0, 15 + 10 * swing, np.nan)
        before = _stiffness(tracker)
        alarms += tracker.process(record, temperature_c=readings)
        if dusk is not None and step % steps == steps - 1:
            night_drift = max(night_drift, np.abs(_stiffness(tracker) / dusk - 1).max())
        if step % steps == steps * 5 // 6 + 2:
            dusk = before
    assert tracker.status().judged_s > 0.4 * days * day_s, "the days were not judged"
    return raised(alarms), night_drift


def _stiffness(tracker):
    return np.array([each.mean for each in tracker.status().parameters.values()][:4])
