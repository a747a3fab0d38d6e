"""The bootstrap filter beside JAX and the `particles` package: the same model, one core, one run.

All resample systematically below half the effective size, and give the mean and variance of the
states at every sample. Their random numbers differ, so they can agree only within sampling error.
"""

from harness import confine_to_one_core, median_seconds, processor

confine_to_one_core()

import sys  # noqa: E402
from functools import partial  # noqa: E402
from importlib.metadata import version  # noqa: E402

import numpy as np  # noqa: E402
import particles  # noqa: E402
from bootstrap_jax import fastest  # noqa: E402
from duffing import DT, INITIAL, MODEL, NOISE, PROCESS, acceleration, simulated, step  # noqa: E402
from particles import collectors, distributions, state_space_models  # noqa: E402

from structwatch.filters import Filter, Particles  # noqa: E402
from structwatch.filters.arrays import Floats  # noqa: E402

PARTICLES, SAMPLES, ROUNDS = 2000, 1000, 7
COUNTS = 200, 2000, 20_000
# RMS difference of the means and of the spreads, in posterior standard deviations.
AGREEMENT = 0.1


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


def with_structwatch(record: Floats, count: int) -> tuple[Floats, Floats]:
    found = Filter(MODEL, 1 / DT, estimator=Particles(particles=count)).run(record)
    return np.column_stack([*found.mean.values()]), np.column_stack([*found.std.values()])


def compare(record: Floats) -> bool:
    np.random.seed(0)  # `particles` draws from the global generator
    settings, with_jax = fastest(record, PARTICLES)
    runs = {
        "structwatch": lambda: with_structwatch(record, PARTICLES),
        "jax": with_jax,
        "particles": lambda: with_particles(record),
    }
    results = {name: run() for name, run in runs.items()}
    seconds, (ours, our_std) = median_seconds(runs, ROUNDS), results["structwatch"]
    print(f"\nBootstrap filter, Duffing oscillator, {PARTICLES} particles")
    print(f"{'':24}{'us a sample':>12}{'times ours':>12}{'mean off':>12}{'std off':>12}")
    worst = 0.0
    for name, (mean, std) in results.items():
        label, each = f"{name} {version(name)}", seconds[name]
        off = np.sqrt(np.mean(np.square([mean - ours, std - our_std] / our_std), axis=(1, 2)))
        worst = np.max([worst, *off])
        times = f"{each / SAMPLES * 1e6:12.1f}{each / seconds['structwatch']:12.1f}"
        print(f"{label:24}{times}{off[0]:12.3f}{off[1]:12.3f}")
    print(f"Differences from ours are RMS, in standard deviations. JAX was fastest with {settings}")
    return bool(worst < AGREEMENT)


def show_growth(record: Floats) -> None:
    runs = {str(count): partial(with_structwatch, record, count) for count in COUNTS}
    print(f"\n{'Particles':24}{'us a sample':>12}{'ns a particle':>16}")
    for count, seconds in median_seconds(runs, ROUNDS).items():
        print(
            f"{count:24}{seconds / SAMPLES * 1e6:12.1f}{seconds / SAMPLES / int(count) * 1e9:16.1f}"
        )


if __name__ == "__main__":
    print(f"One core of: {processor()}; median of {ROUNDS} interleaved rounds")
    if not compare(simulated(SAMPLES)):
        sys.exit("The filters disagree, so the times compare nothing.")
    show_growth(simulated(SAMPLES))
