"""Which of the baseline's modes each measured one is, even if all of them have moved far."""

import math

import numpy as np

from structwatch.filters.arrays import Floats
from structwatch.filters.modal.baseline import SLOTS, ModalBaseline, Sighting, frequency_variance
from structwatch.filters.modal.measurement import Modes, assurance
from structwatch.filters.modal.picking import nearest_pairs

# The two wrecked buildings on record lost half their frequency, and few could lose much more.
_FARTHEST_FALL, _FARTHEST_RISE = math.log(0.35), math.log(1.4)
# How far one mode may stray from the common shift, and the share of that shift that adds to it.
_STRAY, _STRAY_IN_SHIFTS = 0.04, 0.15
_UNLIKE_SHAPE = 0.15  # one less the assurance criterion
_FARTHEST_PAIR = 9.0
_PRICE_OF_SHIFT = 0.4


def match(baseline: ModalBaseline, modes: Modes, may_move: bool = True) -> Sighting:
    """Unless they `may_move`, modes are only matched where they were."""
    apart = modes.log_hz - baseline.pattern[:, None]
    unlike = (1 - _likeness(baseline.known_shapes, modes.shapes)) / _UNLIKE_SHAPE
    unlike[baseline.seen_s == 0] = np.inf
    variance = _STRAY**2 + modes.std**2 + 1 / np.maximum(baseline.pattern_weight, 1.0)[:, None]
    # Neighbours can have one shape at the sensors, and differ only in how strongly they move.
    unlike += (
        0.3 * np.log(modes.shares / np.maximum(baseline.share, 1e-9)[:, None]).clip(-2, 2) ** 2
    )
    importance = np.sqrt(baseline.share) * baseline.seen_s * baseline.established

    def distances(shifts: Floats) -> Floats:
        shifts = shifts[:, None, None]
        return (apart - shifts) ** 2 / (variance + (_STRAY_IN_SHIFTS * shifts) ** 2) + unlike

    tried = apart[baseline.established].ravel() if may_move else np.zeros(0)
    tried = np.append(0.0, tried[(tried > _FARTHEST_FALL) & (tried < _FARTHEST_RISE)])
    support = np.exp(-distances(tried).min(axis=2, initial=np.inf) / 2) @ importance
    best = int(np.argmax(support * np.exp(-_PRICE_OF_SHIFT * np.abs(tried))))
    # A mode that is seldom found does not take an established one's match from it.
    chosen = distances(tried[best : best + 1])[0] + 1.0 * ~baseline.established[:, None]
    slots, found = nearest_pairs(chosen, _FARTHEST_PAIR).T
    table = np.full((SLOTS, modes.table(len(modes.std)).shape[1]), np.nan)
    table[slots] = modes.take(found).table(len(found))
    counted = baseline.established[slots]
    return Sighting(
        modes=Modes.from_table(table),
        strangers=modes.take(~np.isin(np.arange(len(modes.std)), found)),
        shift=_common(apart[slots, found][counted], frequency_variance(modes)[found][counted]),
    )


def _likeness(known: Floats, shapes: Floats) -> Floats:
    """With three sensors or more, one of them may be faulty, and is left out at a price."""
    alike = assurance(known, shapes)
    a, b = np.nan_to_num(known)[:, None], np.nan_to_num(shapes)[None]
    both = ~np.isnan(known)[:, None] & ~np.isnan(shapes)[None]
    cross, first, second = (
        each.sum(axis=2, keepdims=True) - each for each in (a * b, a * a * both, b * b * both)
    )
    without = (cross**2 / np.maximum(first * second, 0.01)).max(axis=2)
    return np.maximum(alike, np.where(both.sum(axis=2) > 2, without - 1.5 * _UNLIKE_SHAPE, 0.0))


def _common(changes: Floats, variance: Floats) -> float:
    """A weighted mean that an outlier hardly moves."""
    if not changes.size:
        return 0.0
    variance = variance + 0.003**2
    order, weights = np.argsort(changes), 1 / np.sqrt(variance)
    centre = changes[order][np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)]
    for _ in range(3):
        weights = 1 / (variance + (changes - centre) ** 2 / 4)
        centre = weights @ changes / weights.sum()
    return float(centre)
