"""The posterior and the outlook of a deterioration, from a file of its readings."""

from pathlib import Path

import numpy as np

from structwatch.adapters.errors import InputError
from structwatch.adapters.records.history import History, read_history
from structwatch.daemon.config.deterioration import DeteriorationConfig
from structwatch.daemon.fitting.result import Fit, FittedOutlook, Progress
from structwatch.filters.deterioration import Prognosis
from structwatch.filters.status import LEARNT_BELOW, ParameterEstimate

_FORECAST_POINTS = 120


def fit_history(part: DeteriorationConfig, path: Path, method: str, progress: Progress) -> Fit:
    history = read_history(path, part.age_column, part.sensors)
    prognosis = part.build(method)
    prior_stds = {name: std for name, (_, std) in prognosis.parameters().items()}
    for done, (age, readings, line) in enumerate(zip(*history, strict=True)):
        # Off-line, all the work comes after the last reading.
        if method != "smc":
            progress(done / len(history.ages))
        try:
            prognosis.observe(age, readings)
        except ValueError as error:
            raise InputError(f"{path}, line {line}: {error}") from error
    try:
        draws, weights = prognosis.samples()
    except ValueError as error:
        raise InputError(f"{path}: {error}") from error
    return Fit(
        name=part.name,
        method=method,
        samples=len(history.ages),
        parameters={
            name: ParameterEstimate(
                mean=mean, std=std, baseline=None, learnt=std < LEARNT_BELOW * prior_stds[name]
            )
            for name, (mean, std) in prognosis.parameters().items()
        },
        diagnostics={
            "log_evidence": float(prognosis.log_evidence),
            "evaluations": int(prognosis.evaluations),
            "particles": len(weights),
            "effective_size": float(prognosis.effective_size),
        },
        draws=draws,
        weights=weights,
        outlook=_outlook(part, prognosis, history),
    )


def _outlook(part: DeteriorationConfig, prognosis: Prognosis, history: History) -> FittedOutlook:
    age = float(history.ages[-1])
    lives = prognosis.remaining_life(age)
    # Far enough to show the end of life, unless that would squeeze the readings into a corner.
    ahead = max(part.horizon, min(float(lives[-1]), 3 * age))
    ages = np.linspace(history.ages[0], age + ahead, _FORECAST_POINTS)
    return FittedOutlook(
        age=age,
        limit=part.limit,
        horizon=part.horizon,
        probability_of_passing=prognosis.probability_of_passing(age + part.horizon),
        remaining_life=lives,
        ages=ages,
        damage=prognosis.forecast(ages),
        read_at=history.ages,
        readings=history.readings,
    )
