"""Two storeys, seen only at the roof: [1, 1] and [2, 0.5] move alike (Olivier 2017, 5.2.3).

The thesis gives 14 s at 100 Hz and unknown damping. The masses, the stiffness, the damping of 5%,
the noise of 10% and the priors are ours.
"""

import time

import numpy as np

from structwatch import filters
from structwatch.filters import Channel, Filter, Mixture, Particles, Prior, ShearBuilding, simulate

RATE, SECONDS, MASS, K = 100, 14, 1e5, 2e7
TWINS = np.array([[1, 1], [2, 0.5]])
PARALLEL_RBPF = Particles("rbpf", particles=250, filters=16)


def building(shares, noise=None, priors=None):
    channels = [Channel("ground", 0), Channel("roof", 2, noise=noise)]
    priors = {"drag": Prior(value=0, fixed=True)} | (priors or {})
    return ShearBuilding([MASS] * 2, K * np.array(shares), 0.05, channels=channels, priors=priors)


def run(estimator, seed, seconds=SECONDS):
    """The estimates, and the seconds of CPU that they took."""
    record = simulate(building(TWINS[0]), RATE, seconds, noise=0, seed=seed)
    noise = 0.1 * record[:, 1].std()
    record[:, 1] += np.random.default_rng([seed, 1]).normal(0, noise, len(record))
    model = building([1.3, 0.8], noise, {n: Prior(drift=0) for n in ("k1", "k2", "c1", "c2")})
    sizes = np.diag([state.size**2 for state in model.states])
    textbook = Filter(
        model,
        RATE,
        estimator=estimator,
        process_covariance=1e-6 * sizes,
        initial_covariance=1e-4 * sizes,
    )
    began = time.process_time()
    return textbook.run(record), time.process_time() - began


def solutions(estimates):
    """For each twin, the heaviest mode within 5% of it as (weight, shares), or None."""
    last = {name: history[-1] for name, history in estimates.mean.items()}
    modes = estimates.modes or [filters.Mode(weight=1.0, parameters=last)]
    found = [(m.weight, np.array([m.parameters["k1"], m.parameters["k2"]]) / K) for m in modes]
    return [
        next((mode for mode in found if np.allclose(mode[1], twin, rtol=0.05, atol=0)), None)
        for twin in TWINS
    ]


def describe(found):
    """Over the runs that found one twin: how many they were, and the median of what they found."""
    if not (modes := [mode for mode in found if mode]):
        return "never"
    weight, (k1, k2) = (np.median(each, axis=0) for each in zip(*modes, strict=True))
    return f"[{k1:.2f}, {k2:.2f}] with weight {weight:.2f}, in {len(modes)} of {len(found)} runs"


def rows(quick):
    rbpf_in_the_paper = "[1.01, 0.95]", "[1.98, 0.51]", "1,074 s"  # with one filter of 2,500
    cases = {
        "ukf": (None, "one or the other", "one or the other", "not given"),
        "ukf_gm": (Mixture(components=49), "[1, 0.97]", "[1.98, 0.49]", "257 s"),
        "rbpf, 16 filters of 250": (PARALLEL_RBPF, *rbpf_in_the_paper),
        "rbpf, 1 filter of 2,500": (Particles("rbpf", particles=2500), *rbpf_in_the_paper),
    }
    for name, (estimator, first, second, seconds) in cases.items():
        run(estimator, seed=0, seconds=0.1)  # or the first run would be charged for the compiler
        runs = [run(estimator, seed) for seed in range(1 if quick else 10)]
        found = [solutions(estimates) for estimates, _ in runs]
        yield f"{name}: [1, 1] within 5%", first, describe([each[0] for each in found])
        yield f"{name}: [2, 0.5] within 5%", second, describe([each[1] for each in found])
        cpu_s = np.median([cpu_s for _, cpu_s in runs])
        yield (
            f"{name}: time for 14 s",
            seconds,
            f"{cpu_s:.2g} s, {SECONDS / cpu_s:.0f}x real time",
        )
