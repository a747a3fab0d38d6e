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
from structwatch.filters.estimators.particles import weights as sums
from structwatch.filters.estimators.particles.bootstrap import step_points
from structwatch.filters.estimators.particles.gaussians import Slopes
from structwatch.filters.estimators.particles.marginalised import step_gaussians
from structwatch.filters.estimators.particles.noise import NormalStream
from structwatch.filters.estimators.particles.plan import BOOTSTRAP, Common, ParticleBlock, Plan
from structwatch.filters.estimators.particles.resampling import Resampling
from structwatch.filters.estimators.particles.shared_steps import prepare
from structwatch.filters.estimators.particles.weights import Cuts, ParticleCloud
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
    cuts: Cuts,
    resampling: Resampling,
    noise: NormalStream,
    common: Common,
    signals: Signals,
    track: Track,
    board: Ints,
    progress: Ints,
    seat: int,
    block: ParticleBlock,
    slopes: Slopes,
    centres: Batch,
    stencils: Batch,
) -> None:
    """`progress` starts at zero. All from `seat` on is the thread's own."""
    keep_rolled()
    spans, columns, width = len(cuts.moments), cloud.members.shape[1], block.m.shape[1]
    alone, current = work_sharing.is_alone(board), 0
    while True:
        current = work_sharing.next_round(board, current)
        if current < 0:
            return
        done = stage = t = draws = weighed = 0
        roughening = 0.0
        while True:
            span = work_sharing.take(board, seat, current, spans)
            if span < 0:
                break
            # These stand still only while a task is held.
            t, stage = progress[COMPLETED], progress[_STAGE]
            draws, weighed = progress[_DRAWS], progress[_WEIGHED]
            roughening = 0.0 if weighed else plan.roughening * (1.0 - common.firmest[0])
            if stage == _DRAW:
                particle_noise.draw_piece(noise, cloud.random, draws * columns, span)
            elif stage == _MOVE:
                for start in range(cuts.spans[span], cuts.spans[span + 1], width):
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
                sums.sum_forecasts(cloud, cuts, span, len(block.R))
            for k in range(cuts.of_span[span], cuts.of_span[span + 1]):
                start, stop = cuts.segments[k], cuts.segments[k + 1]
                if stage == _MOVE:
                    sums.exponentiate(cloud.weights, start, stop, cuts.tallies[k], block.pivot)
                elif stage == _RESCALE:
                    sums.rescale(cloud.weights, start, stop, cuts.tallies[k])
                elif not systematic.is_chosen(cloud, resampling, start):
                    continue
                elif stage == _MARK:
                    systematic.mark(cloud, cuts, resampling, k)
                elif stage == _PAIR:
                    systematic.pair(cloud, cuts, resampling, k, roughening)
                elif stage == _COPY:
                    systematic.copy(cloud, cuts, resampling, k, roughening, common.stuck)
            if stage in (_START, _RESCALE) or (stage == _COPY and weighed):
                sums.sum_members(cloud, cuts, span, plan.order.size, plan.marginalised)
            done += 1
        if not work_sharing.ends_round(board, done, current, spans):
            continue

        moving = _MOVE if alone else _DRAW
        if stage == _MARK:
            stage = _PAIR if roughening else _COPY
        elif stage == _PAIR:
            systematic.restrain(cloud, cuts, resampling)
            stage = _COPY
        elif stage == _COPY and not weighed:
            stage = moving
        elif stage == _DRAW:
            particle_noise.join(noise, cloud.random, draws * columns)
            stage = _MOVE
        elif stage == _MOVE:
            sums.innovate(cuts.moments, common.S, common.S_root, signals, track, t)
            track.log_likelihood[t] = sums.normalise(cuts)
            stage, weighed = _RESCALE if math.isfinite(track.log_likelihood[t]) else _STOP, 1
        elif stage == _RESCALE and common.firmest[0] == 1.0:
            # Uneven weights would move the mean of a held parameter.
            systematic.choose(cloud, cuts, resampling, math.inf, False)
            stage = _MARK
        elif weighed and not sums.summarise(cuts.moments, plan.order, track, t):
            stage = _STOP
        else:
            if weighed:
                for i in range(belief.last_inputs.size):
                    belief.last_inputs[i] = signals.inputs[t, i]
                belief.counts[SAMPLES] += 1
            t, stage, weighed = t + weighed, _STOP, 0
            if t < signals.learning.size:
                draws = prepare(plan, common, signals, t, belief.counts[SAMPLES] > 0)
                roughened = plan.roughening * (1.0 - common.firmest[0]) != 0.0
                chosen = systematic.choose(cloud, cuts, resampling, plan.fewest, roughened)
                stage = _MARK if chosen else moving
        progress[COMPLETED], progress[_STAGE] = t, stage
        progress[_DRAWS], progress[_WEIGHED] = draws, weighed
        work_sharing.end_round(board, current, stage != _STOP)
