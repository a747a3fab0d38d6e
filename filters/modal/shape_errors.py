"""How likely the measured changes of shape are, under each set of predicted ones.

With many sensors, most of a shape's error is smooth: a little of its neighbouring modes mixed in. A
loss leaves a step at its storey, which such errors cannot imitate, so the two are weighed apart.
"""

import numpy as np

from structwatch.filters.arrays import Floats, Ints
from structwatch.filters.modal.measurement import MANY_SENSORS

_TAILS, _ROUGH_TAILS = 6.0, 3.0  # the degrees of freedom of Student's t
_NEIGHBOURS = np.array([-2, -1, 1, 2])
_ROUGH_SHARE = 0.3  # of a shape's variance
_USUAL_GAIN_ERROR, _LARGE_GAIN_ERROR = 0.005, 0.1
_MOST_FREEDOM = 10


def shape_likelihoods(
    errors: Floats, variance: Floats, known: Floats, modelled: Floats, partners: Ints
) -> tuple[Floats, Floats]:
    """Logarithms: for each prediction and mode, and for each prediction that of the gains.

    `errors` is [prediction, mode, output], and `variance` is infinite where nothing was measured.
    `modelled` holds all the model's shapes, and `partners` says which of them each mode is.
    """
    modes, channels = known.shape
    present = np.isfinite(variance)
    free = np.maximum(np.count_nonzero(present, axis=1) - 1, 1)
    mixed = np.zeros((modes, channels, 0))
    if channels >= MANY_SENSORS:
        whole = np.sum(variance, axis=1, where=present, keepdims=True)
        neighbours = np.pad(modelled, ((2, 2), (0, 0)))[partners[:, None] + 2 + _NEIGHBOURS]
        mixed = neighbours.swapaxes(1, 2) * np.sqrt(whole / len(_NEIGHBOURS))[..., None]
        variance = _ROUGH_SHARE * variance
    # The unknowns of each mode are its length and its mixing; the modes share the gains.
    own = np.concatenate([known[..., None], mixed], axis=2)
    design = np.hstack(
        [
            np.einsum("jck,jl->jclk", own, np.eye(modes)).reshape(modes * channels, -1),
            (known[..., None] * np.eye(channels)).reshape(-1, channels),
        ]
    )
    weighed, flat = design.T / variance.ravel(), errors.reshape(len(errors), -1)
    normal, count = weighed @ design, modes * own.shape[2]

    def solver(gain_errors: Floats) -> Floats:
        prior = np.diag(np.append(np.ones(count), gain_errors**-2))
        return np.linalg.solve(normal + prior, weighed).astype(np.float64)

    # A gain that would have to be far out, were the structure healthy, is left free.
    loose = solver(np.full(channels, _LARGE_GAIN_ERROR))[count:] @ flat[0]
    loose = np.abs(loose - np.median(loose)).clip(0.0, _LARGE_GAIN_ERROR)
    fitted = flat @ solver(np.where(loose > 0.02, loose, _USUAL_GAIN_ERROR)).T
    squares = np.sum((flat - fitted @ design.T).reshape(errors.shape) ** 2 / variance, axis=2)
    of_gains = _log_t((fitted[:, count:] / (2 * _USUAL_GAIN_ERROR)) ** 2, 1, 1.0).sum(axis=1)
    if not mixed.size:
        return _log_t(squares, free, _TAILS), of_gains
    smooth = np.sum(fitted[:, :count].reshape(len(errors), modes, -1)[..., 1:] ** 2, axis=2)
    rough = np.maximum(free - len(_NEIGHBOURS) + 1, 1)
    counted = np.minimum(rough, _MOST_FREEDOM)
    of_rough = _log_t(squares * counted / rough, counted, _ROUGH_TAILS)
    return of_rough + _log_t(smooth, len(_NEIGHBOURS), _TAILS), of_gains


def _log_t(squares: Floats, freedom: Floats | int, tails: float) -> Floats:
    density: Floats = -(tails + freedom) / 2 * np.log1p(squares / tails)
    return density
