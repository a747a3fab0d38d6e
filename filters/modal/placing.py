"""Which part's loss would change the measured modes as they have changed.

The calibrated model only says how each loss moves the modes. That is added to what was measured in
health, so the model's own bias cancels. Every error has heavy tails, and one mode proves nothing.
"""

import math
from dataclasses import dataclass

import numpy as np

from structwatch.filters.arrays import Flags, Floats
from structwatch.filters.modal.baseline import UNEVENNESS
from structwatch.filters.modal.calibration import UNPAIRED, Calibration
from structwatch.filters.modal.changes import Changes

# The losses that are tried, as logarithms: from 2% to 74% of the stiffness.
_LOG_LOSSES = 0.02 * 1.35 ** np.arange(15)
_TAILS = 4.0  # the degrees of freedom of Student's t
# The model's error in a predicted change: a share of that change, and of the typical one.
_OWN_ERROR, _TYPICAL_ERROR = 0.2, 0.1
_SHAPE_FREEDOM = 5  # the errors along a shape are alike, and count as this many at most
_USUAL_GAIN_ERROR, _LARGE_GAIN_ERROR = 0.02, 0.07
_UNIFORM_SPREAD = 0.15


@dataclass(frozen=True)
class Placing:
    """Each entry is the logarithm of a likelihood."""

    healthy: float
    uniform: float
    """All the parts have changed alike, by any amount."""
    losses: Floats
    """[part, loss]"""

    def above(self, log_loss: float) -> Floats:
        """By part, the mean likelihood of the losses above this one."""
        return _log_mean(self.losses[:, _split(log_loss) :], axis=1)

    def below(self, log_loss: float) -> float:
        """That of the smaller losses, in any part."""
        return float(_log_mean(self.losses[:, : max(_split(log_loss), 1)].ravel()))

    def sizes(self) -> Floats:
        """The logarithm of each part's loss, if it is the one."""
        weights = np.exp(self.losses - self.losses.max(axis=1, keepdims=True))
        sizes: Floats = weights @ _LOG_LOSSES / weights.sum(axis=1)
        return sizes


def _split(log_loss: float) -> int:
    return min(int(np.searchsorted(_LOG_LOSSES, log_loss)), len(_LOG_LOSSES) - 1)


class Sensitivities:
    """The changes of the model's modes. The rows are health, softer ground, and then the losses."""

    def __init__(self, calibration: Calibration) -> None:
        problem, values = calibration.problem, calibration.values
        healthy, ground = problem.modes(values[None]), problem.on_softer_ground(values)
        stacks = healthy, ground, *problem.weakened(values, _LOG_LOSSES)
        log_hz, shapes = (np.concatenate(each) for each in zip(*stacks, strict=True))
        self._slots = np.flatnonzero(calibration.partners != UNPAIRED)
        log_hz, shapes = (each[:, calibration.partners[self._slots]] for each in (log_hz, shapes))
        shapes *= np.sign(np.sum(shapes * shapes[0], axis=2, keepdims=True))
        self._log_hz, self._shapes, self._healthy = (
            log_hz - log_hz[0],
            shapes - shapes[0],
            shapes[0],
        )
        self._first_loss, self._fixed = 1 + len(ground[0]), problem.spread == 0

    def place(self, changes: Changes, known: Floats, softening: float) -> Placing | None:
        """`known` are the healthy shapes. `softening` is the fall that strong motion explains."""
        found = ~np.isnan(changes.pattern[self._slots])
        slots = self._slots[found]
        if not slots.size:
            return None
        _, noise, scatter = changes.fall()
        spread = math.sqrt(scatter + (softening / 2) ** 2) if math.isfinite(noise) else 0.05
        likelihood, shifts = _of_frequencies(
            changes.pattern[slots], changes.pattern_variance[slots], self._log_hz[:, found], spread
        )
        uneven = (UNEVENNESS * max(-float(shifts[0]), 0.0) * (softening > 0.01)) ** 2
        likelihood += self._of_shapes(changes, found, known[slots], uneven)
        ways = likelihood[self._first_loss :].reshape(-1, len(self._fixed), len(_LOG_LOSSES))
        losses = _log_mean(ways + _log_t(shifts[self._first_loss :], spread).reshape(ways.shape))
        unharmed = (likelihood + _log_t(shifts, spread))[: self._first_loss]
        ground = _log_mean(unharmed[1:]) + math.log(0.5 if softening > 0.01 else 0.01)
        return Placing(
            healthy=float(np.logaddexp(unharmed[0], ground)),
            uniform=float(likelihood[0] + _log_t(shifts[0], _UNIFORM_SPREAD)),
            losses=np.where(self._fixed[:, None], -1e9, losses),
        )

    def _of_shapes(self, changes: Changes, found: Flags, known: Floats, uneven: float) -> Floats:
        """Each shape's length is free, and each sensor's gain nearly so."""
        slots, sizes = self._slots[found], np.nan_to_num(np.abs(known))
        modes, channels = sizes.shape
        variance = changes.shape_variance[slots] + uneven * (sizes**2 + 1 / channels)
        weights = np.where(np.isnan(changes.shapes[slots]), 0.0, 1 / variance)
        known = np.nan_to_num(known)
        known *= np.where(np.sum(known * self._healthy[found], axis=1, keepdims=True) < 0, -1, 1)
        errors = (
            np.nan_to_num(changes.shapes[slots]) + sizes - np.abs(known + self._shapes[:, found])
        )
        nuisances = np.hstack(
            [np.repeat(np.eye(modes), channels, axis=0), np.tile(np.eye(channels), (modes, 1))]
        ) * sizes.reshape(-1, 1)
        prior = np.diag(np.repeat([1.0, _LARGE_GAIN_ERROR**-2], [modes, channels]))
        weighed = nuisances.T * weights.ravel()
        flat = errors.reshape(len(errors), -1)
        fitted = flat @ np.linalg.solve(weighed @ nuisances + prior, weighed).T
        squares = np.sum((flat - fitted @ nuisances.T).reshape(errors.shape) ** 2 * weights, axis=2)
        free = np.maximum(np.count_nonzero(weights, axis=1) - 1, 1)
        freedom = np.minimum(free, _SHAPE_FREEDOM)
        of_gains = np.log1p((fitted[:, modes:] / _USUAL_GAIN_ERROR) ** 2 / _TAILS).sum(axis=1)
        of_modes = np.log1p(squares * freedom / free / _TAILS) @ (_TAILS + freedom)
        likelihood: Floats = -(of_modes + (_TAILS + 1) * of_gains) / 2
        return likelihood


def _of_frequencies(
    changes: Floats, variance: Floats, predicted: Floats, spread: float
) -> tuple[Floats, Floats]:
    """The likelihood of each row, and the shift that it leaves to all the modes in common."""
    errors, typical = changes - predicted, np.mean(predicted**2, axis=1, keepdims=True)
    variance = variance + (_OWN_ERROR * predicted) ** 2 + _TYPICAL_ERROR**2 * typical
    shifts = np.median(errors, axis=1, keepdims=True)
    for _ in range(4):
        widened = variance + (UNEVENNESS * shifts) ** 2
        weights = (_TAILS + 1) / (_TAILS * widened + (errors - shifts) ** 2)
        precision = weights.sum(axis=1, keepdims=True)
        precision += (_TAILS + 1) / (_TAILS * spread**2 + shifts**2)
        shifts = np.sum(weights * errors, axis=1, keepdims=True) / precision
    likelihood = _log_t(errors - shifts, np.sqrt(widened)).sum(axis=1)
    return likelihood - np.log(np.sum(1 / widened, axis=1) + spread**-2) / 2, shifts[:, 0]


def _log_t(errors: Floats, scale: Floats | float) -> Floats:
    density: Floats = -(_TAILS + 1) / 2 * np.log1p((errors / scale) ** 2 / _TAILS) - np.log(scale)
    return density


def _log_mean(logs: Floats, axis: int = 0) -> Floats:
    mean: Floats = np.logaddexp.reduce(logs, axis=axis) - math.log(logs.shape[axis])
    return mean
