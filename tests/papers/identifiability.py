"""What the sensors can tell: Olivier and Smyth 2017, section 3 (thesis 5.2)."""

import numpy as np
from scipy.integrate import solve_ivp

from structwatch.filters import (
    Channel,
    Equations,
    Filter,
    Output,
    Prior,
    ShearBuilding,
    Variable,
    simulate,
)
from structwatch.filters.identifiability.assessment import assess

RATE_HZ = 100.0
SECONDS = 60.0
DUFFING = {"k": 9.0, "c": 0.3, "beta": 2.0}
# The paper omits the level. This one gives about its CoV of beta under the strong shaking.
STRONG_M_S2 = 1.2


def duffing(parameters, stds=(0.0, 0.0), process_noise=0.0, noise=None):
    restoring = "-k * x - c * v - beta * x**3"
    states = {
        "x": Variable("v", std=stds[0]),
        "v": Variable(f"{restoring} - ground", std=stds[1], noise=process_noise),
    }
    outputs = {"acceleration": Output(restoring, noise)}
    return Equations(states, outputs, parameters=parameters, inputs=["ground"])


def duffing_variations(level, seed):
    """The UKF's coefficients of variation, with 10% noise on both accelerations."""
    record = simulate(duffing(DUFFING), RATE_HZ, SECONDS, level=level, noise=0.1, seed=seed)
    ground, response = record.std(axis=0)
    guesses = {name: Prior(value=1.3 * true, std=0.5 * true) for name, true in DUFFING.items()}
    stds = 0.2 * response / DUFFING["k"], 0.2 * response / DUFFING["k"] ** 0.5
    model = duffing(guesses, stds, 0.1 * ground / RATE_HZ, 0.1 * response)
    found = Filter(model, RATE_HZ).run(record)
    return np.array([found.std[name][-1] / found.mean[name][-1] for name in DUFFING])


def duffing_strong_and_weak(seeds):
    """[strong or weak, seed, parameter]. The weak shaking is the strong, less 80%."""
    levels = STRONG_M_S2, 0.2 * STRONG_M_S2
    return np.array([[duffing_variations(level, seed) for seed in seeds] for level in levels])


def pendulum():
    states = {
        "alpha": Variable("omega", initial=1.0, std=0.05),
        "omega": Variable("-9.81 * sin(alpha) - k / m * alpha", std=0.05, noise=1e-3),
    }
    parameters = {"k": Prior(value=13.0), "m": Prior(value=2.0)}
    return Equations(states, {"angle": Output("alpha", 0.05)}, parameters=parameters)


def pendulum_estimates(seed):
    """The error of k / m, which is truly 10, and the smaller of their coefficients of variation."""
    times = np.arange(0.0, SECONDS, 1 / RATE_HZ)
    swing = solve_ivp(
        lambda _, x: [x[1], -9.81 * np.sin(x[0]) - 10.0 * x[0]],
        (0.0, SECONDS),
        [1.0, 0.0],
        t_eval=times,
        rtol=1e-8,
    )
    angle = swing.y[0] + 0.05 * np.random.default_rng(seed).standard_normal(len(times))
    found = Filter(pendulum(), RATE_HZ).run(angle[:, None])
    variation = min(found.std[name][-1] / found.mean[name][-1] for name in "km")
    return abs(found.mean["k"][-1] / found.mean["m"][-1] / 10.0 - 1), variation


def watched_from_the_roof(stiffness):
    channels = [Channel("ground", 0), Channel("roof", len(stiffness))]
    return ShearBuilding([1.0] * len(stiffness), stiffness, channels=channels)


def rows(quick):
    seeds = range(3 if quick else 50)
    strong, weak = duffing_strong_and_weak(seeds)
    for shaking, paper, ours in (
        ("strong", "0.025, 0.016, 0.018", strong),
        ("weak", "0.015, 0.019, 0.166", weak),
    ):
        medians = ", ".join(f"{each:.3f}" for each in np.median(ours, axis=0))
        yield f"Duffing, {shaking} shaking: CoV of k, c and beta", paper, medians
    ratios = weak[:, 2] / strong[:, 2]
    ours = f"median {np.median(ratios):.1f}, least {ratios.min():.1f}"
    ours += f"; 5 or more in {np.count_nonzero(ratios >= 5)} of {len(ratios)} runs"
    yield "Duffing: CoV of beta, weak over strong", "9.4", ours

    errors, variations = np.array([pendulum_estimates(seed) for seed in seeds]).T
    yield "Pendulum: error of k / m", "ratio found", f"at most {errors.max():.2%}"
    yield "Pendulum: CoV of k and of m", "stays large", f"at least {variations.min():.2f}"
    found = assess(pendulum(), RATE_HZ)
    ours = f"{found.verdict}; {', '.join(found.combinations)} is determined"
    yield "Pendulum: `identify`", "unidentifiable", ours

    twins = assess(watched_from_the_roof([1e3, 1e3]), RATE_HZ).twins
    ours = ", ".join(f"[{twin['k1'] / 1e3:.4f}, {twin['k2'] / 1e3:.4f}]" for twin in twins)
    yield "Two storeys: twins of [1, 1]", "[2, 0.5]", ours
