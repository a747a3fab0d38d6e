"""Unscented filters side by side, weighed by their likelihoods (Olivier 2017, section 5.3).

The mean of two modes describes no structure at all. So `belief` and the track are those of one
mode, the followed one, and only the log-likelihood and `peaks` speak for the whole mixture.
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
from structwatch.filters.estimators.mixture.components import find_originals, shares, summits, tiles
from structwatch.filters.estimators.signals import REPAIRS, SAMPLES, Belief, Signals, Track
from structwatch.filters.estimators.thread_pool import share, usable_threads

_REVIEW_SAMPLES = 50
# As a share of the prior's spread. Filters that came to one solution by different ways differ by
# more than they admit.
_RESOLUTION = 0.05
_LIGHTEST_PEAK = 0.001
_ODDS_TO_SWITCH = 10.0


class Bank(Engine):
    """Its components tile the prior of the parameters at the rows `tiled`."""

    follows_one_mode = True

    def __init__(self, problem: Problem, components: int, tiled: Ints, threads: int) -> None:
        super().__init__(problem)
        seats = min(usable_threads(threads, self.joint.model), components)
        self._filters, self._tiled = [Unscented(problem) for _ in range(seats)], tiled
        self._tiled_prior = self.joint.prior()[1][tiled]
        self._all = Belief._make(np.stack([array] * components) for array in self.belief)
        self._components = [Belief(*arrays) for arrays in zip(*self._all, strict=True)]
        self._log_weights = np.zeros(components)
        """Minus infinity for a component that broke, or was merged into another."""
        self._followed = np.ones(components, dtype=np.bool_)
        self._keeps_mode = np.zeros((), dtype=np.bool_)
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
        """A vague belief is tiled afresh. A sharp one replaces the followed mode alone."""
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
        best_other = self._log_weights.max() if self._living().size else 0.0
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
        self._all.covariance[self._living()[:, None], rows, rows] += added

    def keep_mode(self, keep: bool) -> None:
        """The modes that are ruled out by now are dropped, and the rest reported from now on."""
        self._keeps_mode[...] = keep
        weights = shares(self._log_weights)
        for mode in self._modes() if keep else ():
            if weights[mode].sum() < _LIGHTEST_PEAK and not self._followed[mode].any():
                for index in mode:
                    self._drop(index)

    def gaussians(self) -> list[Belief]:
        return [self.belief, *(self._components[index] for index in self._living())]

    def arrays(self) -> dict[str, NDArray[Any]]:
        return {
            "mean": self._all.mean,
            "covariance": self._all.covariance,
            "last_inputs": self._all.last_inputs,
            "counts": self._all.counts,
            "log_weights": self._log_weights,
            "followed": self._followed,
            "keeps_mode": self._keeps_mode,
            "since_review": self._since_review,
            "learnt_since_review": self._learnt_since_review,
        }

    def peaks(self) -> list[Peak]:
        weights, parameters = shares(self._log_weights), self._all.mean[:, : len(self.free)]
        peaks = [
            Peak(float(weights[mode].sum()), shares(self._log_weights[mode]) @ parameters[mode])
            for mode in self._modes()
            if self._keeps_mode or weights[mode].sum() >= _LIGHTEST_PEAK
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

    def _living(self) -> Ints:
        """Heaviest first."""
        order = np.argsort(-self._log_weights, kind="stable")
        return order[np.isfinite(self._log_weights[order])]

    def _drop(self, index: int | np.integer[Any]) -> None:
        self._log_weights[index] = -math.inf
        for array in self._all:
            array[index] = 0

    def _advance_all(self, signals: Signals, track: Track) -> int:
        """Returns the samples for which the followed mode had a component left."""
        living, samples = np.flatnonzero(np.isfinite(self._log_weights)), len(signals.learning)
        tracks = Track(*[np.empty((len(living), *array.shape)) for array in track])
        reached = self._advance_each(living, signals, tracks)
        broken = np.arange(samples) >= reached[:, None]
        tracks.log_likelihood[broken] = 0.0
        # Samples that may not teach the parameters may not choose between them either.
        say = signals.learning * self.free.all()
        # Eq. 5.7a, as logarithms: [component, sample], from before the first sample.
        steps = np.where(broken, -math.inf, say * tracks.log_likelihood)
        log_weights = np.hstack([self._log_weights[living, None], steps]).cumsum(axis=1)
        tracks.log_likelihood[broken] = -math.inf

        followed = self._followed[living]
        done = int(reached[followed].max(initial=0))
        combine(tracks, log_weights, followed, np.zeros(len(living)), track.rows(0, done))
        self._log_weights[living] = log_weights[:, -1]
        for index in living[reached < samples]:
            self._drop(index)
        self._since_review += done
        self._learnt_since_review[...] = np.append(self._learnt_since_review, say).cumsum()[-1]
        return done

    def _advance_each(self, living: Ints, signals: Signals, tracks: Track) -> Ints:
        """Returns the samples that each of these components completed."""
        reached, repairs = np.zeros_like(living), self._all.counts[:, REPAIRS]
        waiting = deque(enumerate(map(Track._make, zip(*tracks, strict=True))))

        def work(seat: int) -> None:
            own = self._filters[seat]
            while True:
                try:
                    place, track = waiting.popleft()
                except IndexError:
                    return
                own.belief = self._components[living[place]]
                reached[place] = own.advance(signals, track)

        repairs[living] = 0
        share(work, min(len(self._filters), len(living)), wait=True)
        self.belief.counts[REPAIRS] += repairs[living].sum()
        repairs[living] = 0
        return reached

    def _review(self) -> None:
        """At fixed counts of samples, so that nothing depends on how they are cut into calls."""
        self._forget(self.drift_variance * self._learnt_since_review)
        self._since_review[...], self._learnt_since_review[...] = 0, 0.0
        self._merge_duplicates()
        modes, living = self._modes(), self._living()
        leader = living[self._followed[living]][0]
        followed = next(mode for mode in modes if leader in mode)
        weights = shares(self._log_weights)
        heaviest = max(modes, key=lambda mode: weights[mode].sum())
        outweighed = weights[heaviest].sum() > _ODDS_TO_SWITCH * weights[followed].sum()
        self._followed[:] = False
        self._followed[heaviest if outweighed and not self._keeps_mode else followed] = True

    def _forget(self, added_variance: Floats) -> None:
        """The weights forget as fast as the parameters do. If those are constant, this is Bayes."""
        if not added_variance[self._tiled].any():
            return
        variance = np.abs(self._all.covariance[self._living()[0]].diagonal()[self._tiled])
        self._log_weights -= self._log_weights.max()
        self._log_weights *= np.mean(variance / (variance + added_variance[self._tiled]))

    def _merge_duplicates(self) -> None:
        """Once the components have converged, the bank costs one filter for each solution."""
        living, count = self._living(), len(self.free)
        means = self._all.mean[living, :count]
        variances = self._all.covariance.diagonal(0, 1, 2)[living, :count]
        originals = np.zeros_like(living)
        find_originals(np.ascontiguousarray(means), np.ascontiguousarray(variances), originals)
        for heavier, lighter in zip(living[originals], living, strict=True):
            if heavier != lighter:
                pair = self._log_weights[heavier], self._log_weights[lighter]
                self._log_weights[heavier] = np.logaddexp(*pair)
                self._followed[heavier] |= self._followed[lighter]
                self._drop(lighter)

    def _modes(self) -> list[Ints]:
        living, rows = self._living(), self._tiled
        blur = np.diag(_RESOLUTION**2 * self._tiled_prior / 2)
        covariances = self._all.covariance[np.ix_(living, rows, rows)] + blur
        summit = summits(self._all.mean[np.ix_(living, rows)], covariances)
        return [living[summit == each] for each in np.unique(summit)]

    def _summarise(self) -> None:
        mode = np.flatnonzero(self._followed & np.isfinite(self._log_weights))
        weights, belief = shares(self._log_weights[mode]), self.belief
        belief.mean[:] = weights @ self._all.mean[mode]
        apart = self._all.mean[mode] - belief.mean
        within = np.tensordot(weights, self._all.covariance[mode], axes=1)
        belief.covariance[:] = within + apart.T * weights @ apart
        belief.last_inputs[:] = self._all.last_inputs[mode[0]]
        belief.counts[SAMPLES] = self._all.counts[mode[0], SAMPLES]
