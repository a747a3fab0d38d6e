"""Kamariotis 2023, Section 3.2: corrosion along a beam, against the exact Kalman posterior."""

import numpy as np
from scipy.linalg import block_diag

from structwatch.filters.deterioration import Corrosion, Lognormal, Noise, Normal, Prognosis

LENGTH, CORRELATION_LENGTH, YEARS = 4.0, 2.0, np.arange(1, 51)
POSITIONS = np.linspace(0.21, 3.81, 10)
SENSORS = {2: [3, 6], 4: [0, 3, 6, 9], 10: list(range(10))}
LOG_A_VARIANCE, NOISE_VARIANCE = np.log1p(0.3**2), np.log1p(0.101**2)
NOISE = Noise(NOISE_VARIANCE**0.5, bias=-NOISE_VARIANCE / 2)
SAMPLERS = {
    "`tpfgm`": {"method": "tpfgm"},
    "`tibis`": {"method": "tibis", "burn_in": 0},
    "`smc`": {"method": "smc", "burn_in": 0},
    "`tibis`, 5": {"method": "tibis", "burn_in": 5},
    "`tibis`, 5, pCN": {"method": "tibis", "burn_in": 5, "move": "pcn"},
}
COLUMNS = ("Parameters, sensors", *SAMPLERS)


def prior_at(x):
    """The mean and covariance of ln A at the places `x`, and then of B."""
    correlation = np.exp(-np.abs(x[:, None] - x) / CORRELATION_LENGTH)
    mean = np.repeat([np.log(0.8) - LOG_A_VARIANCE / 2, 0.8], len(x))
    return mean, block_diag(LOG_A_VARIANCE * correlation, 0.12**2 * correlation)


def simulate(seed):
    """The truth is drawn at the sensors themselves, so it owes nothing to the elements."""
    rng = np.random.default_rng(seed)
    log_a, b = rng.multivariate_normal(*prior_at(POSITIONS), method="cholesky").reshape(2, -1)
    errors = rng.normal(NOISE.bias, NOISE.std, (len(YEARS), len(POSITIONS)))
    return np.exp(log_a + b * np.log(YEARS)[:, None] + errors)


def kalman(elements, positions, readings):
    """The exact mean and standard deviation of ln A and B, and the log evidence (Eq. 15)."""
    mean, P = prior_at((np.arange(elements) + 0.5) * LENGTH / elements)
    watched, log_evidence = np.eye(elements)[(positions * elements / LENGTH).astype(int)], 0.0
    for year, row in zip(YEARS, readings, strict=True):
        H = np.hstack([watched, watched * np.log(year)])
        S = H @ P @ H.T + NOISE_VARIANCE * np.eye(len(row))
        K, surprise = np.linalg.solve(S, H @ P).T, np.log(row) - NOISE.bias - H @ mean
        log_evidence -= surprise @ np.linalg.solve(S, surprise) / 2
        log_evidence -= np.linalg.slogdet(2 * np.pi * S)[1] / 2
        mean, P = mean + K @ surprise, P - K @ S @ K.T
    return mean, np.sqrt(P.diagonal()), log_evidence


def compare(elements, sensors, seed=0, **settings):
    """The means' RMS error in exact deviations, the spreads' mean ratio, the evidence's error."""
    positions, readings = POSITIONS[SENSORS[sensors]], simulate(seed)[:, SENSORS[sensors]]
    law = Corrosion(
        A=Lognormal(0.8, 0.24),
        B=Normal(0.8, 0.12),
        length=LENGTH,
        elements=elements,
        correlation_length=CORRELATION_LENGTH,
        positions=positions,
    )
    prognosis = Prognosis(law, NOISE, limit=50, particles=2000, seed=seed, **settings)
    for year, row in zip(YEARS, readings, strict=True):
        prognosis.observe(year, row)
    draws, weights = prognosis.samples()
    points = np.array([np.log(x) if name[0] == "A" else x for name, x in draws.items()])
    mean = points @ weights
    std = np.sqrt((points - mean[:, None]) ** 2 @ weights)
    exact_mean, exact_std, log_evidence = kalman(elements, positions, readings)
    error = np.sqrt(np.mean(((mean - exact_mean) / exact_std) ** 2))
    return error, np.mean(std / exact_std), prognosis.log_evidence - log_evidence


def rows(quick):
    for elements in (25,) if quick else (25, 50, 100):
        for sensors in (4,) if quick else SENSORS:
            found = (compare(elements, sensors, **settings) for settings in SAMPLERS.values())
            yield f"{2 * elements}, {sensors}", *("{:.2f}, {:.2f}".format(*f) for f in found)
