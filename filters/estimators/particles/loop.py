"""The loop over samples that all particle filters share, and all of a filter's threads run.

A sample is a few stages. In each, the threads share out the spans; the last to finish then pools
their sums and names the next stage.
"""

import math
from collections.abc import Callable

from structwatch.filters.arrays import Ints
from structwatch.filters.estimators.joint import Batch
from structwatch.filters.estimators.particles import noise as particle_noise
from structwatch.filters.estimators.particles import resampling as systematic
from structwatch.filters.estimators.particles import weights
from structwatch.filters.estimators.particles.bootstrap import step_points
from structwatch.filters.estimators.particles.gaussians import Slopes
from structwatch.filters.estimators.particles.marginalised import step_gaussians
from structwatch.filters.estimators.particles.noise import NormalStream
from structwatch.filters.estimators.particles.plan import BOOTSTRAP, Common, ParticleBlock, Plan
from structwatch.filters.estimators.particles.resampling import Resampling
from structwatch.filters.estimators.particles.shared_steps import prepare
from structwatch.filters.estimators.particles.weights import ParticleCloud, Partition
from structwatch.filters.estimators.signals import SAMPLES, Belief, Signals, Track
from structwatch.filters.jit import kernel
from structwatch.filters.lowlevel import work_sharing
from structwatch.filters.lowlevel.loops import keep_rolled
from structwatch.filters.lowlevel.random import fill_normal

# The entries of `progress`. `_DRAWS` is the normal numbers that a particle takes in this sample.
COMPLETED, _STAGE, _DRAWS, _WEIGHED = range(4)
PROGRESS_SIZE = 4
_START, _MARK, _PAIR, _COPY, _DRAW, _MOVE, _RESCALE, _STOP = range(8)


@kernel
def advance(
    propagate: Callable[..., None],
    observe: Callable[..., None],
    belief: Belief,
    plan: Plan,
    cloud: ParticleCloud,
    partition: Partition,
    resampling: Resampling,
    noise: NormalStream,
    common: Common,
    signals: Signals,
    track: Track,
    counters: Ints,
    progress: Ints,
    thread: int,
    block: ParticleBlock,
    slopes: Slopes,
    centres: Batch,
    stencils: Batch,
) -> None:
    """Filter the signals. `progress` starts at zero; arguments from `thread` on are per thread."""
    keep_rolled()
    spans, columns, width = len(partition.moments), cloud.members.shape[1], block.m.shape[1]
    alone, current = work_sharing.is_alone(counters), 0
    while True:
        current = work_sharing.next_round(counters, current)
        if current < 0:
            return
        done = stage = t = draws = weighed = 0
        roughening = 0.0
        while True:
            span = work_sharing.take(counters, thread, current, spans)
            if span < 0:
                break
            # `progress` cannot change while this thread holds a task, so it is read only now.
            t, stage = progress[COMPLETED], progress[_STAGE]
            draws, weighed = progress[_DRAWS], progress[_WEIGHED]
            roughening = 0.0 if weighed else plan.roughening * (1.0 - common.most_held[0])
            if stage == _DRAW:
                particle_noise.draw_piece(noise, cloud.random, draws * columns, span)
            elif stage == _MOVE:
                for start in range(partition.spans[span], partition.spans[span + 1], width):
                    if alone:
                        fill_normal(cloud.random, block.stream[: draws * width])
                    else:
                        particle_noise.read(noise, draws * start, block.stream[: draws * width])
                    if plan.method == BOOTSTRAP:
                        step_points(
                            propagate,
                            observe,
                            belief,
                            plan,
                            cloud,
                            common,
                            signals,
                            t,
                            start,
                            block,
                            centres,
                        )
                    else:
                        step_gaussians(
                            propagate,
                            observe,
                            belief,
                            plan,
                            cloud,
                            common,
                            signals,
                            t,
                            start,
                            (block, slopes, centres, stencils),
                        )
                weights.sum_forecasts(cloud, partition, span, len(block.R))
            for k in range(partition.of_span[span], partition.of_span[span + 1]):
                start, stop = partition.segments[k], partition.segments[k + 1]
                if stage == _MOVE:
                    weights.exponentiate(
                        cloud.weights, start, stop, partition.weight_stats[k], block.pivot
                    )
                elif stage == _RESCALE:
                    weights.rescale(cloud.weights, start, stop, partition.weight_stats[k])
                elif not systematic.is_chosen(cloud, resampling, start):
                    continue
                elif stage == _MARK:
                    systematic.mark(cloud, partition, resampling, k)
                elif stage == _PAIR:
                    systematic.pair(cloud, partition, resampling, k, roughening)
                elif stage == _COPY:
                    systematic.copy(
                        cloud, partition, resampling, k, roughening, common.held_sampled
                    )
            if stage in (_START, _RESCALE) or (stage == _COPY and weighed):
                weights.sum_members(cloud, partition, span, plan.order.size, plan.marginalised)
            done += 1
        if not work_sharing.ends_round(counters, done, current, spans):
            continue

        moving = _MOVE if alone else _DRAW
        if stage == _MARK:
            stage = _PAIR if roughening else _COPY
        elif stage == _PAIR:
            systematic.find_shrinkage(cloud, partition, resampling)
            stage = _COPY
        elif stage == _COPY and not weighed:
            stage = moving
        elif stage == _DRAW:
            particle_noise.join(noise, cloud.random, draws * columns)
            stage = _MOVE
        elif stage == _MOVE:
            weights.innovate(partition.moments, common.S, common.S_root, signals, track, t)
            track.log_likelihood[t] = weights.normalise(partition)
            stage, weighed = _RESCALE if math.isfinite(track.log_likelihood[t]) else _STOP, 1
        elif stage == _RESCALE and common.most_held[0] == 1.0:
            # Uneven weights would move the mean of a held parameter.
            systematic.choose(cloud, partition, resampling, math.inf, False)
            stage = _MARK
        elif weighed and not weights.summarise(partition.moments, plan.order, track, t):
            stage = _STOP
        else:
            if weighed:
                for i in range(belief.last_inputs.size):
                    belief.last_inputs[i] = signals.inputs[t, i]
                belief.counts[SAMPLES] += 1
            t, stage, weighed = t + weighed, _STOP, 0
            if t < signals.learning.size:
                draws = prepare(plan, common, signals, t, belief.counts[SAMPLES] > 0)
                roughened = plan.roughening * (1.0 - common.most_held[0]) != 0.0
                chosen = systematic.choose(cloud, partition, resampling, plan.fewest, roughened)
                stage = _MARK if chosen else moving
        progress[COMPLETED], progress[_STAGE] = t, stage
        progress[_DRAWS], progress[_WEIGHED] = draws, weighed
        work_sharing.end_round(counters, current, stage != _STOP)
