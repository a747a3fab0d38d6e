"""The posterior of a structure's parameters, from one record."""

import numpy as np

from structwatch.adapters.errors import InputError
from structwatch.daemon.config import StructureConfig
from structwatch.daemon.fitting.result import Fit, Progress
from structwatch.daemon.monitoring.monitor import UnitConversion
from structwatch.filters.arrays import Floats
from structwatch.filters.batch import fit_record


def fit_vibration(
    structure: StructureConfig, samples: Floats, method: str, progress: Progress | None = None
) -> Fit:
    """`samples[n, columns]` are as the logger gives them. Slow channels are not used."""
    model = structure.build_model()
    motion = UnitConversion(structure).to_si(samples)[:, : len(model.channels)]
    try:
        posterior = fit_record(
            model, structure.sample_rate_hz, motion, method=method, progress=progress
        )
    except ValueError as error:
        raise InputError(f"{structure.origin}: {error}") from error
    count = len(next(iter(posterior.draws.values())))
    return Fit(
        name=structure.name,
        method=method,
        samples=len(samples),
        parameters=posterior.parameters,
        diagnostics=posterior.diagnostics,
        draws=posterior.draws,
        weights=np.full(count, 1 / count),
    )
