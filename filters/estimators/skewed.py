"""The unscented filter on a closed skew-normal distribution (Olivier 2017, 3.4.2).

Besides the mean and covariance it carries each variable's third central moment. With q = 1 and
nu = 0 (appendix B.1) the distribution is that of `b T` plus a Gaussian, where `T` is the size of a
standard normal number. Conditioning it (B.2) is then the Kalman update and a correction along `b`.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from structwatch.filters.arrays import Floats
from structwatch.filters.estimators import cloud as steps
from structwatch.filters.estimators.cloud import OUTPUTS, Cloud, CloudEngine, Process
from structwatch.filters.estimators.engine import Problem
from structwatch.filters.estimators.joint import Batch, measure, move
from structwatch.filters.estimators.linalg import cholesky
from structwatch.filters.estimators.point_sets import GAUSSIAN_KURTOSIS, Rule, symmetric
from structwatch.filters.estimators.signals import SAMPLES, Belief, Signals, Track
from structwatch.filters.jit import inline, kernel

_T_MEAN, _T_VARIANCE = math.sqrt(2 / math.pi), 1 - 2 / math.pi
_T_THIRD = _T_MEAN * (4 / math.pi - 1)
# At 1 the Gaussian part would have no variance left along `b`.
_LARGEST_SHARE = 0.99
_LARGEST_SKEWNESS = 1.0
# Beyond this many standard deviations, a normal tail is as good as exponential.
_FAR_TAIL = 30.0


class Skew(NamedTuple):
    process: float
    output: float
    """The skewness of each noise."""
    third: Floats
    """Third central moments, for each row of the cloud."""
    b: Floats
    work: Floats


class Skewed(CloudEngine):
    def __init__(self, problem: Problem, process_skewness: float, output_skewness: float) -> None:
        n, outputs = problem.joint.size, len(problem.joint.model.output_columns)
        rule = symmetric(np.full(n, GAUSSIAN_KURTOSIS))
        # Beyond three dimensions the plain weight of -1 can make a covariance indefinite.
        super().__init__(problem, rule._replace(shift_weight=-min(1.0, GAUSSIAN_KURTOSIS / n)))
        rows = np.zeros((3, outputs + n))
        self._skew = Skew(float(process_skewness), float(output_skewness), *rows)
        self.third = self._skew.third[outputs:]

    def advance(self, signals: Signals, track: Track) -> int:
        return self.run(_advance, signals, track, self._skew)

    def reseed(self) -> None:
        self.third[:] = 0.0

    def reseed_states(self) -> None:
        self.third[len(self.free) :] = 0.0

    def arrays(self) -> dict[str, NDArray[Any]]:
        return {"third_moments": self.third}


@kernel
def _lean(rule: Rule, U: Floats, third: Floats, skewness: Floats) -> None:
    """Shift the two points on each axis so that they match `third` (appendix C.1)."""
    n = third.size
    for i in range(n):
        rest, cube = third[i], U[i, i] ** 3
        for k in range(i):
            rest -= U[k, i] ** 3 * skewness[k]
        skewness[i] = max(-_LARGEST_SKEWNESS, min(rest / cube, _LARGEST_SKEWNESS)) if cube else 0.0
        half_gap = math.sqrt(GAUSSIAN_KURTOSIS + skewness[i] ** 2 / 4)
        for p, side in ((1 + i, half_gap), (1 + n + i, -half_gap)):
            rule.points[i, p] = skewness[i] / 2 + side
            rule.weights[p] = rule.term_weights[0, p] = 0.5 / (side * rule.points[i, p])


@kernel
def _third_moment(weights: Floats, values: Floats, mean: float) -> float:
    centre = (values[0] - mean) ** 3
    moment: float = centre
    for p in range(values.size):
        moment += weights[p] * ((values[p] - mean) ** 3 - centre)
    return moment


@kernel
def _fit(skew: Skew, cloud: Cloud, y: Floats) -> None:
    """Find `b` from the third moments (Eq. B.1c), shortened if the covariance cannot hold it."""
    b, whitened, rows = skew.b, skew.work, skew.b.size
    for i in range(rows):
        missing = i < y.size and math.isnan(y[i])
        size = 0.0 if missing else (abs(skew.third[i]) / _T_THIRD) ** (1 / 3)
        b[i] = whitened[i] = math.copysign(size, skew.third[i])
    cholesky(cloud.C, cloud.W, rows)
    steps.whiten(cloud.W, whitened, rows)
    share = 0.0
    for i in range(rows):
        share += _T_VARIANCE * whitened[i] ** 2
    for i in range(rows if share > _LARGEST_SHARE else 0):
        b[i] *= math.sqrt(_LARGEST_SHARE / share)


@inline
def _above_zero(a: float) -> tuple[float, float, float, float]:
    """For N(a, 1) cut off at 0: `log(Phi(a)) + a**2 / 2`, the mean, variance and third moment."""
    if a < -_FAR_TAIL:
        return -math.log(-a * math.sqrt(2 * math.pi)), -1 / a, 1 / a**2, -2 / a**3
    log_mass = math.log(0.5 * math.erfc(-a / math.sqrt(2.0))) + a * a / 2
    push = math.exp(-log_mass) / math.sqrt(2 * math.pi)
    mean = a + push
    return log_mass, mean, 1 - push * mean, push * (mean * (mean + push) - 1)


@kernel
def _correct(skew: Skew, cloud: Cloud, innovation: Floats) -> float:
    """Turn the Kalman update into Eq. 3.17. Returns what that adds to the log-likelihood.

    The Kalman update took `T` for a Gaussian, and would now have it at `M` with variance `V`.
    Exchanging that prior for the true one leaves a normal distribution that is cut off at 0.
    """
    b, m, M, V = skew.b, innovation.size, _T_MEAN, _T_VARIANCE
    steps.whiten(cloud.W, b, m)
    for k in range(m):
        M += _T_VARIANCE * b[k] * innovation[k]
        V -= (_T_VARIANCE * b[k]) ** 2
        for i in range(m, b.size):
            b[i] -= cloud.W[k, i] * b[k]
    std = 1 / math.sqrt(1 / V - 1 / _T_VARIANCE + 1)
    log_mass, mean, variance, third = _above_zero(std * (M / V - _T_MEAN / _T_VARIANCE))
    slope = _T_VARIANCE / V
    for i in range(m, b.size):
        cloud.mean[i] += slope * b[i] * (std * mean - M)
        skew.third[i] = (slope * b[i] * std) ** 3 * third
        for j in range(i, b.size):
            cloud.C[i, j] += slope**2 * b[i] * b[j] * (std**2 * variance - V)
    exchange = math.log(2 * std * math.sqrt(slope)) + (_T_MEAN**2 / _T_VARIANCE - M * M / V) / 2
    return exchange + log_mass


@kernel
def _advance(
    propagate: Callable[..., None],
    observe: Callable[..., None],
    belief: Belief,
    process: Process,
    rule: Rule,
    batch: Batch,
    cloud: Cloud,
    signals: Signals,
    track: Track,
    skew: Skew,
) -> int:
    n, m, count = belief.mean.size, len(batch.outputs), process.free.size
    points, P, U, third = cloud.points, cloud.P, cloud.U, skew.third
    for t in range(len(signals.inputs)):
        inputs, y, learning = signals.inputs[t], signals.outputs[t], signals.learning[t]
        if belief.counts[SAMPLES]:
            steps.factor_belief(belief, P, U)
            _lean(rule, U, third[m:], skew.work)
            steps.place(belief.mean, U, rule.points, points, m)
            steps.to_batch(points, batch)
            move(propagate, batch, belief.last_inputs, inputs, process.dt, process.substeps)
            steps.from_batch(batch.states, points, m + count)
            steps.factor_noise(process, signals.load_variance[t], learning, P, U)
            steps.moments(rule, cloud, m, m + n)
            steps.predict(belief, cloud, m)
            for i in range(count, n):
                third[m + i] = _third_moment(rule.weights, points[m + i], belief.mean[i])
                third[m + i] += skew.process * abs(P[i, i]) ** 1.5
        steps.factor_belief(belief, P, U)
        _lean(rule, U, third[m:], skew.work)
        steps.place(belief.mean, U, rule.points, points, m)
        steps.to_batch(points, batch)
        measure(observe, batch, inputs)
        steps.from_batch(batch.outputs, points, OUTPUTS)
        steps.moments(rule, cloud, OUTPUTS, m + n)
        R, whitened = signals.output_variance[t], track.whitened[t]
        for i in range(m):
            third[i] = _third_moment(rule.weights, points[i], cloud.mean[i])
            third[i] += skew.output * R[i] ** 1.5
        steps.expect(belief, cloud, y, R, track.innovation[t], track.innovation_covariance[t])
        _fit(skew, cloud, y)
        track.log_likelihood[t] = steps.condition(cloud.mean, cloud.C, cloud.W, y, whitened, m + n)
        track.log_likelihood[t] += _correct(skew, cloud, whitened)
        steps.adopt(belief, cloud, m, process.free, learning)
        if not steps.finish(belief, inputs, track, t):
            return t
    return len(signals.inputs)
