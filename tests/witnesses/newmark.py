"""Newmark's average acceleration on whole sparse matrices, sharing no code with the product."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu


def newmark(M, C, K, loads, inputs, h, readings, start=None):
    """Returns [time, (x, v, a), readings] for `inputs[time, load]`, and the motion at the end."""
    solve = splu(sparse.csc_array(M + h / 2 * C + h * h / 4 * K), "MMD_AT_PLUS_A", 0.0).solve
    x, v, a = np.zeros((3, M.shape[0])) if start is None else start
    read, record = sparse.csr_array(readings), np.empty((len(inputs), 3, len(readings)))
    for t, now in enumerate(inputs):
        x, v = x + h * v + h * h / 4 * a, v + h / 2 * a
        a = solve(loads @ now - C @ v - K @ x)
        x, v = x + h * h / 4 * a, v + h / 2 * a
        record[t] = read @ x, read @ v, read @ a
    return record, (x, v, a)
