"""The Kalman filter as in any textbook."""

import numpy as np
from scipy.stats import multivariate_normal


def kalman_filter(F, B_before, B_after, H, Q, R, P, inputs, outputs):
    """Yields a dict a sample. The prior, of mean zero, is that of the first sample."""
    x = np.zeros(len(F))
    for t, y in enumerate(outputs):
        if t:
            x = F @ x + B_before @ inputs[t - 1] + B_after @ inputs[t]
            P = F @ P @ F.T + Q
        seen = ~np.isnan(y)
        H_seen = H[seen]
        innovation = y[seen] - H_seen @ x
        S = H_seen @ P @ H_seen.T + R[np.ix_(seen, seen)]
        K = np.linalg.solve(S, H_seen @ P).T
        x, P = x + K @ innovation, P - K @ S @ K.T
        local = np.full(len(y), np.nan)
        local[seen] = innovation**2 / S.diagonal()
        yield {
            "mean": x,
            "std": np.sqrt(P.diagonal()),
            "global": innovation @ np.linalg.solve(S, innovation),
            "local": local,
            "log_likelihood": multivariate_normal.logpdf(innovation, cov=S) if seen.any() else 0.0,
        }
