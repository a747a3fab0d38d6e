"""Three storeys on a Bouc-Wen base, by four particle filters (Olivier 2017, 2.3 and 2.4).

Every run sees the same record. The shaking and the priors are ours. The filters take Runge-Kutta
steps, because the thesis's Euler steps alone add `k dt`, or 16%, to each damping.
"""

import functools
import itertools

import numpy as np
from scipy.signal import butter, lfilter

from structwatch.filters import Equations, Filter, Output, Particles, Prior, Variable

RATE, SECONDS, AVERAGED = 200, 15, 80
TRUTH = dict(k1=8, k2=8, k3=8, c1=0.25, c2=0.25, c3=0.25, beta=2, gamma=1, n=2)  # noqa: C408
PRIORS = {
    **{f"k{i}": Prior(value=10, std=2) for i in (1, 2, 3)},
    **{f"c{i}": Prior(value=0.35, std=0.1) for i in (1, 2, 3)},
    "beta": Prior(value=2.5, std=0.7),
    "gamma": Prior(value=0.7, std=0.5),
    "n": Prior(value=2.5, std=0.7),
}
FORCES = [
    "(k1 * r + c1 * v1)",
    *(f"(k{i} * (x{i} - x{i - 1}) + c{i} * (v{i} - v{i - 1}))" for i in (2, 3)),
]
ACCELERATIONS = [f"{FORCES[1]} - {FORCES[0]}", f"{FORCES[2]} - {FORCES[1]}", f"-{FORCES[2]}"]
HYSTERESIS = "v1 - (beta * abs(v1) * sign(r) + gamma * v1) * abs(r)**n"


def true_rates(state, ground):
    x, v, r = state[:3], state[3:6], state[6]
    forces = 8 * np.array([r, *np.diff(x)]) + 0.25 * np.diff(v, prepend=0)
    accelerations = np.diff(forces, append=0)
    return np.array([*v, *(accelerations - ground), v[0] - 2 * abs(v[0] * r) * r - v[0] * r**2])


@functools.cache
def case():
    """The model and the record."""
    random, dt = np.random.default_rng(0), 1 / RATE
    ground = lfilter(*butter(2, [0.1, 2], "bandpass", fs=RATE), random.normal(size=RATE * SECONDS))
    ground *= 2 / ground.std()
    states = [np.zeros(7)]
    for before, after in itertools.pairwise(ground):
        state, middle = states[-1], (before + after) / 2
        a = true_rates(state, before)
        b = true_rates(state + dt / 2 * a, middle)
        c = true_rates(state + dt / 2 * b, middle)
        states.append(state + dt / 6 * (a + 2 * b + 2 * c + true_rates(state + dt * c, after)))
    clean = np.column_stack([ground, [true_rates(state, 0)[3:6] for state in states]])
    noise = 0.1 * clean.std(axis=0)
    model = Equations(
        states={
            **{f"x{i}": Variable(f"v{i}", noise=1e-4) for i in (1, 2, 3)},
            **{
                f"v{i}": Variable(f"{formula} - ground", noise=dt * noise[0])
                for i, formula in enumerate(ACCELERATIONS, 1)
            },
            "r": Variable(HYSTERESIS, noise=dt * 0.05 * np.std(states, axis=0)[3]),
        },
        outputs={f"a{i}": Output(f, noise[i]) for i, f in enumerate(ACCELERATIONS, 1)},
        parameters=PRIORS,
        inputs=["ground"],
        signed=[name for name in PRIORS if name != "n"],
        substeps=1,
    )
    return model, clean + noise * random.normal(size=clean.shape)


def identify(kind, seed):
    """Each parameter's error, and its final standard deviation, as shares of the truth."""
    model, record = case()
    recipe = Particles(kind, particles=500 if kind == "pf" else 96, roughening=0, seed=seed)
    found = Filter(model, RATE, estimator=recipe).run(record)
    errors = [found.mean[name][-AVERAGED:].mean() / true - 1 for name, true in TRUTH.items()]
    return errors, [found.std[name][-1] / true for name, true in TRUTH.items()]


def rows(quick):
    runs = 2 if quick else 50
    papers = {
        "pf": ("stuck", "stuck", "not given"),
        "rbpf": ("good", "c2 too high", "larger"),
        "storvik": ("a little worse", "c2 too high", "larger"),
        "mpf_ekf2": ("0.7% in one run", "about 20%", "the least"),
    }
    for kind, (stiffness, damping, spread) in papers.items():
        errors, stds = np.stack([identify(kind, seed) for seed in range(runs)], axis=1)
        if kind == "pf":
            collapsed = (stds.max(axis=1) < 1e-6).sum()
            yield (
                "`pf`: runs that end on one parameter vector",
                "collapses",
                f"{collapsed} of {runs}",
            )
        k, c = errors[:, :3], errors[:, 3:6]
        yield f"`{kind}`: mean stiffness error", stiffness, f"{np.abs(k).mean():.1%}"
        yield f"`{kind}`: mean damping error", damping, f"{np.abs(c).mean():.1%}"
        spreads = f"{k.std(axis=0).mean():.2%}, {c.std(axis=0).mean():.2%}"
        yield f"`{kind}`: spread of stiffness and damping over {runs} runs", spread, spreads
