"""A search for other structures that would give the same readings (Olivier 2017, 5.2.3).

From many starts at once, Levenberg-Marquardt fits the readings of the first guess. A fit to many
cycles has a false minimum for each cycle slipped, so it begins on a short window and lengthens it.
"""

from collections.abc import Sequence

import numpy as np

from structwatch.filters.arrays import Floats
from structwatch.filters.identifiability.experiment import Experiment

# These four distances are in prior standard deviations.
_STARTS_WITHIN = 3.0
_TWINS_WITHIN = 6.0
_LONGEST_STEP = 1.0
_DIFFERENCE = 1e-6

_POINTS_AT_ONCE = 768
_WINDOWS_IN_PERIODS = (0.5, 1.0, 2.0, 4.0)
_STEPS_A_WINDOW = 12
_LONGEST_WINDOW = 800
# Readings are the same if the RMS of their difference is under this share of the noise.
_SAME = 0.2
# Two fits are distinct twins if the misfit halfway between them is this many times worse. Two
# points in one valley of the misfit have no such ridge.
_RIDGE = 10.0
_EXACT = 1e-3


def find_twins(
    experiment: Experiment, leading: Sequence[int], random: np.random.Generator
) -> list[Floats]:
    """The unknowns of each twin, nearest first. Of the parameters only the `leading` ones move."""
    if not leading:
        return []
    search = _Search(experiment, [*leading, *range(experiment.parameters, experiment.unknowns)])
    points = np.zeros((max(8, _POINTS_AT_ONCE // (len(search.moving) + 1)), experiment.unknowns))
    points[:, leading] = random.uniform(-1, 1, (len(points), len(leading))) * _STARTS_WITHIN
    frequencies_hz = experiment.model.modes()[0]
    period = 1 / (frequencies_hz[0] * experiment.dt) if len(frequencies_hz) else 50.0
    with np.errstate(over="ignore", invalid="ignore"):
        for periods in _WINDOWS_IN_PERIODS:
            samples = max(round(periods * period), 2 * len(search.moving))
            points = search.fit(points, min(samples, _LONGEST_WINDOW))
        return search.distinct(points)


class _Search:
    def __init__(self, experiment: Experiment, moving: list[int]) -> None:
        self._experiment, self.moving = experiment, moving
        self._target = experiment.readings(np.zeros((1, experiment.unknowns)), 4 * _LONGEST_WINDOW)
        noise = experiment.noise(np.sqrt(np.mean(self._target[..., 0] ** 2, axis=0)))
        self._noise = np.where(noise > 0, noise, np.inf)[:, None]

    def fit(self, points: Floats, samples: int) -> Floats:
        n = len(self.moving)
        moves = np.eye(points.shape[1])[self.moving]
        perturbations = _DIFFERENCE * np.vstack([np.zeros(points.shape[1]), moves])
        damping = np.full(len(points), 1e-2)
        for _ in range(_STEPS_A_WINDOW):
            errors = self._errors(np.vstack(list(points[:, None] + perturbations)), samples)
            errors = errors.reshape(len(points), n + 1, -1)
            r, J = errors[:, 0], (errors[:, 1:] - errors[:, :1]) / _DIFFERENCE
            H = J @ J.transpose(0, 2, 1)
            size = np.trace(H, axis1=1, axis2=2) / n + 1e-12
            H += (damping * size)[:, None, None] * np.eye(n)
            step = -np.linalg.solve(H, J @ r[..., None])[..., 0]
            step /= np.maximum(1.0, np.abs(step).max(axis=1, keepdims=True) / _LONGEST_STEP)
            tried = np.clip(points + step @ moves, -_TWINS_WITHIN, _TWINS_WITHIN)
            better = self._misfit(tried, samples) < np.sqrt(np.mean(r**2, axis=1))
            points = np.where(better[:, None], tried, points)
            damping = np.maximum(damping * np.where(better, 0.1, 10.0), 1e-12)
        return points

    def distinct(self, points: Floats) -> list[Floats]:
        """Keep the points that fit the whole record, with a ridge between any two and the guess."""
        samples, parameters = len(self._target), self._experiment.parameters
        misfits = self._misfit(points, samples)
        found = np.zeros((1, points.shape[1]))
        for i in np.argsort(misfits)[: np.count_nonzero(misfits < _SAME)]:
            if np.abs(found - points[i])[:, :parameters].max(axis=1).min() > 0.05:
                halfway = self._misfit((found + points[i]) / 2, samples)
                if halfway.min() > _RIDGE * max(misfits[i], _EXACT):
                    found = np.vstack([found, points[i]])
        return sorted(found[1:], key=lambda z: float(z @ z))

    def _errors(self, points: Floats, samples: int) -> Floats:
        """`[point, reading]`, in noise deviations. A point that diverges is clipped."""
        errors = (self._experiment.readings(points, samples) - self._target[:samples]) / self._noise
        return np.fmax(np.fmin(errors, 1e12), -1e12).reshape(-1, len(points)).T

    def _misfit(self, points: Floats, samples: int) -> Floats:
        misfit: Floats = np.sqrt(np.mean(self._errors(points, samples) ** 2, axis=1))
        return misfit
