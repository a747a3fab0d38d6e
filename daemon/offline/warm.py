"""Compiling, ahead of time, every kernel that a structure can come to need."""

import numpy as np

from structwatch.daemon.config import StructureConfig
from structwatch.daemon.monitoring.monitor import Monitor
from structwatch.filters import Tracker
from structwatch.filters.models.contract import Model

DEFAULT_STRUCTURE = StructureConfig.model_validate(
    {
        "name": "default",
        "sample_rate_hz": 100,
        "model": {"mass": [1e5, 1e5], "stiffness": [1e8, 1e8]},
        "channel": [{"name": f"floor{floor}", "floor": floor} for floor in range(3)],
    }
)
_TRIAL_SAMPLES = 256


def compile_kernels(structure: StructureConfig) -> None:
    monitor, rate_hz = Monitor(structure), structure.sample_rate_hz
    monitor.warm_up()
    model = monitor.model
    # The daemon only reports a fit that fails, so one without a measured load is no error here.
    if (
        structure.fit_events
        and not structure.wind
        and (model.states_own_noise or len(model.input_columns))
    ):
        _warm_fit(model, rate_hz)


def _warm_fit(model: Model, rate_hz: float) -> None:
    """One evaluation of the likelihood needs all the kernels of a whole fit."""
    from structwatch.filters.batch.likelihood import RecordLikelihood
    from structwatch.filters.batch.record import prepare
    from structwatch.filters.batch.unknowns import Unknowns
    from structwatch.filters.estimators.joint import Joint

    if not model.is_written:
        Tracker(model, rate_hz).warm_up()
    joint = Joint(model)
    unknowns = Unknowns(joint, {})
    samples = np.random.default_rng(0).normal(0.0, 0.01, (_TRIAL_SAMPLES, len(model.channels)))
    with np.errstate(all="ignore"):
        RecordLikelihood(prepare(joint, unknowns, 1 / rate_hz, samples))(unknowns.centre[None])
