"""The bootstrap filter beside the `particles` package: the same model, one core, one run.

Both resample systematically below half the effective size, and give the mean and variance of the
states at every sample. Their random numbers differ, so they can agree only within sampling error.
"""

from harness import confine_to_one_core, median_seconds, processor

confine_to_one_core()

import sys  # noqa: E402
from importlib.metadata import version  # noqa: E402

import numpy as np  # noqa: E402
import particles  # noqa: E402
from particles import collectors, distributions, state_space_models  # noqa: E402

from structwatch.filters import Equations, Filter, Output, Particles, Variable  # noqa: E402
from structwatch.filters.arrays import Floats  # noqa: E402

PARTICLES, SAMPLES, ROUNDS = 2000, 1000, 9
DT, K, C, CUBIC = 0.02, 40.0, 0.6, 400.0
INITIAL, PROCESS, NOISE = np.array([0.05, 0.3]), np.array([0.002, 0.05]), 1.0
# RMS difference of the means, in posterior standard deviations.
AGREEMENT = 0.1

MODEL = Equations(
    states={
        "x": Variable("v", std=INITIAL[0], noise=PROCESS[0]),
        "v": Variable("-k * x - c * v - cubic * x**3", std=INITIAL[1], noise=PROCESS[1]),
    },
    outputs={"a": Output("-k * x - c * v - cubic * x**3", noise=NOISE)},
    parameters={"k": K, "c": C, "cubic": CUBIC},
    substeps=1,
)


def acceleration(x: Floats, v: Floats) -> Floats:
    return -x * (K + CUBIC * x * x) - C * v


def step(x: Floats, v: Floats) -> tuple[Floats, Floats]:
    """One Runge-Kutta step of a Duffing oscillator."""
    a1 = acceleration(x, v)
    a2 = acceleration(x + DT / 2 * v, v2 := v + DT / 2 * a1)
    a3 = acceleration(x + DT / 2 * v2, v3 := v + DT / 2 * a2)
    a4 = acceleration(x + DT * v3, v4 := v + DT * a3)
    return x + DT / 6 * (v + 2 * (v2 + v3) + v4), v + DT / 6 * (a1 + 2 * (a2 + a3) + a4)


class Duffing(state_space_models.StateSpaceModel):
    def PX0(self) -> distributions.ProbDist:
        return distributions.IndepProd(*(distributions.Normal(0.0, std) for std in INITIAL))

    def PX(self, t: int, xp: Floats) -> distributions.ProbDist:
        return distributions.IndepProd(*map(distributions.Normal, step(*xp.T), PROCESS))

    def PY(self, t: int, xp: Floats, x: Floats) -> distributions.ProbDist:
        return distributions.Normal(acceleration(*x.T), NOISE)


def with_particles(record: Floats) -> tuple[Floats, Floats]:
    smc = particles.SMC(
        fk=state_space_models.Bootstrap(ssm=Duffing(), data=record[:, 0]),
        N=PARTICLES,
        resampling="systematic",
        ESSrmin=0.5,
        collect=[collectors.Moments()],
    )
    smc.run()
    mean, variance = (np.array([m[key] for m in smc.summaries.moments]) for key in ("mean", "var"))
    return mean, np.sqrt(variance)


def with_structwatch(record: Floats) -> tuple[Floats, Floats]:
    found = Filter(MODEL, 1 / DT, estimator=Particles(particles=PARTICLES)).run(record)
    return np.column_stack([*found.mean.values()]), np.column_stack([*found.std.values()])


def compare() -> bool:
    np.random.seed(0)  # the peer draws from the global generator
    record = np.array(Duffing().simulate(SAMPLES)[1]).reshape(SAMPLES, 1)
    runs = {
        "structwatch": lambda: with_structwatch(record),
        "particles": lambda: with_particles(record),
    }
    results = {name: run() for name, run in runs.items()}
    seconds = median_seconds(runs, ROUNDS)
    (ours, std), (theirs, _) = results.values()
    difference = np.sqrt(np.mean(((ours - theirs) / std) ** 2))
    print(f"\nBootstrap filter, Duffing oscillator, {PARTICLES} particles")
    print(f"{'':24}{'us a sample':>12}{'times ours':>12}")
    for name, each in seconds.items():
        label = f"{name} {version(name)}"
        print(f"{label:24}{each / SAMPLES * 1e6:12.1f}{each / seconds['structwatch']:12.1f}")
    print(f"The means differ by {difference:.3f} standard deviations, RMS")
    return bool(difference < AGREEMENT)


if __name__ == "__main__":
    print(f"One core of: {processor()}; median of {ROUNDS} interleaved rounds")
    if not compare():
        sys.exit("The filters disagree, so the times compare nothing.")
