"""Every estimator, with its defaults, monitoring one building. No paper has this table.

Three storeys with a sensor on each floor, 5% noise, and first guesses up to 30% out. After 30 of
the record's 40 s, the second storey loses a fifth of its stiffness.
"""

import time

import numpy as np

from structwatch.filters import (
    Damage,
    Gaussian,
    Mixture,
    Particles,
    ShearBuilding,
    Tracker,
    simulate,
)

COLUMNS = ("Estimator", "Worst stiffness error", "Right alarm alone", "Delay", "Times real time")
RATE, SECONDS, DAMAGE_S, K = 50, 40, 30, 4e7
ESTIMATORS = {
    "`ukf`": Gaussian(),
    "`ukf`, simplex": Gaussian(points="simplex"),
    "`ukf`, fourth order": Gaussian(points="fourth_order"),
    "`ukf`, augmented": Gaussian(noise="augmented"),
    "`kf`": Gaussian("kf"),
    "`ekf`": Gaussian("ekf"),
    "`ekf2`": Gaussian("ekf2"),
    "`enkf`": Gaussian("enkf"),
    "`csn`": Gaussian("csn"),
    "`ukf_gm`": Mixture(),
    "`engm`": Mixture("engm"),
    "`pf`": Particles("pf"),
    "`rbpf`": Particles("rbpf"),
    "`storvik`": Particles("storvik"),
    "`mpf_ekf2`": Particles("mpf_ekf2"),
}


def tracker_for(estimator, seed):
    guesses = K * np.random.default_rng(seed).uniform(0.7, 1.3, 3)
    return Tracker(ShearBuilding([1e5] * 3, guesses), RATE, estimator=estimator, baseline_s=10)


def run(estimator, seed):
    """The error before the damage, the delay of the right alarm if no other came, and the CPU."""
    damage = [Damage("k2", DAMAGE_S, 0.8 * K)]
    record = simulate(ShearBuilding([1e5] * 3, [K] * 3), RATE, SECONDS, damage=damage, seed=seed)
    tracker = tracker_for(estimator, seed)
    tracker.warm_up()
    began = time.process_time()
    false_alarms = tracker.process(record[: DAMAGE_S * RATE])
    healthy = tracker.status().parameters
    alarms = tracker.process(record[DAMAGE_S * RATE :])
    cpu_s = time.process_time() - began
    error = max(abs(healthy[name].mean / K - 1) for name in ("k1", "k2", "k3"))
    raised = [(alarm.kind, alarm.location) for alarm in alarms]
    right = not false_alarms and raised == [("stiffness_loss", "storey2")]
    return error, alarms[0].start_s - DAMAGE_S if right else np.nan, cpu_s


def rows(quick):
    seeds = range(1 if quick else 5)
    for name, estimator in ESTIMATORS.items():
        try:
            tracker_for(estimator, seed=0)
        except ValueError:
            yield name, "refused", "", "", ""
            continue
        errors, delays, cpu_s = np.array([run(estimator, seed) for seed in seeds]).T
        delays = delays[np.isfinite(delays)]
        yield (
            name,
            f"{errors.max():.1%}",
            f"{len(delays)} of {len(seeds)}",
            f"{np.median(delays):.1f} s" if delays.size else "",
            f"{SECONDS / np.median(cpu_s):.0f}",
        )
