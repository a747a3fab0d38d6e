"""The particle benchmarks' case: a Duffing oscillator driven by noise, with an accelerometer."""

import numpy as np

from structwatch.filters import Equations, Output, Variable
from structwatch.filters.arrays import Floats

DT, K, C, CUBIC = 0.02, 40.0, 0.6, 400.0
INITIAL, PROCESS, NOISE = np.array([0.05, 0.3]), np.array([0.002, 0.05]), 1.0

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
    """One Runge-Kutta step."""
    a1 = acceleration(x, v)
    a2 = acceleration(x + DT / 2 * v, v2 := v + DT / 2 * a1)
    a3 = acceleration(x + DT / 2 * v2, v3 := v + DT / 2 * a2)
    a4 = acceleration(x + DT * v3, v4 := v + DT * a3)
    return x + DT / 6 * (v + 2 * (v2 + v3) + v4), v + DT / 6 * (a1 + 2 * (a2 + a3) + a4)


def simulated(samples: int) -> Floats:
    random, record = np.random.default_rng(0), np.zeros((samples, 1))
    state = random.normal(0.0, INITIAL)
    for t in range(samples):
        record[t] = random.normal(acceleration(*state), NOISE)
        state = random.normal(step(*state), PROCESS)
    return record
