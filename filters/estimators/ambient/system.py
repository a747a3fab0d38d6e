"""A linear structure under random loads, and its steady-state Kalman filter.

Every function takes a stack of systems along its first axis. Each group of loads is a first-order
process with its own strength and corner frequency, joined to the state.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from structwatch.filters.arrays import Floats
from structwatch.filters.estimators.joint import Batch, Joint, call_with_model, measure, move
from structwatch.filters.jit import kernel

_DOUBLINGS = 18


@dataclass(frozen=True)
class StateSpace:
    A: Floats
    H: Floats
    Q: Floats
    R: Floats


class Linearisation:
    def __init__(self, joint: Joint, systems: int) -> None:
        self._joint, model = joint, joint.model
        self._sizes = np.array([state.size for state in model.states])
        self._points = systems * len(self._sizes)
        self._batch = joint.batch(self._points)

    def matrices(self, vectors: Floats, dt: float, substeps: int) -> tuple[Floats, Floats]:
        """Transition and observation matrices, in units of each state's size."""
        batch, n, used = self._batch, len(self._sizes), slice(self._points)
        batch.states[:, used] = np.tile(np.diag(self._sizes), len(vectors))
        batch.values[:, used] = np.repeat(self._joint.values(vectors).T, n, axis=1)
        call_with_model(_step, self._joint.model, batch, np.zeros(0), dt, substeps)
        moved = (batch.states[:, used] / self._sizes[:, None]).reshape(n, -1, n)
        return moved.swapaxes(0, 1), batch.outputs[:, used].reshape(-1, len(vectors), n).swapaxes(
            0, 1
        )


def with_loads(
    F: Floats, H: Floats, load_effect: Floats, feedthrough: Floats, strength: Floats, corner: Floats
) -> tuple[Floats, Floats, Floats]:
    """A, H and Q of the states followed by the loads.

    `load_effect` is how a unit load moves the states in a sample, and `corner` is in radians a
    sample. `strength` is the loads' spectral density at zero frequency.
    """
    systems, n, m = len(F), F.shape[1], load_effect.shape[1]
    pole = np.exp(-corner)
    A = np.zeros((systems, n + m, n + m))
    A[:, :n, :n] = F
    A[:, :n, n:] = (F @ load_effect + load_effect * pole[:, None]) / 2  # the trapezoidal rule
    A[:, n:, n:] = pole[:, None] * np.eye(m)
    G = np.vstack([load_effect / 2, np.eye(m)])
    Q = (G * (strength * (1 - pole) ** 2)[:, None]) @ G.T
    return A, np.concatenate([H, np.tile(feedthrough, (systems, 1, 1))], axis=2), Q


def steady_covariance(system: StateSpace) -> Floats:
    """Return the steady covariance of the prediction, by Anderson's doubling algorithm (1978)."""
    a, X = system.A.swapaxes(1, 2), system.Q
    G = system.H.swapaxes(1, 2) @ np.linalg.solve(system.R, system.H)
    for _ in range(_DOUBLINGS):
        W = np.linalg.inv(np.eye(X.shape[1]) + G @ X)
        aW, transposed = a @ W, a.swapaxes(1, 2)
        G, X, a = G + aW @ G @ transposed, X + transposed @ X @ W @ a, aW @ a
        if np.abs(a).max() < 1e-5:
            break
    return (X + X.swapaxes(1, 2)) / 2


@kernel
def _step(
    propagate: Callable[..., None],
    observe: Callable[..., None],
    batch: Batch,
    no_inputs: Floats,
    dt: float,
    substeps: int,
) -> None:
    measure(observe, batch, no_inputs)
    move(propagate, batch, no_inputs, no_inputs, dt, substeps)
