"""Other packages' UKFs on a `Case`. Each run gives the stiffnesses at each sample."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from dynamax import nonlinear_gaussian_ssm as dynamax
from filterpy import kalman
from harness import median_seconds
from ukf_case import RATE_HZ, Case

from structwatch.filters.arrays import Floats

# Besides XLA's defaults: the widest vectors, no thread pool, and liberties with rounding.
_TUNED = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_enable_fast_math": True,
}


def with_dynamax(case: Case, samples: int) -> Callable[[], Floats]:
    """Compiled beforehand, with whichever of XLA's settings is the faster here."""
    jax.config.update("jax_enable_x64", True)
    step, observe = case.equations(jax.numpy)
    mean, P, Q, R = (jax.numpy.array(array) for array in (case.mean, case.P, case.Q, case.R))
    parameters = dynamax.ParamsNLGSSM(mean, P, step, Q, observe, R)
    points = dynamax.UKFHyperParams(alpha=case.alpha, beta=2, kappa=0)
    data = jax.numpy.array(case.record[:samples, 1:]), jax.numpy.array(case.inputs[:samples])

    def means(outputs: jax.Array, inputs: jax.Array) -> jax.Array:
        fields = ["filtered_means"]
        posterior = dynamax.unscented_kalman_filter(parameters, outputs, points, inputs, fields)
        return posterior.filtered_means

    def compiled(options: dict[str, Any]) -> Callable[[], Floats]:
        function = jax.jit(means).lower(*data).compile(options)
        return lambda: np.exp(np.asarray(function(*data))[:, : case.storeys])

    runs = {"default": compiled({}), "tuned": compiled(_TUNED)}
    seconds = median_seconds(runs, 5)
    return runs[min(seconds, key=seconds.__getitem__)]


def with_filterpy(case: Case, samples: int, equations: tuple[Any, Any]) -> Callable[[], Floats]:
    step, observe = equations
    size = len(case.mean)

    def run() -> Floats:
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
        for t in range(samples):
            if t:
                ukf.predict(inputs=case.inputs[t])
            ukf.update(case.record[t, 1:])
            means.append(ukf.x[: case.storeys])
        return np.exp(means)

    return run
