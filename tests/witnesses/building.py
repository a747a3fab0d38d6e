"""A shear building simulated in floor coordinates, with Rayleigh damping.

No dashpots between the floors can reproduce that damping, so the filter's model is never exact.
"""

import numba
import numpy as np
from scipy import linalg, signal

FINE = 4


class Building:
    """It keeps its motion from one call of `respond` to the next."""

    def __init__(self, mass, stiffness, damping_ratio, rate):
        self.mass, self.stiffness, self.rate = mass, stiffness, rate
        n = len(mass)
        difference = np.eye(n) - np.eye(n, k=-1)
        K = difference.T * stiffness @ difference
        self.omega = np.sqrt(linalg.eigvalsh(K, np.diag(mass)))
        low, high = self.omega[0], self.omega[min(2, n - 1)]
        self._C = 2 * damping_ratio / (low + high) * (low * high * np.diag(mass) + K)
        self._state, self._last_ground = np.zeros(2 * n), 0.0

    def respond(self, fine_ground, factor=1.0, cubic=0.0, loads=0.0):
        """The ground's and floors' accelerations, and the drifts, at every `FINE`th sample.

        `factor` scales the stiffness. It and `cubic` broadcast to [sample, storey], and `loads`,
        which are forces per unit mass, to [fine sample, floor].
        """
        shape = (len(fine_ground) // FINE, len(self.mass))
        ground = np.concatenate([[self._last_ground], fine_ground])
        k, cubic = np.ones(shape) * factor * self.stiffness, np.ones(shape) * cubic
        pushes = np.ones((len(fine_ground), len(self.mass))) * loads
        floors, drifts = _integrate(
            self._state, ground, pushes, self.mass, self._C, k, cubic, 1 / self.rate / FINE
        )
        self._last_ground = ground[-1]
        return np.column_stack([ground[FINE::FINE], floors]), drifts


def floor_loads(kind, floors, seconds, rate, random):
    """Forces per unit mass, [fine sample, floor], with an RMS of 1."""
    if kind != "wind":
        return np.column_stack([ground_motion(kind, seconds, rate, random) for _ in range(floors)])
    gusts = random.standard_normal((round(seconds * rate) * FINE, floors + 1))
    gusts = signal.sosfilt(signal.butter(1, 0.1, fs=rate * FINE, output="sos"), gusts, axis=0)
    loads = gusts[:, 1:] + gusts[:, :1]  # half of it is common to all the floors
    return loads / loads.std()


def ground_motion(kind, seconds, rate, random):
    """`FINE` samples to each of the record's, with an RMS of 1."""
    samples = round(seconds * rate)
    if kind == "white":
        coarse = random.standard_normal(samples + 1)
        return np.interp(np.arange(1, samples * FINE + 1) / FINE, np.arange(samples + 1), coarse)
    ground = random.standard_normal(samples * FINE)
    if kind == "soil":  # Kanai and Tajimi's filter
        omega = 2 * np.pi * random.uniform(2, 4)
        analogue = [1.2 * omega, omega**2], [1, 1.2 * omega, omega**2]
        ground = signal.lfilter(*signal.bilinear(*analogue, fs=rate * FINE), ground)
    band = signal.butter(4, [0.2, 25], "bandpass", fs=rate * FINE, output="sos")
    ground = signal.sosfilt(band, ground)
    return ground / ground.std()


@numba.njit(cache=True, inline="always")
def _rates(state, ground, push, mass, C, k, cubic, out):
    n, above = len(mass), 0.0
    for i in range(n - 1, -1, -1):
        drift = state[i] - (state[i - 1] if i else 0.0)
        shear = k[i] * drift + cubic[i] * drift**3
        force = above - shear
        for j in range(max(i - 1, 0), min(i + 2, n)):
            force -= C[i, j] * state[n + j]
        out[i], out[n + i], above = state[n + i], force / mass[i] + push[i] - ground, shear


@numba.njit(cache=True)
def _integrate(state, ground, pushes, mass, C, k, cubic, h):
    n = len(mass)
    floors, drifts = np.empty(k.shape), np.empty(k.shape)
    slopes, trial = np.zeros((5, 2 * n)), np.empty(2 * n)
    for t in range(len(k)):
        for step in range(t * FINE, (t + 1) * FINE):
            for stage, node in enumerate((0.0, 0.5, 0.5, 1.0)):
                for i in range(2 * n):
                    trial[i] = state[i] + node * h * slopes[stage, i]
                now = ground[step] + node * (ground[step + 1] - ground[step])
                _rates(trial, now, pushes[step], mass, C, k[t], cubic[t], slopes[stage + 1])
            for i in range(2 * n):
                state[i] += (
                    h / 6 * (slopes[1, i] + 2 * (slopes[2, i] + slopes[3, i]) + slopes[4, i])
                )
        _rates(state, 0.0, pushes[(t + 1) * FINE - 1], mass, C, k[t], cubic[t], trial)
        for i in range(n):
            floors[t, i], drifts[t, i] = trial[n + i], state[i] - (state[i - 1] if i else 0.0)
    return floors, drifts
