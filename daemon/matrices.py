"""From the configuration of a finite-element model to the model itself."""

from typing import Any

from structwatch.adapters.errors import InputError
from structwatch.daemon.config import StructureConfig
from structwatch.daemon.config.channel import ChannelConfig
from structwatch.daemon.config.matrices import MatricesConfig
from structwatch.daemon.config.matrix_setting import StoredMatrix
from structwatch.filters import Matrices, Prior, Sensor
from structwatch.filters.models.contract import Model
from structwatch.filters.models.massless import massless


def build_matrices(structure: StructureConfig, model: MatricesConfig) -> Model:
    stiffness = {name: stored.matrix for name, stored in model.stiffness.items()}
    damping = model.damping.matrix if model.damping else None
    sensors = [_build_sensor(each) for each in structure.columns if not each.is_slow]
    priors = {name: Prior(**prior.model_dump()) for name, prior in model.parameters.items()}
    try:
        if model.mass is None:
            return massless(stiffness, damping, sensors, priors, model.initial_std)
        matrices = Matrices(
            model.mass.matrix,
            stiffness,
            model.damping_ratio,
            channels=sensors,
            damping=damping,
            modes=model.modes,
            priors=priors,
        )
        matrices.check_rate(structure.sample_rate_hz)
    except ValueError as error:
        raise InputError(f"{structure.origin}.model: {error}") from error
    return matrices


def _build_sensor(channel: ChannelConfig) -> Sensor:
    at = channel.at.matrix if isinstance(channel.at, StoredMatrix) else channel.at
    quantity: Any = "ground" if channel.is_ground else channel.quantity
    return Sensor(channel.name, at, quantity, channel.noise_si)
