"""Olivier 2017, chapter 6: a water tank and a Duffing oscillator in a wind that is not measured."""

import time
from dataclasses import replace

import numpy as np

from structwatch.filters import (
    Channel,
    Duffing,
    EstimatorFailed,
    Filter,
    Prior,
    Shaped,
    ShearBuilding,
    Wind,
    Windswept,
    average_over,
    simulate,
)

RATE, SECONDS = 50.0, 300.0
MASS, STIFFNESS, DAMPING_RATIO = 445e3 / 9.81, 700e3, 0.05
TRUTH = {
    "k1": STIFFNESS,
    "c1": 2 * DAMPING_RATIO * (STIFFNESS * MASS) ** 0.5,
    "cubic1": 3e7,
    "exposure": 1.0,
}
GUESSED = {"k1": 1.3, "c1": 0.7, "cubic1": 0.7, "exposure": 1.2}
LABELS = {"k1": "k/m", "c1": "c/m", "cubic1": "alpha/m", "exposure": "area"}
KAIMAL = Wind(
    speed_m_s=45.0, height_m=35.0, roughness_m=0.001266, floor_heights_m=[25.0], drag_areas_m2=[30]
)
ROUGHNESS_M = 0.1, 0.04


def tank(wind, duffing, noise=None, guessed=False):
    priors = {
        name: Prior(value=value * (GUESSED[name] if guessed else 1.0), drift=0.0)
        for name, value in TRUTH.items()
        if duffing or name != "cubic1"
    }
    exposure = priors.pop("exposure")
    building = ShearBuilding(
        [MASS],
        [STIFFNESS],
        springs={1: Duffing(TRUTH["cubic1"])} if duffing else None,
        channels=[Channel("top", 1, "displacement", noise)],
        priors=priors,
    )
    return Windswept(building, wind, RATE, exposure=exposure)


def record(wind, duffing, seed, seconds=SECONDS):
    """With noise of a tenth of the motion about its mean."""
    clean = simulate(tank(wind, duffing), RATE, seconds, noise=0.0, seed=seed)
    noise = 0.1 * clean.std()
    return clean + np.random.default_rng([seed, 1]).normal(0.0, noise, clean.shape), noise


def identify(wind, duffing, samples, noise, estimator=Shaped()):  # noqa: B008
    return Filter(tank(wind, duffing, noise, guessed=True), RATE, estimator=estimator).run(samples)


def white(share):
    """This share of the gusts' variance, 6 u*^2, spread evenly."""
    variance = 6 * (0.4 * KAIMAL.speed_m_s / np.log(KAIMAL.height_m / KAIMAL.roughness_m)) ** 2
    density = share * variance / (RATE / 2)
    return replace(KAIMAL, spectrum="table", table=[(0, density), (RATE, density)], order=1)


ASSUMED = {
    "white, full variance": white(1.0),
    "white, dt of it": white(1 / RATE),
    "first-order": replace(KAIMAL, shaping="first-order"),
    **{f"AR({order})": replace(KAIMAL, order=order) for order in (1, 4, 50)},
}


def errors(duffing, runs, assumed=ASSUMED, seconds=SECONDS):
    """By assumed wind, the relative errors [run, parameter]; infinite if the filter broke."""
    names = [name for name in TRUTH if duffing or name != "cubic1"]
    found = {label: np.full((runs, len(names)), np.inf) for label in assumed}
    for seed in range(runs):
        samples, noise = record(KAIMAL, duffing, seed, seconds)
        for label, wind in assumed.items():
            try:
                mean = identify(wind, duffing, samples, noise).mean
            except EstimatorFailed:
                continue
            found[label][seed] = [mean[name][-1] / TRUTH[name] - 1 for name in names]
    return names, found


def roughness_unknown(runs, seconds=SECONDS):
    """By parameter, three points' mean and standard deviation over those of Monte Carlo, less 1."""
    wind = replace(KAIMAL, roughness_m=ROUGHNESS_M[0], shaping="first-order")
    samples, noise = record(wind, True, 0, seconds)

    def estimate(roughness_m):
        return identify(replace(wind, roughness_m=roughness_m), True, samples, noise)

    three, many = (average_over(estimate, *ROUGHNESS_M, runs=each) for each in (None, runs))
    return {name: np.divide(three[name], many[name]) - 1 for name in TRUTH}


def _cost_ratio(order):
    samples, noise = record(KAIMAL, False, 0, 100.0)
    spent = []
    for estimator in (None, Shaped()) * 2:
        began = time.process_time()
        identify(replace(KAIMAL, order=order), False, samples, noise, estimator)
        spent.append(time.process_time() - began)
    return spent[2] / spent[3]


def rows(quick):
    runs, draws = (5, 30) if quick else (100, 600)
    for duffing, system in enumerate(("Tank", "Duffing")):
        names, found = errors(duffing, runs)
        for label, error in found.items():
            sizes = zip(names, np.median(np.abs(error), axis=0), strict=True)
            ours = ", ".join(f"{LABELS[name]} {size:.1%}" for name, size in sizes)
            ours += f"; k/m within 5% in {np.sum(np.abs(error[:, 0]) < 0.05)} of {runs}"
            yield f"{system}, {label}", "biased" if "white" in label else "near the truth", ours
    thesis = "0.01%, 0.30%", "0.09%, 0.84%", "0.04%, 0.77%", "0.01%, 3.01%"
    for (name, apart), stated in zip(roughness_unknown(draws).items(), thesis, strict=True):
        what = f"Three points against {draws} runs, mean and std of {LABELS[name]}"
        yield what, stated, ", ".join(f"{abs(each):.2%}" for each in apart)
    yield "Time of the full UKF over `Shaped`, AR(50)", "much more", f"{_cost_ratio(50):.1f}"
