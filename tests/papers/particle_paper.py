"""The particle filter against the EKF on three systems (Ching, Beck and Porter 2006, section 4).

The particle filter is the paper's: ten filters of 200, the EKF proposal, and resampling above a
coefficient of variation of 2. The paper shows plots only. The parameters' values, the shaking, the
priors and the small noise on the states are ours.
"""

import functools

import numpy as np

from structwatch.filters import (
    Equations,
    EstimatorFailed,
    Filter,
    Gaussian,
    Output,
    Particles,
    Prior,
    Variable,
)

DRIFT = 0.02
"""Of each parameter and noise level, in one sample."""
NOISE_GUESS = 1.5
"""The filters start from this many times the true noise."""


def particle_filter(seed, noise_drift=0.0):
    options = {"particles": 200, "filters": 10, "resample_variation": 2, "roughening": 0}
    return Particles(proposal="ekf", noise_drift=noise_drift, seed=seed, **options)


def integrate(rates, state, inputs, values, dt, substeps):
    """Runge-Kutta steps, with the input linear between samples."""
    states, h = [np.array(state, dtype=float)], dt / substeps
    for before, after, theta in zip(inputs, inputs[1:], values, strict=False):
        x, u = states[-1], np.linspace(before, after, 2 * substeps + 1)
        for i in range(0, 2 * substeps, 2):
            a = rates(x, u[i], theta)
            b = rates(x + h / 2 * a, u[i + 1], theta)
            c = rates(x + h / 2 * b, u[i + 1], theta)
            x = x + h / 6 * (a + 2 * b + 2 * c + rates(x + h * c, u[i + 2], theta))
        states.append(x)
    return np.array(states)


def wander(random, start, samples):
    return start * np.exp(np.cumsum(random.normal(0, DRIFT, (samples, len(start))), axis=0))


def drifting(names, start, rate):
    return {
        name: Prior(value=value, std=0.2 * abs(value), drift=DRIFT * rate**0.5)
        for name, value in zip(names, start, strict=True)
    }


def building(random, samples=500, rate=50):
    """Stiffness and damping are per unit of the floors' equal mass."""

    def accelerations(x, theta):
        return np.diff(theta[:4] * x[:4] + theta[4:] * x[4:], append=0)

    def rates(x, u, theta):
        return np.array([*x[4:], *np.diff(accelerations(x, theta) - u, prepend=0)])

    names, start = [f"{p}{i}" for p in "kc" for i in range(4)], np.repeat([600.0, 4.0], 4)
    values, ground = wander(random, start, samples), random.normal(size=samples)
    values[:, 1] = start[1] * np.interp(np.linspace(0, 1, samples), [0.3, 0.5, 0.8], [1, 0.5, 0.8])
    states = integrate(rates, np.zeros(8), ground, values, 1 / rate, 2)
    clean = np.array(list(map(accelerations, states, values)))
    noise = 0.1 * clean.std(axis=0)
    forces = [*(f"(k{i} * d{i} + c{i} * v{i})" for i in range(4)), "0"]
    floors = ["ground", *(f"({forces[i + 1]} - {forces[i]})" for i in range(4))]
    model = Equations(
        states={f"d{i}": Variable(f"v{i}", std=1e-4, noise=1e-4) for i in range(4)}
        | {f"v{i}": Variable(f"{floors[i + 1]} - {floors[i]}", 0, 1e-3, 2e-3) for i in range(4)},
        outputs={f"a{i}": Output(floors[i + 1], NOISE_GUESS * noise[i]) for i in range(4)},
        parameters=drifting(names, start, rate),
        inputs=["ground"],
        substeps=2,
    )
    record = np.column_stack([ground, clean + noise * random.normal(size=clean.shape)])
    return model, rate, record, dict(zip(names[:4], values.T, strict=False)), noise


def hysteresis(random, samples=200, rate=2):
    def rates(x, u, theta):
        v, r = x[1:]
        bend = (theta[2] * v - theta[1] * abs(v) * np.sign(r)) * abs(r) ** theta[3]
        return np.array([v, u - r, theta[0] * v + bend])

    names, start = ["k", "beta", "gamma", "n"], np.array([6, 1, -0.08, 1])
    values, force = wander(random, start, samples), 2 * random.normal(size=samples)
    clean = force - integrate(rates, np.zeros(3), force, values, 1 / rate, 5)[:, 2]
    noise = 0.1 * clean.std()
    restoring = "k * v + (gamma * v - beta * abs(v) * sign(r)) * abs(r)**n"
    model = Equations(
        states={
            name: Variable(formula, std=0.1, noise=0.01)
            for name, formula in {"x": "v", "v": "u - r", "r": restoring}.items()
        },
        outputs={"a": Output("u - r", NOISE_GUESS * noise)},
        parameters=drifting(names, start, rate),
        inputs=["u"],
        substeps=5,
    )
    record = np.column_stack([force, clean + noise * random.normal(size=samples)])
    return model, rate, record, {"k": values[:, 0]}, np.array([noise])


def lorenz(random, samples=100, rate=2):
    def rates(x, _u, _theta):
        return np.array([3 * (x[1] - x[0]), x[0] * (26 - x[2]) - x[1], x[0] * x[1] - x[2]])

    start, nothing = random.normal([0, 0, 25], 5), np.zeros(samples)
    states = integrate(rates, start, nothing, nothing, 1 / rate, 20)
    model = lorenz_model()
    record = states[:, :1] + model.channels[0].noise * random.normal(size=(samples, 1))
    return model, rate, record, {"y": states[:, 1], "z": states[:, 2]}, None


@functools.cache
def lorenz_model():
    """The noise is a tenth of the RMS of x on the attractor."""
    states = {
        "x": Variable("3 * (y - x)", 0, 5, 0.05),
        "y": Variable("x * (26 - z) - y", 0, 5, 0.05),
        "z": Variable("x * y - z", 25, 5, 0.05),
    }
    return Equations(states, {"seen": Output("x", 0.5)}, substeps=20)


def score(case, estimator):
    """RMS error over the truth's RMS, the 95% intervals' coverage, and the noise over the true."""
    model, rate, record, truth, noise = case
    try:
        found = Filter(model, rate, estimator=estimator).run(record)
    except EstimatorFailed:
        return np.inf, 0.0, np.nan
    true = np.array(list(truth.values()))
    error, std = (np.array([each[name] for name in truth]) for each in (found.mean, found.std))
    error -= true
    ratio = np.nan if noise is None else np.mean(list(found.noise.values()) / noise)
    return np.sqrt(np.mean(error**2) / np.mean(true**2)), np.mean(abs(error) < 1.96 * std), ratio


def compare(example, runs):
    """[filter, figure, run], with the EKF first."""
    scores = []
    for seed in range(runs):
        case = example(np.random.default_rng(seed))
        noise_drift = 0.0 if case[4] is None else DRIFT * case[1] ** 0.5
        scores.append(
            [score(case, each) for each in (Gaussian("ekf"), particle_filter(seed, noise_drift))]
        )
    return np.moveaxis(scores, 0, -1)


def rows(quick):
    examples = {
        "Four storeys, stiffness": (building, 3, "tracks", "tracks alike"),
        "Bouc-Wen, stiffness": (hysteresis, 5, "oscillates at times", "tracks"),
        "Lorenz, unseen states": (lorenz, 20, "loses them in parts", "tracks"),
    }
    for what, (example, runs, *papers) in examples.items():
        runs = 1 if quick else runs
        scores = compare(example, runs)
        for name, paper, (error, covered, _) in zip(("ekf", "pf"), papers, scores, strict=True):
            ours = f"error {np.median(error):.1%}, worst of {runs} {error.max():.1%}"
            yield f"{what}: `{name}`", paper, f"{ours}; {covered.mean():.0%} in the 95% interval"
        if example is not lorenz:
            learnt = f"{np.median(scores[1, 2]):.2f}"
            yield f"`pf`: noise over the true, from {NOISE_GUESS}", "about 1", learnt
