"""Unscented filters side by side, weighed by their likelihoods (Olivier 2017, section 5.3).

The mean of two peaks describes no structure at all. So `belief` and the track are those of one
peak, the followed one, and only the log-likelihood and `peaks` describe the whole mixture.
"""

import math
from collections import deque
from typing import Any

import numpy as np
from numpy.typing import NDArray

from structwatch.filters.arrays import Floats, Ints
from structwatch.filters.estimators.engine import Engine, Peak, Problem
from structwatch.filters.estimators.kalman.unscented import Unscented
from structwatch.filters.estimators.mixture.bank_track import combine
from structwatch.filters.estimators.mixture.components import (
    assign_peaks,
    find_originals,
    shares,
    tiles,
)
from structwatch.filters.estimators.signals import REPAIRS, SAMPLES, Belief, Signals, Track
from structwatch.filters.estimators.thread_pool import run_in_threads, usable_threads

_REVIEW_SAMPLES = 50
# Components closer than this share of the prior's spread count as one peak. Filters that reach one
# solution by different paths differ by more than their covariances say.
_RESOLUTION = 0.05
_LIGHTEST_PEAK = 0.001
_ODDS_TO_SWITCH = 10.0


class Bank(Engine):
    """A bank of UKFs, whose components tile the prior of the parameters at the rows `tiled`."""

    follows_one_peak = True

    def __init__(self, problem: Problem, components: int, tiled: Ints, threads: int) -> None:
        super().__init__(problem)
        thread_count = min(usable_threads(threads, self.joint.model), components)
        self._filters, self._tiled = [Unscented(problem) for _ in range(thread_count)], tiled
        self._tiled_prior = self.joint.prior()[1][tiled]
        self._all = Belief._make(np.stack([array] * components) for array in self.belief)
        self._components = [Belief(*arrays) for arrays in zip(*self._all, strict=True)]
        self._log_weights = np.zeros(components)
        """Minus infinity for a component that broke, or was merged into another."""
        self._followed = np.ones(components, dtype=np.bool_)
        self._keeps_peak = np.zeros((), dtype=np.bool_)
        self._since_review = np.zeros((), dtype=np.int64)
        self._learnt_since_review = np.zeros(())
        self._tile()

    def advance(self, signals: Signals, track: Track) -> int:
        for each in self._filters:
            each.substeps, each.free[:] = self.substeps, self.free
        done, samples = 0, len(signals.learning)
        while done < samples:
            stop = min(samples, done + _REVIEW_SAMPLES - int(self._since_review))
            done += self._advance_all(signals.rows(done, stop), track.rows(done, stop))
            if done < stop:
                return done
            if self._since_review == _REVIEW_SAMPLES:
                self._review()
        if samples:
            self._summarise()
        return done

    def reseed(self) -> None:
        """Tile a wide `belief` afresh. A narrow one replaces only the followed peak."""
        variance = self.belief.covariance.diagonal()[self._tiled]
        if np.all(variance > self._tiled_prior / 4):
            self._tile()
            return
        first = self._followed.argmax()
        log_weight = np.logaddexp.reduce(self._log_weights[self._followed])
        for index in np.flatnonzero(self._followed):
            self._drop(index)
        for own, given in zip(self._all, self.belief, strict=True):
            own[first] = given
        self._followed[:] = np.arange(len(self._followed)) == first
        best_other = self._log_weights.max() if self._active().size else 0.0
        self._log_weights[first] = log_weight if math.isfinite(log_weight) else best_other

    def reseed_states(self) -> None:
        states = slice(len(self.free), None)
        for component in self.gaussians()[1:]:
            component.mean[states] = self.belief.mean[states]
            component.covariance[states] = self.belief.covariance[states]
            component.covariance[:, states] = self.belief.covariance[:, states]
            component.counts[SAMPLES] = self.belief.counts[SAMPLES]

    def widen(self, added: Floats) -> None:
        self._forget(added)
        rows = np.arange(len(added))
        self._all.covariance[self._active()[:, None], rows, rows] += added

    def keep_peak(self, keep: bool) -> None:
        """With `keep`, drop the peaks ruled out by now, and report the rest from now on."""
        self._keeps_peak[...] = keep
        weights = shares(self._log_weights)
        for group in self._peak_groups() if keep else ():
            if weights[group].sum() < _LIGHTEST_PEAK and not self._followed[group].any():
                for index in group:
                    self._drop(index)

    def gaussians(self) -> list[Belief]:
        return [self.belief, *(self._components[index] for index in self._active())]

    def arrays(self) -> dict[str, NDArray[Any]]:
        return {
            "mean": self._all.mean,
            "covariance": self._all.covariance,
            "last_inputs": self._all.last_inputs,
            "counts": self._all.counts,
            "log_weights": self._log_weights,
            "followed": self._followed,
            "keeps_mode": self._keeps_peak,
            "since_review": self._since_review,
            "learnt_since_review": self._learnt_since_review,
        }

    def peaks(self) -> list[Peak]:
        weights, parameters = shares(self._log_weights), self._all.mean[:, : len(self.free)]
        peaks = [
            Peak(float(weights[group].sum()), shares(self._log_weights[group]) @ parameters[group])
            for group in self._peak_groups()
            if self._keeps_peak or weights[group].sum() >= _LIGHTEST_PEAK
        ]
        return sorted(peaks, key=lambda peak: -peak.weight)

    def effective_size(self) -> float:
        return float(1 / np.sum(shares(self._log_weights) ** 2))

    def _tile(self) -> None:
        centres, width = tiles(len(self._components), len(self._tiled))
        for own, given in zip(self._all, self.belief, strict=True):
            own[:] = given
        std = np.sqrt(self.belief.covariance.diagonal()[self._tiled])
        self._all.mean[:, self._tiled] += centres * std
        self._all.covariance[:, self._tiled] *= width
        self._all.covariance[:, :, self._tiled] *= width
        self._log_weights[:], self._followed[:] = 0.0, True

    def _active(self) -> Ints:
        """Return the components that have neither failed nor been merged, heaviest first."""
        order = np.argsort(-self._log_weights, kind="stable")
        return order[np.isfinite(self._log_weights[order])]

    def _drop(self, index: int | np.integer[Any]) -> None:
        self._log_weights[index] = -math.inf
        for array in self._all:
            array[index] = 0

    def _advance_all(self, signals: Signals, track: Track) -> int:
        """Advance all components. Returns the samples for which the followed peak had one left."""
        active, samples = np.flatnonzero(np.isfinite(self._log_weights)), len(signals.learning)
        tracks = Track(*[np.empty((len(active), *array.shape)) for array in track])
        reached = self._advance_each(active, signals, tracks)
        broken = np.arange(samples) >= reached[:, None]
        tracks.log_likelihood[broken] = 0.0
        # A sample counts towards the weights only as far as the parameters may learn from it.
        influence = signals.learning * self.free.all()
        # Eq. 5.7a, as logarithms: [component, sample], from before the first sample.
        steps = np.where(broken, -math.inf, influence * tracks.log_likelihood)
        log_weights = np.hstack([self._log_weights[active, None], steps]).cumsum(axis=1)
        tracks.log_likelihood[broken] = -math.inf

        followed = self._followed[active]
        done = int(reached[followed].max(initial=0))
        combine(tracks, log_weights, followed, np.zeros(len(active)), track.rows(0, done))
        self._log_weights[active] = log_weights[:, -1]
        for index in active[reached < samples]:
            self._drop(index)
        self._since_review += done
        learnt = np.append(self._learnt_since_review, influence).cumsum()
        self._learnt_since_review[...] = learnt[-1]
        return done

    def _advance_each(self, active: Ints, signals: Signals, tracks: Track) -> Ints:
        """Returns the samples that each of these components completed."""
        reached, repairs = np.zeros_like(active), self._all.counts[:, REPAIRS]
        waiting = deque(enumerate(map(Track._make, zip(*tracks, strict=True))))

        def work(thread: int) -> None:
            own = self._filters[thread]
            while True:
                try:
                    place, track = waiting.popleft()
                except IndexError:
                    return
                own.belief = self._components[active[place]]
                reached[place] = own.advance(signals, track)

        repairs[active] = 0
        run_in_threads(work, min(len(self._filters), len(active)), wait=True)
        self.belief.counts[REPAIRS] += repairs[active].sum()
        repairs[active] = 0
        return reached

    def _review(self) -> None:
        """Decay the weights, merge duplicates, and choose the peak to follow.

        This runs at fixed counts of samples, so that nothing depends on how they are split between
        calls.
        """
        self._forget(self.drift_variance * self._learnt_since_review)
        self._since_review[...], self._learnt_since_review[...] = 0, 0.0
        self._merge_duplicates()
        groups, active = self._peak_groups(), self._active()
        leader = active[self._followed[active]][0]
        followed = next(group for group in groups if leader in group)
        weights = shares(self._log_weights)
        heaviest = max(groups, key=lambda group: weights[group].sum())
        outweighed = weights[heaviest].sum() > _ODDS_TO_SWITCH * weights[followed].sum()
        self._followed[:] = False
        self._followed[heaviest if outweighed and not self._keeps_peak else followed] = True

    def _forget(self, added_variance: Floats) -> None:
        """Decay the weights as fast as the parameters forget: not at all if they are constant."""
        if not added_variance[self._tiled].any():
            return
        variance = np.abs(self._all.covariance[self._active()[0]].diagonal()[self._tiled])
        self._log_weights -= self._log_weights.max()
        self._log_weights *= np.mean(variance / (variance + added_variance[self._tiled]))

    def _merge_duplicates(self) -> None:
        """Merge components that have converged, so that the bank costs one filter a solution."""
        active, count = self._active(), len(self.free)
        means = self._all.mean[active, :count]
        variances = self._all.covariance.diagonal(0, 1, 2)[active, :count]
        originals = np.zeros_like(active)
        find_originals(np.ascontiguousarray(means), np.ascontiguousarray(variances), originals)
        for heavier, lighter in zip(active[originals], active, strict=True):
            if heavier != lighter:
                pair = self._log_weights[heavier], self._log_weights[lighter]
                self._log_weights[heavier] = np.logaddexp(*pair)
                self._followed[heavier] |= self._followed[lighter]
                self._drop(lighter)

    def _peak_groups(self) -> list[Ints]:
        active, rows = self._active(), self._tiled
        blur = np.diag(_RESOLUTION**2 * self._tiled_prior / 2)
        covariances = self._all.covariance[np.ix_(active, rows, rows)] + blur
        peak_of = assign_peaks(self._all.mean[np.ix_(active, rows)], covariances)
        return [active[peak_of == each] for each in np.unique(peak_of)]

    def _summarise(self) -> None:
        group = np.flatnonzero(self._followed & np.isfinite(self._log_weights))
        weights, belief = shares(self._log_weights[group]), self.belief
        belief.mean[:] = weights @ self._all.mean[group]
        apart = self._all.mean[group] - belief.mean
        within = np.tensordot(weights, self._all.covariance[group], axes=1)
        belief.covariance[:] = within + apart.T * weights @ apart
        belief.last_inputs[:] = self._all.last_inputs[group[0]]
        belief.counts[SAMPLES] = self._all.counts[group[0], SAMPLES]
