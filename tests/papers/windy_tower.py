"""Beyond the thesis: the tracker on three storeys in the wind, with an accelerometer on each."""

from dataclasses import replace

import numpy as np

from structwatch.filters import (
    Channel,
    Damage,
    Duffing,
    ShearBuilding,
    Tracker,
    Wind,
    Windswept,
    simulate,
)

COLUMNS = ("Case", "k1, k2, k3 over their healthy values", "Alarms")
RATE, CHANGE_S = 50, 400
STIFFNESS, GUESSED = np.array([1.2e7, 1.0e7, 8.0e6]), np.array([1.25, 0.8, 1.2])
WIND = Wind(speed_m_s=20, roughness_m=0.1, floor_heights_m=[6, 12, 18], drag_areas_m2=[80, 80, 50])


def building(guessed=1.0, linear=False, quantity="acceleration"):
    return ShearBuilding(
        [4e4] * 3,
        STIFFNESS * guessed,
        springs=None if linear else {1: Duffing(2e10)},
        channels=[Channel(f"floor{floor}", floor, quantity) for floor in (1, 2, 3)],
    )


def tower(wind=WIND, **options):
    return Windswept(building(**options), wind, RATE)


def changing_wind(speed_m_s):
    """Samples and the anemometer's readings. The two records are blended over a minute."""
    share = np.clip((np.arange(2 * CHANGE_S * RATE) / RATE - CHANGE_S) / 60, 0, 1)
    before, after = (
        simulate(tower(replace(WIND, speed_m_s=speed)), RATE, 2 * CHANGE_S, seed=4)
        for speed in (WIND.speed_m_s, speed_m_s)
    )
    readings = WIND.speed_m_s + share * (speed_m_s - WIND.speed_m_s)
    return before + share[:, None] * (after - before), readings


def outcome(model, samples, readings=None):
    tracker = Tracker(model, RATE, baseline_s=120)
    alarms = [a for a in tracker.process(samples, wind_speed_m_s=readings) if a.end_s is None]
    found = {name: each.mean for name, each in tracker.status().parameters.items()}
    ratios = ", ".join(f"{found[f'k{i + 1}'] / k:.2f}" for i, k in enumerate(STIFFNESS))
    return ratios, ", ".join(
        f"{a.kind} {a.location} at {a.start_s:.0f} s" for a in alarms
    ) or "none"


def rows(quick):
    assumed = tower(guessed=GUESSED)
    for storey in (2,) if quick else (1, 2, 3):
        loss = Damage(f"k{storey}", CHANGE_S, 0.8 * STIFFNESS[storey - 1])
        samples = simulate(tower(), RATE, 600, damage=[loss], seed=storey)
        yield f"Storey {storey} loses 20% at {CHANGE_S} s", *outcome(assumed, samples)
    for speed in () if quick else (10, 35):
        samples, readings = changing_wind(speed)
        yield f"From 20 to {speed} m/s, anemometer", *outcome(assumed, samples, readings)
        yield f"From 20 to {speed} m/s, none", *outcome(assumed, samples)
    white = replace(WIND, spectrum="table", table=[(0, 1.0), (RATE, 1.0)], coherence_decay=0.1)
    for label, wind in (("as assumed", WIND), ("white and coherent", white)):
        samples = simulate(tower(wind, linear=True), RATE, 600, seed=5)
        shaped = tower(guessed=GUESSED, linear=True)
        yield f"Linear, gusts {label}", *outcome(shaped, samples)
        yield "The same record, `ambient`", *outcome(building(GUESSED, linear=True), samples)
