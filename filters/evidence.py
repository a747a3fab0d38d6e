"""Which of several models explains a record best."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from structwatch.filters.estimators.mixture.components import shares
from structwatch.filters.textbook import EstimatorFailed, Filter


def weigh(candidates: Mapping[str, Filter], samples: ArrayLike) -> dict[str, float]:
    """Run each filter over `samples`, and give each the probability that its model made them.

    The heaviest comes first. The candidates start equally likely and must share their channels.
    Evidence charges a model for its freedom, so a term that is not needed counts against it.
    A filter that breaks gets 0.
    """
    if not candidates:
        raise ValueError("there must be at least one candidate")
    log_evidence = np.array([_log_evidence(each, samples) for each in candidates.values()])
    if not np.isfinite(log_evidence).any():
        raise EstimatorFailed("the estimate of every candidate stopped being finite")
    names, weights = list(candidates), shares(log_evidence).tolist()
    return {names[i]: weights[i] for i in np.argsort(-log_evidence, kind="stable")}


def _log_evidence(candidate: Filter, samples: ArrayLike) -> float:
    try:
        return float(candidate.run(samples).log_likelihood.sum())
    except EstimatorFailed:
        return -math.inf
