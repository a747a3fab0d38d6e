"""A model's response to small inputs, read off its own kernels."""

from collections.abc import Callable

import numpy as np

from structwatch.filters.arrays import Floats
from structwatch.filters.estimators.joint import Batch, Joint, call_with_model
from structwatch.filters.jit import kernel
from structwatch.filters.models.contract import Model

_SMALL_M_S2 = 1e-6


def input_response(model: Model, dt: float) -> tuple[Floats, Floats]:
    """How a unit of each input moves the states in a sample, and shows at once in the outputs.

    These are B[states, inputs] and D[outputs, inputs] of the system linearised at its
    initial state.
    """
    channels = [model.channels[column] for column in model.input_columns]
    small = np.array([_SMALL_M_S2 / model.acceleration_scale(channel) for channel in channels])
    batch = Joint(model).batch(len(channels) + 1)
    batch.states[:] = [[state.initial] for state in model.states]
    batch.inputs_after[:, : len(small)] = np.diag(small)
    call_with_model(_respond, model, batch, dt, model.substeps(dt))
    # The last point has no input, and shows what the system does by itself.
    B, D = (
        np.nan_to_num(rows[:, : len(small)] - rows[:, [len(small)]], posinf=0.0, neginf=0.0) / small
        for rows in (batch.states, batch.outputs)
    )
    return B, D


@kernel
def _respond(
    propagate: Callable[..., None],
    observe: Callable[..., None],
    batch: Batch,
    dt: float,
    substeps: int,
) -> None:
    states, values, inputs, work = batch.states, batch.values, batch.inputs_after, batch.work
    observe(states, values, inputs, batch.outputs, batch.layout, batch.constants, work)
    propagate(states, values, inputs, inputs, dt, substeps, batch.layout, batch.constants, work)
