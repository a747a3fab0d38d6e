"""Shaping filters: recursions that turn white noise into gusts (Olivier 2017, 6.2.1)."""

from typing import NamedTuple

import numpy as np

from structwatch.filters.arrays import Floats
from structwatch.filters.wind.climate import Wind

# This share of the variance is added as white noise. Without it, a spectrum with an empty band
# would make the gusts perfectly predictable, and the Yule-Walker equations singular.
_WHITE_SHARE = 1e-6
# The frequency grid, in shares of the Nyquist frequency. It is fine enough for a gust's slow peak,
# and for the longest lag.
_GRID = np.concatenate([[0.0], np.geomspace(1e-7, 0.02, 400)[:-1], np.linspace(0.02, 1.0, 2000)])


class ShapingFilter(NamedTuple):
    """The gusts are `mixing w`, where `w = recursion (earlier w, newest first) + noise`.

    The noise is standard, and independent from floor to floor.
    """

    recursion: Floats
    """[floors, lags times floors], with at least two lags."""
    mixing: Floats
    std: Floats
    """The standard deviation of `w`."""


def fit(wind: Wind, dt: float, resonance_hz: float) -> ShapingFilter:
    hz = _GRID * 0.5 / dt
    density, floors = wind.density(hz), len(wind.floors)
    amplitude = np.sqrt(density * np.gradient(hz)[:, None])
    amplitude[[0, -1]] *= 0.5**0.5  # the trapezoidal rule
    if not amplitude.any(axis=0).all():
        raise ValueError(f"the spectrum has no power below {hz[-1]:g} Hz, half the sample rate")
    power = wind.coherence(hz) * amplitude[:, :, None] * amplitude[:, None, :]
    R = np.tensordot(np.cos(2 * np.pi * dt * np.outer(range(wind.order + 1), hz)), power, 1)
    R[0] += _WHITE_SHARE * np.diag(R[0].diagonal())
    if wind.shaping == "ar":
        A, Q = _yule_walker(R)
    else:
        coherence = wind.coherence(np.array([resonance_hz]))[0] + _WHITE_SHARE * np.eye(floors)
        A, Q = _first_order(R[0].diagonal(), density.max(axis=0), coherence, dt)
    mixing = np.linalg.cholesky(Q).astype(np.float64)
    unmixing = np.linalg.inv(mixing)
    lags = [unmixing @ block @ mixing for block in np.hsplit(A, A.shape[1] // floors)]
    lags += [np.zeros((floors, floors))] * (2 - len(lags))
    return ShapingFilter(np.hstack(lags), mixing, np.sqrt(np.diag(unmixing @ R[0] @ unmixing.T)))


def _yule_walker(R: Floats) -> tuple[Floats, Floats]:
    """Eq. 6.12, with a matrix over the floors for each correlation `R[lag]`."""
    order = len(R) - 1
    toeplitz = np.block([[R[abs(i - j)] for j in range(order)] for i in range(order)])
    ahead = np.vstack(list(R[1:]))
    A = np.linalg.solve(toeplitz, ahead).T
    return A, R[0] - A @ ahead


def _first_order(
    variance: Floats, peak_density: Floats, coherence: Floats, dt: float
) -> tuple[Floats, Floats]:
    """Eq. 6.14, with the spectrum's variance and peak. One coherence serves all frequencies."""
    memory_s = peak_density / (4 * variance)
    kept = np.exp(-dt / memory_s)
    noise_std = np.sqrt(variance * (1 - kept**2))
    return np.diag(kept), coherence * np.outer(noise_std, noise_std)
