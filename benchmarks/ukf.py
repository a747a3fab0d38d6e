"""The UKF beside FilterPy and dynamax: the same equations, one core, float64, one run."""

from harness import confine_to_one_core, median_seconds, processor

confine_to_one_core()

import sys  # noqa: E402
from collections.abc import Callable  # noqa: E402
from importlib.metadata import version  # noqa: E402

import jax  # noqa: E402
import numpy as np  # noqa: E402
from dynamax import nonlinear_gaussian_ssm as dynamax  # noqa: E402
from filterpy import kalman  # noqa: E402
from ukf_case import RATE_HZ, Case  # noqa: E402

from structwatch.filters.arrays import Floats  # noqa: E402

SAMPLES, FILTERPY_SAMPLES, ROUNDS = 4000, 150, 9
AGREEMENT = 1e-4


def with_dynamax(case: Case) -> Callable[[], Floats]:
    jax.config.update("jax_enable_x64", True)
    step, observe = case.equations(jax.numpy)
    mean, P, Q, R = (jax.numpy.array(array) for array in (case.mean, case.P, case.Q, case.R))
    parameters = dynamax.ParamsNLGSSM(mean, P, step, Q, observe, R)
    points = dynamax.UKFHyperParams(alpha=case.alpha, beta=2, kappa=0)

    @jax.jit
    def means(outputs: jax.Array, inputs: jax.Array) -> jax.Array:
        fields = ["filtered_means"]
        posterior = dynamax.unscented_kalman_filter(parameters, outputs, points, inputs, fields)
        return posterior.filtered_means

    outputs, inputs = jax.numpy.array(case.record[:, 1:]), jax.numpy.array(case.inputs)
    return lambda: np.exp(np.asarray(means(outputs, inputs))[:, : case.storeys])


def with_filterpy(case: Case) -> Floats:
    step, observe = case.equations(np)
    size = len(case.mean)
    points = kalman.MerweScaledSigmaPoints(size, alpha=case.alpha, beta=2, kappa=0)
    ukf = kalman.UnscentedKalmanFilter(
        dim_x=size,
        dim_z=case.storeys,
        dt=1 / RATE_HZ,
        hx=lambda vector: observe(vector, None),
        fx=lambda vector, _dt, inputs: step(vector, inputs),
        points=points,
    )
    ukf.x, ukf.P, ukf.Q, ukf.R = case.mean.copy(), case.P.copy(), case.Q, case.R
    ukf.sigmas_f = points.sigma_points(ukf.x, ukf.P)
    means = []
    for t in range(FILTERPY_SAMPLES):
        if t:
            ukf.predict(inputs=case.inputs[t])
        ukf.update(case.record[t, 1:])
        means.append(ukf.x[: case.storeys])
    return np.exp(means)


def compare(storeys: int) -> bool:
    case = Case(storeys, SAMPLES)
    runs: dict[str, Callable[[], Floats]] = {
        "structwatch": lambda: case.structwatch(SAMPLES),
        "dynamax": with_dynamax(case),
        "filterpy": lambda: with_filterpy(case),
    }
    results = {name: run() for name, run in runs.items()}
    seconds = median_seconds(runs, ROUNDS)
    ours = seconds["structwatch"] / SAMPLES
    print(f"\nUKF, {storeys} storeys, {len(case.mean)} unknowns, {case.substeps} substeps")
    print(f"{'':24}{'us a sample':>12}{'times ours':>12}{'stiffness differs by':>22}")
    agreed = True
    for name, stiffness in results.items():
        each = seconds[name] / len(stiffness)
        difference = np.abs(stiffness / results["structwatch"][: len(stiffness)] - 1).max()
        agreed &= bool(difference < AGREEMENT)
        label = f"{name} {version(name)}"
        print(f"{label:24}{each * 1e6:12.1f}{each / ours:12.1f}{difference:22.0e}")
    return agreed


if __name__ == "__main__":
    print(f"One core of: {processor()}; median of {ROUNDS} interleaved rounds")
    if not all([compare(int(storeys)) for storeys in sys.argv[1:] or [5]]):  # noqa: C419
        sys.exit("The filters disagree, so the times compare nothing.")
