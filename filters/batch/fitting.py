"""`fit_record`, which finds the posterior of a model's parameters from a whole record."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from structwatch.filters.arrays import Floats
from structwatch.filters.batch import advi, smc
from structwatch.filters.batch.likelihood import RecordLikelihood
from structwatch.filters.batch.peaks import find_peaks
from structwatch.filters.batch.record import prepare
from structwatch.filters.batch.unknowns import Unknowns
from structwatch.filters.estimators.joint import Joint
from structwatch.filters.models.contract import Model
from structwatch.filters.samples import checked_samples
from structwatch.filters.status import LEARNT_BELOW, ParameterEstimate
from structwatch.filters.tracking.tracker import Tracker

_METHODS = ("smc", "advi")
# The work grows with the cube of the states.
_MOST_STATES = 40
_SEARCH_SHARE = 0.4
# In a model that fits, each innovation's correlation with the next is below this.
_MOST_CORRELATION = 0.2


@dataclass(frozen=True, kw_only=True)
class Posterior:
    parameters: dict[str, ParameterEstimate]
    draws: dict[str, Floats]
    """The draws of each parameter, in its own unit. They are joint draws, of equal weight."""
    diagnostics: dict[str, float]
    """Numbers and flags. Each method gives `converged`."""


def fit_record(
    model: Model,
    sample_rate_hz: float,
    samples: ArrayLike,
    *,
    method: str = "smc",
    bounds: Mapping[str, tuple[float, float]] | None = None,
    seed: int = 0,
    progress: Callable[[float], None] | None = None,
) -> Posterior:
    """The posterior of parameters that stay constant through `samples[time, channel]`.

    NaN is a missing sample. Noise that the model does not state is estimated. `bounds` replace a
    parameter's prior by a uniform one. `progress` is told the share done, from 0 to 1.
    """
    _check(model, method)
    dt, block = model.check_rate(sample_rate_hz), checked_samples(samples, len(model.channels))
    joint, random = Joint(model), np.random.default_rng(seed)
    unknowns = Unknowns(joint, bounds or {})
    likelihood = RecordLikelihood(prepare(joint, unknowns, dt, block))
    infer = smc.sample
    if method == "advi":
        advi.check(likelihood.record)
        infer = advi.approximate
    done = 0.0

    def advance(share: float) -> None:
        nonlocal done
        done = max(done, share)
        if progress:
            progress(done)

    starts = [unknowns.centre]
    if not model.is_written:
        starts.append(unknowns.point_of(_tracked(joint, sample_rate_hz, block)))
    # Far from the peak a trial may overflow. It then has no likelihood, and is passed over.
    with np.errstate(all="ignore"):
        peaks = find_peaks(likelihood, starts, random, lambda s: advance(_SEARCH_SHARE * s))
        points, diagnostics = infer(
            likelihood, peaks, random, lambda s: advance(_SEARCH_SHARE + (1 - _SEARCH_SHARE) * s)
        )
    diagnostics["converged"] = bool(diagnostics["converged"] and peaks[0].reached)
    diagnostics |= {"peaks": len(peaks), **_quality(likelihood, peaks[0].point)}
    advance(1.0)
    draws = dict(zip(joint.names, unknowns.natural(points).T, strict=True))
    # The peak's own spread is a lower limit, since that of `advi` is small whatever the data say.
    spreads = np.maximum(points.std(axis=0), np.sqrt(peaks[0].covariance.diagonal()))
    learnt = (spreads < LEARNT_BELOW * unknowns.spread).tolist()
    parameters = {
        name: ParameterEstimate(
            mean=float(x.mean()), std=float(x.std()), baseline=None, learnt=flag
        )
        for (name, x), flag in zip(draws.items(), learnt, strict=True)
    }
    return Posterior(parameters=parameters, draws=draws, diagnostics=diagnostics)


def _check(model: Model, method: str) -> None:
    if method not in _METHODS:
        raise ValueError(f"a vibration record is fitted by {' or '.join(_METHODS)}, not {method}")
    if not (model.states_own_noise or len(model.input_columns)):
        raise ValueError("a fit needs the load to be measured, by a ground or force channel")
    if len(model.states) > _MOST_STATES:
        raise ValueError(
            f"a fit can follow {_MOST_STATES} states, and this model has {len(model.states)}"
        )


def _tracked(joint: Joint, sample_rate_hz: float, samples: Floats) -> Floats:
    """Run a tracker over the samples, and return its final estimates."""
    tracker = Tracker(joint.model, sample_rate_hz)
    tracker.process(samples)
    found = tracker.status().parameters
    return np.array([found[name].mean for name in joint.names])


def _quality(likelihood: RecordLikelihood, point: Floats) -> dict[str, float]:
    """How well the filter predicts the record at `point`, and with what noise."""
    record = likelihood.record
    model, history = record.joint.model, likelihood.run(point[None], record.noise, keep=True)[1]
    e = history.innovations[:, 0] / np.sqrt(history.variances[:, 0])
    noise = zip(model.output_columns, record.noise, record.outputs.T, strict=False)
    outputs = record.outputs.shape[1]
    correlation = float(e[outputs:] @ e[:-outputs] / (e @ e))
    return {
        "evaluations": likelihood.evaluations,
        "residual": float(e @ e / np.isfinite(record.outputs).sum()),
        "residual_correlation": correlation,
        "rough_model": abs(correlation) > max(_MOST_CORRELATION, 3 / len(e) ** 0.5),
        **{
            f"noise_{model.channels[column].name}": float(level)
            for column, level, signal in noise
            if np.isfinite(signal).any()
        },
    }
