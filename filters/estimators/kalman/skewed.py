"""The unscented filter on a closed skew-normal distribution (Olivier 2017, 3.4.2).

Besides the mean and covariance it carries each variable's third central moment. With q = 1 and
nu = 0 (appendix B.1) such a distribution is a Gaussian plus `b T`, where `T` is the size of a
standard normal number. The prior has one `T`, and each output's noise another: sharing one would
tie the state's skew to the sensor's. Conditioning (B.2) is the Kalman update, with each `T` taken
for a Gaussian, and then expectation propagation (Minka 2001) to put the true ones back.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from structwatch.filters.arrays import Floats
from structwatch.filters.estimators.engine import Problem
from structwatch.filters.estimators.joint import Batch, measure, move
from structwatch.filters.estimators.kalman import steps
from structwatch.filters.estimators.kalman.sigma_points import GAUSSIAN_KURTOSIS, Rule, symmetric
from structwatch.filters.estimators.kalman.steps import OUTPUTS, Cloud, CloudEngine, Process
from structwatch.filters.estimators.signals import SAMPLES, Belief, Signals, Track
from structwatch.filters.jit import inline, kernel
from structwatch.filters.lowlevel.linalg import cholesky

_T_MEAN, _T_VARIANCE = math.sqrt(2 / math.pi), 1 - 2 / math.pi
_T_THIRD = _T_MEAN * (4 / math.pi - 1)
# At 1 the Gaussian part would have no variance left along `b`.
_LARGEST_SHARE = 0.99
_LARGEST_SKEWNESS = 1.0
_SWEEPS = 3
# Beyond this many standard deviations, a normal tail is as good as exponential.
_FAR_TAIL = 30.0


class Skew(NamedTuple):
    process: float
    output: float
    """The skewness of each noise."""
    third: Floats
    """Third central moments, for each row of the cloud."""
    B: Floats
    """[T, rows of the cloud and then T]: covariances. The prior's `T` is first."""
    M: Floats
    """The mean of each `T`."""
    sites: Floats
    """[T, 2]: the precision, and precision times mean, that stand in for its being above 0."""
    work: Floats


class Skewed(CloudEngine):
    def __init__(self, problem: Problem, process_skewness: float, output_skewness: float) -> None:
        n, outputs = problem.joint.size, len(problem.joint.model.output_columns)
        rule = symmetric(np.full(n, GAUSSIAN_KURTOSIS))
        # Beyond three dimensions the plain weight of -1 can make a covariance indefinite.
        super().__init__(problem, rule._replace(shift_weight=-min(1.0, GAUSSIAN_KURTOSIS / n)))
        rows, q = outputs + n, 1 + outputs if output_skewness else 1
        self._skew = Skew(
            process=float(process_skewness),
            output=float(output_skewness),
            third=np.zeros(rows),
            B=np.zeros((q, rows + q)),
            M=np.zeros(q),
            sites=np.zeros((q, 2)),
            work=np.zeros(rows),
        )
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
def _skew_points(rule: Rule, U: Floats, third: Floats, skewness: Floats) -> None:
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
def _fit(skew: Skew, cloud: Cloud, R: Floats) -> None:
    """Find each `b` from the third moments (Eq. B.1c), no longer than the covariance can hold."""
    B, C, whitened, rows = skew.B, cloud.C, skew.work, skew.third.size
    for k in range(len(B)):
        for i in range(B.shape[1]):
            B[k, i] = _T_VARIANCE if i == rows + k else 0.0
        skew.M[k] = _T_MEAN
        skew.sites[k, 0], skew.sites[k, 1] = 1 / _T_VARIANCE - 1, _T_MEAN / _T_VARIANCE
    noise_share = min(_T_VARIANCE * (abs(skew.output) / _T_THIRD) ** (2 / 3), _LARGEST_SHARE)
    for i in range(len(B) - 1):
        B[1 + i, i] = math.copysign(math.sqrt(_T_VARIANCE * noise_share * R[i]), skew.output)
        C[i, i] -= noise_share * R[i]
    cholesky(C, cloud.W, rows)
    for i in range(len(B) - 1):
        C[i, i] += noise_share * R[i]
    for i in range(rows):
        b = math.copysign((abs(skew.third[i]) / _T_THIRD) ** (1 / 3), skew.third[i])
        B[0, i] = whitened[i] = _T_VARIANCE * b
    steps.whiten(cloud.W, whitened, rows)
    share = 0.0
    for i in range(rows):
        share += whitened[i] ** 2 / _T_VARIANCE
    for i in range(rows if share > _LARGEST_SHARE else 0):
        B[0, i] *= math.sqrt(_LARGEST_SHARE / share)


@inline
def _above_zero(a: float) -> tuple[float, float, float, float]:
    """For N(a, 1) cut off at 0: `log(Phi(a)) + a**2 / 2`, the mean, variance and third moment."""
    if a < -_FAR_TAIL:
        return -math.log(-a * math.sqrt(2 * math.pi)), -1 / a, 1 / a**2, -2 / a**3
    log_mass = math.log(0.5 * math.erfc(-a / math.sqrt(2.0))) + a * a / 2
    inverse_mills = math.exp(-log_mass) / math.sqrt(2 * math.pi)
    mean = a + inverse_mills
    return (
        log_mass,
        mean,
        1 - inverse_mills * mean,
        inverse_mills * (mean * (mean + inverse_mills) - 1),
    )


@kernel
def _update_latents(skew: Skew, W: Floats, innovation: Floats) -> None:
    """Give each `T` the Kalman update that the cloud has had."""
    B, m, rows = skew.B, innovation.size, skew.third.size
    for k in range(len(B)):
        steps.whiten(W, B[k], m)
    for k in range(len(B)):
        for output in range(m):
            skew.M[k] += B[k, output] * innovation[output]
            for i in range(m, rows):
                B[k, i] -= B[k, output] * W[output, i]
            for other in range(len(B)):
                B[k, rows + other] -= B[k, output] * B[other, output]


@kernel
def _truncate(skew: Skew, cloud: Cloud, m: int, k: int) -> float:
    """Replace the site of `T` number `k` by its truncation at 0; update the rest by regression.

    Returns the logarithm of the mass that this leaves, if the site was still the first one.
    """
    B, M, site, rows = skew.B, skew.M, skew.sites[k], skew.third.size
    V = B[k, rows + k]
    std, cavity_natural_mean = 1 / math.sqrt(1 / V - site[0]), M[k] / V - site[1]
    log_mass, mean, variance, third = _above_zero(std * cavity_natural_mean)
    log_mass += math.log(2 * std * math.sqrt(_T_VARIANCE / V))
    log_mass += (_T_MEAN**2 / _T_VARIANCE - M[k] ** 2 / V) / 2
    mean, variance = std * mean, std**2 * variance
    site[0], site[1] = 1 / variance - 1 / std**2, mean / variance - cavity_natural_mean
    shift, growth = (mean - M[k]) / V, (variance - V) / V**2
    for i in range(m, rows):
        cloud.mean[i] += shift * B[k, i]
        skew.third[i] += (B[k, i] / V * std) ** 3 * third
        for j in range(i, rows):
            cloud.C[i, j] += growth * B[k, i] * B[k, j]
    for step in range(1, len(B) + 1):  # its own row last, since the others need it
        other = (k + step) % len(B)
        cross = B[other, rows + k]
        M[other] += shift * cross
        for i in range(m, B.shape[1]):
            B[other, i] += growth * cross * B[k, i]
    return float(log_mass)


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
            _skew_points(rule, U, third[m:], skew.work)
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
        _skew_points(rule, U, third[m:], skew.work)
        steps.place(belief.mean, U, rule.points, points, m)
        steps.to_batch(points, batch)
        measure(observe, batch, inputs)
        steps.from_batch(batch.outputs, points, OUTPUTS)
        steps.moments(rule, cloud, OUTPUTS, m + n)
        R, whitened = signals.output_variance[t], track.whitened[t]
        for i in range(m):
            third[i] = _third_moment(rule.weights, points[i], cloud.mean[i])
        steps.expect(belief, cloud, y, R, track.innovation[t], track.innovation_covariance[t])
        _fit(skew, cloud, R)
        track.log_likelihood[t] = steps.condition(cloud.mean, cloud.C, cloud.W, y, whitened, m + n)
        _update_latents(skew, cloud.W, whitened)
        for sweep in range(_SWEEPS if len(skew.M) > 1 else 1):
            for i in range(m, m + n):
                third[i] = 0.0
            for k in range(len(skew.M)):
                log_mass = _truncate(skew, cloud, m, k)
                track.log_likelihood[t] += 0.0 if sweep else log_mass
        steps.adopt(belief, cloud, m, process.free, learning)
        if not steps.finish(belief, inputs, track, t):
            return t
    return len(signals.inputs)
