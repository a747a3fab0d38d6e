"""Olivier 2017, section 3.2.3: a UKF on 30 storeys, with 61 states and 68 unknown parameters."""

import time

import numpy as np

from structwatch.filters import BoucWen, Channel, Duffing, Filter, Prior, ShearBuilding, simulate

STOREYS, RATE, NOISE = 30, 100, 0.05
STIFFNESS = np.linspace(4000.0, 2000.0, STOREYS)
SPRINGS = {1: BoucWen(2000, 1000)} | dict.fromkeys(range(4, 25, 4), Duffing(3e7))
GROUPS = {"Stiffnesses": "k", "Dampings": "c", "Cubic terms": "cubic", "Bouc-Wen beta": "beta"}
GROUPS |= {"Bouc-Wen n": "n"}


def identify(seconds, seed=0):
    """Each parameter's relative error at first and at last, and the seconds of CPU between."""
    random = np.random.default_rng(seed)
    truth = ShearBuilding([1.0] * STOREYS, STIFFNESS, springs=SPRINGS)
    record = simulate(truth, RATE, seconds, noise=NOISE, level=2.0, seed=seed)
    noise = NOISE * record.std(axis=0)
    true = {each.name: each.value for each in truth.parameters if not each.fixed}
    priors = {name: Prior(value=true.pop(name), fixed=True) for name in ("drag", "gamma1")}
    for name, value in true.items():
        share = 0.05 if name == "n1" else 0.3  # the exponent of a few millimetres
        guess = value * (1 + random.uniform(-share, share))
        priors[name] = Prior(value=guess, std=share * guess, drift=0.0)
    channels = [Channel(c.name, c.floor, noise=noise[i]) for i, c in enumerate(truth.channels)]
    model = ShearBuilding(
        [1.0] * STOREYS, STIFFNESS, springs=SPRINGS, channels=channels, priors=priors
    )
    Q = np.zeros((len(model.states),) * 2)
    Q[STOREYS, STOREYS] = (noise[0] / RATE) ** 2  # the ground's noise shakes the first storey
    ukf = Filter(model, RATE, process_covariance=Q, initial_covariance=1e-10 * np.eye(len(Q)))
    ukf.run(record[:1])
    began = time.process_time()
    found = ukf.run(record[1:]).mean
    errors = {
        name: np.abs(np.array([priors[name].value, found[name][-1]]) / value - 1)
        for name, value in true.items()
    }
    return errors, time.process_time() - began


def mean_errors(errors, letters):
    return np.mean([errors[name] for name in errors if name.rstrip("0123456789") == letters], 0)


def rows(quick):
    seconds = 10 if quick else 60
    errors, cpu_s = identify(seconds)
    yield "Unknown parameters", 68, len(errors)
    for group, letters in GROUPS.items():
        ours = "from {:.1%} to {:.2%}".format(*mean_errors(errors, letters))
        yield f"{group}, mean error", "converges", ours
    yield "Time", "18 minutes", f"{cpu_s:.1f} s for {seconds} s of record"
