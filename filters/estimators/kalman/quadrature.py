"""The Gaussian filter over any fixed set of points: Kalman, extended and unscented alike."""

from collections.abc import Callable

from structwatch.filters.estimators.joint import Batch, measure, move
from structwatch.filters.estimators.kalman.sigma_points import Rule
from structwatch.filters.estimators.kalman.steps import (
    OUTPUTS,
    Cloud,
    CloudEngine,
    Process,
    adopt,
    condition,
    expect,
    factor_belief,
    factor_noise,
    finish,
    from_batch,
    moments,
    place,
    predict,
    scatter,
    to_batch,
)
from structwatch.filters.estimators.signals import SAMPLES, Belief, Signals, Track
from structwatch.filters.jit import kernel


class Quadrature(CloudEngine):
    """A rule of twice the joint vector's dimensions is augmented: the rest are the process noise.

    Its points go on from the dynamics to the sensors without being drawn afresh. The sensors' own
    noise is additive, so points along it would only add its covariance, which is done directly.
    """

    def advance(self, signals: Signals, track: Track) -> int:
        return self.run(_advance, signals, track)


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
) -> int:
    n, m, points, U = belief.mean.size, len(batch.outputs), cloud.points, cloud.U
    for t in range(len(signals.inputs)):
        inputs, y, learning = signals.inputs[t], signals.outputs[t], signals.learning[t]
        factor_belief(belief, cloud.P, U)
        place(belief.mean, U, rule.points, points, m)
        if belief.counts[SAMPLES]:
            to_batch(points, batch)
            move(propagate, batch, belief.last_inputs, inputs, process.dt, process.substeps)
            from_batch(batch.states, points, m + process.free.size)
            factor_noise(process, signals.load_variance[t], learning, cloud.P, U)
            if len(rule.points) > n:
                scatter(U, rule.points[n:], points, m, n)
            else:
                moments(rule, cloud, m, m + n)
                predict(belief, cloud, m)
                factor_belief(belief, cloud.P, U)
                place(belief.mean, U, rule.points, points, m)
        to_batch(points, batch)
        measure(observe, batch, inputs)
        from_batch(batch.outputs, points, OUTPUTS)
        moments(rule, cloud, OUTPUTS, m + n)
        R, S = signals.output_variance[t], track.innovation_covariance[t]
        expect(belief, cloud, y, R, track.innovation[t], S)
        track.log_likelihood[t] = condition(
            cloud.mean, cloud.C, cloud.W, y, track.whitened[t], m + n
        )
        adopt(belief, cloud, m, process.free, learning)
        if not finish(belief, inputs, track, t):
            return t
    return len(signals.inputs)
