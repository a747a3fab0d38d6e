"""Combines the tracks of a bank's components into one."""

import math

from structwatch.filters.arrays import Flags, Floats
from structwatch.filters.estimators.mixture.components import normalise_in_place
from structwatch.filters.estimators.signals import Track
from structwatch.filters.jit import kernel
from structwatch.filters.lowlevel.loops import keep_rolled


@kernel
def combine(tracks: Track, log_weights: Floats, followed: Flags, spare: Floats, out: Track) -> None:
    """The first axis of all but `out` is the component. `log_weights` has one sample more.

    The residuals are those of the followed component that was heaviest before each sample. Once a
    component has broken, only its log-likelihood is read.
    """
    keep_rolled()
    for t in range(out.log_likelihood.size):
        before, after, leader = log_weights[:, t], log_weights[:, t + 1], -1
        for c in range(spare.size):
            spare[c] = before[c]
            if followed[c] and after[c] > -math.inf and (leader < 0 or before[c] > before[leader]):
                leader = c
        for i in range(out.innovation.shape[1]):
            out.innovation[t, i] = tracks.innovation[leader, t, i]
            out.whitened[t, i] = tracks.whitened[leader, t, i]
            for j in range(out.innovation.shape[1]):
                out.innovation_covariance[t, i, j] = tracks.innovation_covariance[leader, t, i, j]
        log_mass = normalise_in_place(spare)
        for c in range(spare.size):
            spare[c] = before[c] - log_mass + tracks.log_likelihood[c, t]
        out.log_likelihood[t] = normalise_in_place(spare)

        for c in range(spare.size):
            spare[c] = after[c] if followed[c] else -math.inf
        normalise_in_place(spare)
        mean, variance = out.mean[t], out.variance[t]
        for i in range(mean.size):
            mean[i] = variance[i] = 0.0
        for c in range(spare.size):
            for i in range(mean.size if spare[c] else 0):
                mean[i] += spare[c] * tracks.mean[c, t, i]
        for c in range(spare.size):
            for i in range(mean.size if spare[c] else 0):
                apart = tracks.mean[c, t, i] - mean[i]
                variance[i] += spare[c] * (tracks.variance[c, t, i] + apart * apart)
