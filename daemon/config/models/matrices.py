"""The `[structure.model]` table of a finite-element model."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from structwatch.daemon.config.channel import ChannelConfig
from structwatch.daemon.config.matrix_setting import MatrixSetting, StoredMatrix
from structwatch.daemon.config.models.contract import ModelTable, ParameterConfig
from structwatch.daemon.config.table import Name, SettingError, Share

if TYPE_CHECKING:
    from structwatch.daemon.config.structure import StructureConfig
    from structwatch.filters import Sensor
    from structwatch.filters.models.contract import Model

# The matrix that each order needs, and the keys that it has no use for.
_KEYS_BY_ORDER = {
    0: (None, ("mass", "damping", "damping_ratio", "modes")),
    1: ("damping", ("mass", "damping_ratio", "modes")),
    2: ("mass", ("initial_std",)),
}


class MatricesConfig(ModelTable):
    kind: Literal["matrices"]
    """`matrices`: a linear structure given by its mass, damping and stiffness matrices."""
    order: Literal[0, 1, 2] = 2
    """The order in time: `2` with a mass, `1` without, as in heat flow, or `0` if quasi-static."""
    mass: MatrixSetting | None = None
    """The file of the mass matrix, which order 2 needs."""
    stiffness: dict[Name, MatrixSetting] = Field(min_length=1)
    """By the name of each substructure, the file of its stiffness matrix."""
    damping: MatrixSetting | None = None
    """The file of the damping matrix. By default the damping is Rayleigh's."""
    damping_ratio: Share = 0.02
    """First guess of Rayleigh damping in the first and third modes, as a share of critical."""
    modes: int | None = Field(default=None, ge=1)
    """How many of the lowest modes to follow, up to 60. By default all."""
    initial_std: float = Field(default=0.0, ge=0)
    """Below order 2, how far each unknown may be from 0 at the first sample and after a gap."""
    parameters: dict[str, ParameterConfig] = Field(default={}, alias="parameter")
    channel_keys: ClassVar[tuple[str, ...]] = ("at",)

    @property
    def has_inputs_first(self) -> bool:
        return self.order < 2

    def check_channels(self, channels: Sequence[ChannelConfig]) -> None:
        for index, channel in enumerate(channels):
            if channel.is_slow:
                continue
            if channel.given_floor:
                raise SettingError(
                    ("channel", index, "floor"), "matrices have only floor 0, the ground; use at"
                )
            if channel.at is None:
                raise SettingError(
                    ("channel", index, "at"), "is missing; give a degree of freedom, or weights"
                )
            if self.order < 2:
                _check_massless_channel(channel, index)

    def build(self, structure: "StructureConfig") -> "Model":
        from structwatch.filters import Matrices, Prior
        from structwatch.filters.models.massless import massless

        stiffness = {name: stored.matrix for name, stored in self.stiffness.items()}
        damping = self.damping.matrix if self.damping else None
        sensors = [_build_sensor(each) for each in structure.columns if not each.is_slow]
        priors = {name: Prior(**prior.model_dump()) for name, prior in self.parameters.items()}
        if self.mass is None:
            return massless(stiffness, damping, sensors, priors, self.initial_std)
        matrices = Matrices(
            self.mass.matrix,
            stiffness,
            self.damping_ratio,
            channels=sensors,
            damping=damping,
            modes=self.modes,
            priors=priors,
        )
        matrices.check_rate(structure.sample_rate_hz)
        return matrices

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        needed, unused = _KEYS_BY_ORDER[self.order]
        if needed and getattr(self, needed) is None:
            raise SettingError((needed,), "is missing; add it")
        for key in unused:
            if key in self.model_fields_set:
                raise SettingError((key,), f"is not used at order {self.order}; remove it")
        return self

    @model_validator(mode="after")
    def _check_damping(self) -> Self:
        if self.damping and "damping_ratio" in self.model_fields_set:
            raise SettingError(("damping_ratio",), "stands in for damping; give only one")
        return self


def _check_massless_channel(channel: ChannelConfig, index: int) -> None:
    if channel.quantity not in ("force", "displacement", "strain"):
        raise SettingError(
            ("channel", index, "quantity"), "must be force, displacement or strain below order 2"
        )
    if not channel.is_input and channel.noise is None:
        raise SettingError(
            ("channel", index, "noise"), "is missing; below order 2 it is not learnt"
        )


def _build_sensor(channel: ChannelConfig) -> "Sensor":
    from structwatch.filters import Sensor

    at = channel.at.matrix if isinstance(channel.at, StoredMatrix) else channel.at
    quantity: Any = "ground" if channel.is_ground else channel.quantity
    return Sensor(channel.name, at, quantity, channel.noise_si)
