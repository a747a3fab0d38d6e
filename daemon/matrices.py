"""From the configuration of a finite-element model to the model itself."""

from typing import Any

from structwatch.adapters.errors import InputError
from structwatch.daemon.config import StructureConfig
from structwatch.daemon.config.channel import ChannelConfig
from structwatch.daemon.config.matrices import MatricesConfig
from structwatch.daemon.config.matrix_setting import StoredMatrix
from structwatch.filters import Matrices, Prior, Sensor


def build_matrices(structure: StructureConfig, model: MatricesConfig) -> Matrices:
    try:
        matrices = Matrices(
            model.mass.matrix,
            {name: stored.matrix for name, stored in model.stiffness.items()},
            model.damping_ratio,
            channels=[_build_sensor(each) for each in structure.columns if not each.is_slow],
            damping=model.damping.matrix if model.damping else None,
            modes=model.modes,
            priors={name: Prior(**prior.model_dump()) for name, prior in model.parameters.items()},
        )
        matrices.check_rate(structure.sample_rate_hz)
    except ValueError as error:
        raise InputError(f"{structure.origin}.model: {error}") from error
    return matrices


def _build_sensor(channel: ChannelConfig) -> Sensor:
    at = channel.at.matrix if isinstance(channel.at, StoredMatrix) else channel.at
    quantity: Any = "ground" if channel.is_ground else channel.quantity
    return Sensor(channel.name, at, quantity, channel.noise_si)
