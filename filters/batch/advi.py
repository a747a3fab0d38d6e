"""Automatic differentiation variational inference over states and parameters (Lund et al. 2021)."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from structwatch.filters.arrays import Floats
from structwatch.filters.batch.likelihood import RecordLikelihood
from structwatch.filters.batch.peaks import PosteriorMaximum
from structwatch.filters.batch.record import PreparedRecord

_DRAWS = 1000
_SMOOTHING_STEPS = 3
# Adam's rate falls whenever a window of steps has gained nothing, and the last fall ends the fit.
_RATES = 0.1, 0.03, 0.01
_WINDOW, _MOST_WINDOWS = 40, 50
# The parameters' means have converged once a window moves them by less than this share of the
# standard deviation at the peak.
_CONVERGED_SHARE = 0.25


class Adam:
    """Kingma and Ba 2015, Algorithm 1."""

    def __init__(self, size: int) -> None:
        self._m, self._v, self.steps = np.zeros(size), np.zeros(size), 0

    def direction(self, gradient: Floats) -> Floats:
        self.steps += 1
        self._m += 0.1 * (gradient - self._m)
        self._v += 0.01 * (gradient**2 - self._v)
        correction = math.sqrt(1 - 0.99**self.steps) / (1 - 0.9**self.steps)
        return correction * self._m / (np.sqrt(self._v) + 1e-8)


def check(record: PreparedRecord) -> None:
    """Raise ValueError if the model has no formulas, or states no noise on one of its states."""
    model = record.joint.model
    if not model.formulas():
        raise ValueError("advi differentiates shear and equations models only; use smc")
    if exact := [
        state.name for state in model.states if model.states_own_noise and not state.noise
    ]:
        raise ValueError(
            f"advi needs process noise on every state, and {exact[0]} has none; add it, or use smc"
        )


def approximate(
    likelihood: RecordLikelihood,
    peaks: Sequence[PosteriorMaximum],
    random: np.random.Generator,
    progress: Callable[[float], None],
) -> tuple[Floats, dict[str, float]]:
    """Draws from the best guide near the highest peak, [draw, parameter], and diagnostics."""
    # These are imported here because they load sympy.
    from structwatch.filters.batch.density import Density
    from structwatch.filters.batch.guide import Guide

    record, peak = likelihood.record, peaks[0]
    x = likelihood.run(peak.point[None], record.noise, keep=True)[1].path.T
    try:
        density = Density(record)
        for _ in range(_SMOOTHING_STEPS):
            curvature = density.curvature(x, peak.point)
            x = x + curvature.solve(curvature.solve(density(x, peak.point)[1]), transposed=True)
        guide = Guide(density, x, peak.point, peak.covariance)
    except ValueError as error:
        raise ValueError("advi cannot resolve so little process noise; use smc") from error

    phi, adam, peak_std = np.zeros(guide.size), Adam(guide.size), peak.covariance.diagonal() ** 0.5
    elbo, mean, falls = -math.inf, peak.point, 0
    for window in range(_MOST_WINDOWS):
        bounds, average = np.zeros(_WINDOW), np.zeros(guide.size)
        for step in range(_WINDOW):
            bounds[step], gradient = guide.bound(phi, random.standard_normal(guide.dimensions))
            phi += _RATES[falls] * adam.direction(gradient)
            average += phi / _WINDOW
        if not np.isfinite(bounds).all():
            raise ValueError("advi's bound stopped being finite; use smc")
        last_elbo, last_mean = elbo, mean
        elbo, (mean, std) = float(bounds.mean()), guide.parameters(average)
        level = elbo - last_elbo < 2 * bounds.std() * math.sqrt(2 / _WINDOW)
        falls += bool(level and np.all(np.abs(mean - last_mean) < _CONVERGED_SHARE * peak_std))
        progress(max(falls / len(_RATES), window / _MOST_WINDOWS))
        if falls == len(_RATES):
            break
    return random.normal(mean, std, (_DRAWS, len(mean))), {
        "converged": falls == len(_RATES),
        "elbo": elbo,
        "iterations": adam.steps,
        "spread_ratio": float(np.median(std / peak_std)),
    }
