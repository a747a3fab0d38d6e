"""Lund, Bilionis and Dyke 2021: a Bouc-Wen oscillator, identified from far-off priors.

Shares are of the fits that have every parameter within 50% of the truth.
"""

import math
import time

import numpy as np
from scipy.signal import butter, sosfilt
from scipy.stats import qmc

from structwatch.filters import (
    Equations,
    EstimatorFailed,
    Filter,
    Output,
    Prior,
    Variable,
)
from structwatch.filters.batch import fit_record

COLUMNS = ("Noise", "Priors", "Method", "The paper", "Within 50%", "Converged", "Longest fit")
RATE_HZ, SECONDS = 128, 20
TRUTH = {"xi": 0.05, "omega": 3.0, "beta": 2.0, "n": 2.0, "gamma": 1.0}
# The range of each prior's median, and the standard deviation of its logarithm.
RANGES = {"xi": (0.1, 1), "omega": (1, 10), "beta": (0, 25), "n": (2, 6), "gamma": (0, 25)}
SPREADS = {"xi": 1.5, "omega": 1.0, "beta": 1.5, "n": 0.5, "gamma": 1.5}
NOISES = 0.001, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5
PAPER = {
    ("advi", 0.001): "45%",
    ("ukf", 0.05): "15%",
    **{("advi", noise): "0%" for noise in NOISES[4:]},
    **{("ukf", noise): "5%" for noise in NOISES[4:]},
}


def oscillator(parameters, process_noise=(0.0, 0.0, 0.0), noise=None, initial=0.0):
    """Eqs. 14 to 16, by Euler's method. `initial` scales the states' prior."""
    rates = {
        "x": "v",
        "v": "-2 * xi * omega * v - omega^2 * r - ground",
        "r": "v - abs(r)^n * (beta * abs(v) * sign(r) + gamma * v)",
    }
    stds = initial * 0.25 * 0.05 * np.array([1, TRUTH["omega"], 1])
    return Equations(
        {
            name: Variable(rate, std=std, noise=added)
            for (name, rate), std, added in zip(rates.items(), stds, process_noise, strict=True)
        },
        {"y": Output("-2 * xi * omega * v - omega^2 * r", noise)},
        parameters=parameters,
        inputs=["ground"],
        method="euler",
        substeps=1,
    )


def experiment(seed, seconds=SECONDS):
    """The shaking and the true response, and the process noise of Eq. 21."""
    random = np.random.default_rng(seed)
    ground = sosfilt(butter(8, 10, fs=RATE_HZ, output="sos"), random.normal(size=seconds * RATE_HZ))
    ground *= 10 / np.abs(ground).max()
    xi, omega, beta, n, gamma = TRUTH.values()

    def respond(disturbances):
        states = np.zeros((len(ground) + 1, 3))
        for t, shake in enumerate(ground):
            _, v, r = states[t]
            r_rate = v - abs(r) ** n * (beta * abs(v) * np.sign(r) + gamma * v)
            rates = np.array([v, -2 * xi * omega * v - omega**2 * r - shake, r_rate])
            states[t + 1] = states[t] + rates / RATE_HZ + disturbances[t]
        return states[:-1]

    rms = np.sqrt(np.mean(respond(np.zeros((len(ground), 3))) ** 2, axis=0))
    process_noise = math.sqrt(omega / RATE_HZ) * np.array([0.01, 0.02, 0.02]) * rms
    _, v, r = respond(process_noise * random.normal(size=(len(ground), 3))).T
    return ground, -2 * xi * omega * v - omega**2 * r, process_noise


def priors():
    medians = qmc.scale(qmc.LatinHypercube(5, seed=0).random(50), *np.transpose([*RANGES.values()]))
    return [
        {
            name: Prior(value=median, std=median * math.sqrt(math.expm1(SPREADS[name] ** 2)))
            for name, median in zip(RANGES, row, strict=True)
        }
        for row in medians
    ]


def identify(method, model, samples, seed):
    """Each parameter's mean, and whether the method took itself to have finished."""
    if method != "ukf":
        posterior = fit_record(model, RATE_HZ, samples, method=method, seed=seed)
        return [posterior.parameters[n].mean for n in TRUTH], posterior.diagnostics["converged"]
    try:
        means = Filter(model, RATE_HZ).run(samples).mean
    except EstimatorFailed:
        return [math.nan] * len(TRUTH), False
    return [means[name][-1] for name in TRUTH], True


def rows(quick):
    """Each prior meets a record of its own, so that no share rests on one lucky record."""
    for noise in NOISES:
        count = 2 if quick else 50 if noise == NOISES[0] else 10
        results = {"ukf": [], "advi": [], "smc": []}
        for seed, prior in enumerate(priors()[:count]):
            ground, response, process_noise = experiment(seed)
            std = noise * math.sqrt(np.mean(response**2))
            measured = response + np.random.default_rng([seed, 1]).normal(0, std, len(response))
            model = oscillator(prior, process_noise, std, initial=1.0)
            for method, found in results.items():
                began = time.process_time()
                means, converged = identify(method, model, np.c_[ground, measured], seed)
                close = np.all(np.abs(np.divide(means, [*TRUTH.values()]) - 1) < 0.5)
                found.append((close, converged, time.process_time() - began))
        for method, found in results.items():
            close, converged, seconds = np.transpose(found)
            yield (
                *(f"{100 * noise:g}%", count, method, PAPER.get((method, noise), "")),
                *(f"{close.mean():.0%}", f"{converged.mean():.0%}", f"{seconds.max():.2f} s"),
            )
