"""The `[structure.model]` table of a finite-element model."""

from typing import Literal, Self

from pydantic import Field, model_validator

from structwatch.daemon.config.channel import ChannelConfig
from structwatch.daemon.config.matrix_setting import MatrixSetting
from structwatch.daemon.config.model import ParameterConfig
from structwatch.daemon.config.table import Name, SettingError, Share, Table


class MatricesConfig(Table):
    kind: Literal["matrices"]
    """A linear structure given by its mass, damping and stiffness matrices."""
    mass: MatrixSetting
    """The file of the mass matrix."""
    stiffness: dict[Name, MatrixSetting] = Field(min_length=1)
    """By the name of each substructure, the file of its stiffness matrix."""
    damping: MatrixSetting | None = None
    """The file of the damping matrix. By default the damping is Rayleigh's."""
    damping_ratio: Share = 0.02
    """First guess of Rayleigh damping in the first and third modes, as a share of critical."""
    modes: int | None = Field(default=None, ge=1)
    """How many of the lowest modes to follow, up to 60. By default all."""
    parameters: dict[str, ParameterConfig] = Field(default={}, alias="parameter")

    def check_channels(self, channels: list[ChannelConfig]) -> None:
        """The keys in its errors start at the structure."""
        for index, channel in enumerate(channels):
            if channel.is_slow:
                continue
            if channel.formula is not None:
                raise SettingError(
                    ("channel", index, "formula"), 'needs a model of kind = "equations"; remove it'
                )
            if channel.given_floor:
                raise SettingError(
                    ("channel", index, "floor"), "matrices have only floor 0, the ground; use at"
                )
            if channel.at is None:
                raise SettingError(
                    ("channel", index, "at"), "is missing; give a degree of freedom, or weights"
                )

    @model_validator(mode="after")
    def _check_damping(self) -> Self:
        if self.damping and "damping_ratio" in self.model_fields_set:
            raise SettingError(("damping_ratio",), "stands in for damping; give only one")
        return self
