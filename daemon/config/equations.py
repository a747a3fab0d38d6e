"""The `[structure.model]` table of a model that is written as formulas."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from structwatch.adapters.errors import suggest
from structwatch.daemon.config.channel import ChannelConfig
from structwatch.daemon.config.model import ParameterConfig
from structwatch.daemon.config.table import SettingError, Table

Deviation = Annotated[float, Field(ge=0)]


class StateConfig(Table):
    formula: str
    """The state's rate of change per second or, in a discrete model, its next value."""
    initial: float = 0.0
    """Its value at the first sample, and again after a gap."""
    std: Deviation = 0.0
    """The standard deviation of `initial`."""
    noise: Deviation = 0.0
    """The standard deviation of what is added to it every sample: the process noise."""


class SymbolConfig(ParameterConfig):
    value: float
    """The first guess, or the value of a fixed parameter."""
    signed: bool | None = None
    """`true` lets a parameter whose first guess is above 0 go below 0."""


class EquationsConfig(Table):
    kind: Literal["equations"]
    """Any system whose states and outputs can be written as formulas."""
    method: Literal["rk4", "euler", "discrete"] = "rk4"
    """`rk4` or `euler` integrates rates of change; `discrete` takes one step a sample."""
    substeps: int | None = Field(default=None, ge=1, le=1000)
    """Steps of integration a sample. By default, enough for the motion about the initial state."""
    stiffnesses: list[str] | None = None
    """The parameters whose fall raises `stiffness_loss`."""
    states: dict[str, StateConfig] = Field(alias="state", min_length=1)
    parameters: dict[str, SymbolConfig] = Field(default={}, alias="parameter")

    def check_channels(self, channels: list[ChannelConfig]) -> None:
        """The keys in its errors start at the structure."""
        for index, channel in enumerate(channels):
            if channel.is_slow:
                continue
            if channel.given_floor is not None:
                raise SettingError(
                    ("channel", index, "floor"),
                    "equations have no floors; give an output a formula, and an input neither",
                )
            if channel.formula is not None and channel.noise is None:
                raise SettingError(
                    ("channel", index, "noise"),
                    "is missing; an output of equations needs the standard deviation of its noise",
                )
        if all(channel.formula is None for channel in channels):
            raise SettingError(("channel",), "there is no output; give a channel a formula")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.method == "discrete" and self.substeps is not None:
            raise SettingError(("substeps",), "a discrete model takes one step a sample; remove it")
        for index, name in enumerate(self.stiffnesses or ()):
            if name not in self.parameters:
                raise SettingError(
                    ("stiffnesses", index), f"is not a parameter; {suggest(name, self.parameters)}"
                )
        return self
