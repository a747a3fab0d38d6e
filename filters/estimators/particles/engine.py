"""The engine of every particle filter."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from structwatch.filters.arrays import Floats, Ints
from structwatch.filters.estimators.engine import Engine, Peak, Problem
from structwatch.filters.estimators.joint import call_with_model
from structwatch.filters.estimators.particles import loop
from structwatch.filters.estimators.particles.gaussians import Slopes
from structwatch.filters.estimators.particles.marginalised import Workspace
from structwatch.filters.estimators.particles.noise import NormalStream
from structwatch.filters.estimators.particles.plan import (
    BOOTSTRAP,
    EKF_PROPOSAL,
    Common,
    ParticleBlock,
    Plan,
)
from structwatch.filters.estimators.particles.resampling import Resampling
from structwatch.filters.estimators.particles.weights import (
    LOG_WEIGHT,
    WEIGHT,
    ParticleCloud,
    Partition,
)
from structwatch.filters.estimators.peaks import clusters
from structwatch.filters.estimators.signals import Signals, Track
from structwatch.filters.estimators.thread_pool import run_in_threads, usable_threads
from structwatch.filters.lowlevel.linalg import cholesky
from structwatch.filters.lowlevel.random import fill_normal, random_state
from structwatch.filters.lowlevel.simd import aligned_zeros, padded
from structwatch.filters.lowlevel.work_sharing import new_counters

# Particles in a block. Without covariances, more of them fit in the cache. The shape of a
# checkpoint and the order of the random numbers depend on these, so they do not follow `LANES`.
_WIDTH, _BOOTSTRAP_WIDTH = 16, 128
# Shorter spans would share the work more evenly, but pooling their sums is work that is not shared.
_FEWEST_BLOCKS, _MOST_SPANS = 2, 32
# Prior standard deviation of the logarithm of a noise level that is learnt.
_NOISE_SPREAD = 0.5


class ParticleEngine(Engine):
    """Runs any of the particle filters. `marginalised` and `pairs` index the joint vector."""

    def __init__(
        self,
        problem: Problem,
        *,
        method: int,
        marginalised: Sequence[int],
        pairs: Sequence[tuple[int, int]],
        size: int,
        filters: int,
        fewest: float,
        roughening: float,
        noise_drift: float,
        seed: int,
        threads: int,
    ) -> None:
        super().__init__(problem)
        n, count, q = self.joint.size, len(self.joint.names), len(marginalised)
        order = np.array([*marginalised, *(i for i in range(n) if i not in marginalised)])
        self._places = np.argsort(order)
        Q, loads = np.zeros((n, n)), np.zeros((n, problem.loads.shape[1]))
        Q[count:, count:], loads[count:] = problem.process_covariance, problem.loads
        self._plan = Plan(
            method=method,
            dt=float(problem.dt),
            substeps=self.substeps,
            order=order,
            marginalised=q,
            pairs=self._places[np.array(pairs, dtype=np.int64).reshape(-1, 2)],
            process_covariance=np.ascontiguousarray(Q[np.ix_(order, order)]),
            loads=loads[order],
            drift_variance=self.drift_variance,
            free=self.free,
            fewest=float(fewest),
            roughening=float(roughening) if (order[q:] < count).any() else 0.0,
            noise_step=noise_drift * math.sqrt(problem.dt),
        )
        outputs = len(self.joint.model.output_columns)
        width = _BOOTSTRAP_WIDTH if method == BOOTSTRAP else _WIDTH
        columns = -(-size * filters // width) * width
        prior = np.array([np.zeros(n), np.full(n, np.inf)])
        prior[:, :count] = self.joint.prior()
        self._cloud = ParticleCloud(
            members=aligned_zeros(n + outputs + _triangle(q), columns),
            weights=aligned_zeros(2, columns),
            forecasts=aligned_zeros(outputs + _triangle(outputs), columns),
            random=random_state(seed),
            filters=filters,
            size=size,
        )
        self._means, self._noise, self._covariances = np.split(
            self._cloud.members, [n, n + outputs]
        )
        self._weights = self._cloud.weights[WEIGHT]
        partition = _partition(self._cloud, width, moments=max(2 * n, outputs + _triangle(outputs)))
        spans = len(partition.moments)
        thread_count = min(usable_threads(threads, self.joint.model), spans)
        self._shared = (
            self._cloud,
            partition,
            Resampling.create(self._cloud, partition, prior[:, order]),
            NormalStream.create(spans, (n + outputs) * columns if thread_count > 1 else 0),
            _common(n, outputs),
        )
        self._workspaces = [self._new_workspace(width, outputs) for _ in range(thread_count)]
        self.reseed()

    def advance(self, signals: Signals, track: Track) -> int:
        plan = self._plan._replace(substeps=self.substeps)
        counters, progress = (
            new_counters(len(self._workspaces)),
            np.zeros(loop.PROGRESS_SIZE, np.int64),
        )
        arguments = self.belief, plan, *self._shared, signals, track, counters, progress

        def work(thread: int) -> None:
            workspace = self._workspaces[thread]
            call_with_model(loop.advance, self.joint.model, *arguments, thread, *workspace)

        run_in_threads(work, len(self._workspaces), wait=False)
        completed = int(progress[loop.COMPLETED])
        if completed and completed == len(signals.learning):
            means = self._means[self._places]
            self.belief.mean[:] = track.mean[completed - 1]
            means -= self.belief.mean[:, None]
            self.belief.covariance[:] = (means * self._weights) @ means.T + self._inner_covariance()
        return completed

    def reseed(self) -> None:
        cloud = self._cloud
        total = cloud.size * cloud.filters
        cloud.weights[WEIGHT], cloud.weights[LOG_WEIGHT] = 0.0, -math.inf
        cloud.weights[WEIGHT, :total], cloud.weights[LOG_WEIGHT, :total] = 1 / total, -np.log(total)
        if self._plan.noise_step:
            self._noise[:] = _NOISE_SPREAD * self._normal(len(self._noise))
        self._scatter(np.arange(self.joint.size))

    def reseed_states(self) -> None:
        self._scatter(np.flatnonzero(self._plan.order >= len(self.joint.names)))

    def widen(self, added: Floats) -> None:
        for place, variance in zip(self._places, added, strict=False):
            if place < self._plan.marginalised:
                self._covariances[_triangle(place) + place] += variance
            elif variance:
                self._means[place] += math.sqrt(variance) * self._normal(1)[0]

    def arrays(self) -> dict[str, NDArray[Any]]:
        cloud = self._cloud
        return {"particles": cloud.members, "weights": cloud.weights, "random": cloud.random}

    def peaks(self) -> list[Peak]:
        count = len(self.joint.names)
        if not count:
            return []
        points, inner = self._means[self._places[:count]].T, self._inner_covariance()
        return clusters(points, self._weights, inner[:count, :count], self.joint.prior()[1])

    def effective_size(self) -> float:
        return float(1.0 / (self._weights @ self._weights))

    def noise_ratios(self) -> Floats:
        ratios: Floats = np.exp(self._noise @ self._weights)
        return ratios

    def _inner_covariance(self) -> Floats:
        """The mean of the particles' own covariances, in the joint vector's order."""
        rows, columns = (self._plan.order[i] for i in np.tril_indices(self._plan.marginalised))
        covariance = np.zeros_like(self.belief.covariance)
        covariance[rows, columns] = covariance[columns, rows] = self._covariances @ self._weights
        return covariance

    def _scatter(self, places: Ints) -> None:
        """Draw these variables afresh from `belief`, independently of the others."""
        q, places = self._plan.marginalised, places[::-1]
        rows, size, sampled = self._plan.order[places], len(places), np.count_nonzero(places >= q)
        P, U = np.zeros((2, padded(size), padded(size)))
        P[:size, :size] = self.belief.covariance[np.ix_(rows, rows)]
        cholesky(P, U, size)
        drawn, left = U[:sampled, :size], U[sampled:size, :size]
        self._means[places] = self.belief.mean[rows, None] + drawn.T @ self._normal(len(drawn))
        inner = np.zeros_like(self.belief.covariance)
        inner[np.ix_(places, places)] = left.T @ left
        i, j = np.tril_indices(q)
        touched = np.isin(i, places) | np.isin(j, places)
        self._covariances[touched] = inner[i, j][touched, None]

    def _normal(self, rows: int) -> Floats:
        draws = np.zeros(rows * len(self._weights))
        fill_normal(self._cloud.random, draws)
        return draws.reshape(rows, len(self._weights))

    def _new_workspace(self, width: int, outputs: int) -> Workspace:
        plan, n = self._plan, self.joint.size
        active, pairs = n if plan.method == EKF_PROPOSAL else plan.marginalised, len(plan.pairs)
        results = max(outputs, len(self.joint.model.states))
        both, packed = n + results, _triangle(n + results if active else outputs)

        def rows(*counts: int) -> list[Floats]:
            return [aligned_zeros(count, width) for count in counts]

        centres, noise = self.joint.batch(width), aligned_zeros(n + outputs, width)
        return (
            ParticleBlock._make(
                [*rows(both, packed, both, packed, 2 + n, outputs, 1), noise, noise.ravel()]
            ),
            Slopes(*rows(n, results * active, results * pairs, pairs, pairs**2)),
            centres,
            self.joint.batch(width * (1 + active + pairs)) if active else centres,
        )


def _partition(cloud: ParticleCloud, width: int, moments: int) -> Partition:
    """Split the particles into spans of whole blocks.

    The split ignores the number of threads, so that the sums do not depend on it.
    """
    blocks = cloud.members.shape[1] // width
    count = min(-(-blocks // _FEWEST_BLOCKS), _MOST_SPANS)
    spans = np.arange(count + 1) * blocks // count * width
    filters = np.arange(cloud.filters + 1) * cloud.size
    segments = np.union1d(spans[:-1], filters)
    of_span = np.append(np.searchsorted(segments, spans[:-1]), len(segments) - 1)
    # Each row fills whole cache lines, so that two threads never write to the same line.
    weight_stats, sums = (
        aligned_zeros(len(segments) - 1, 8),
        aligned_zeros(count, (moments // 8 + 1) * 8),
    )
    return Partition(
        spans, segments, of_span, np.searchsorted(segments, filters), weight_stats, sums
    )


def _common(n: int, outputs: int) -> Common:
    squares = [aligned_zeros(padded(k), padded(k)) for k in (n, n, outputs, outputs)]
    return Common._make([*squares, *map(np.zeros, (n + outputs, n, n + outputs, 1))])


def _triangle(size: int) -> int:
    return size * (size + 1) // 2
