"""The `[structure.model]` table of a model that is written as formulas."""

import json
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from structwatch.adapters.errors import InputError, suggest
from structwatch.daemon.config.channel import ChannelConfig
from structwatch.daemon.config.models.contract import ModelTable, ParameterConfig
from structwatch.daemon.config.table import SettingError, Table

if TYPE_CHECKING:
    from structwatch.daemon.config.structure import StructureConfig
    from structwatch.filters.models.contract import Model
    from structwatch.filters.models.equations import DefinitionError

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


class EquationsConfig(ModelTable):
    kind: Literal["equations"]
    """`equations`: any system whose states and outputs can be written as formulas."""
    method: Literal["rk4", "euler", "discrete"] = "rk4"
    """`rk4` or `euler` integrates rates of change; `discrete` takes one step a sample."""
    substeps: int | None = Field(default=None, ge=1, le=1000)
    """Steps of integration a sample. By default, enough for the motion about the initial state."""
    stiffnesses: list[str] | None = None
    """The parameters whose fall raises `stiffness_loss`."""
    states: dict[str, StateConfig] = Field(alias="state", min_length=1)
    parameters: dict[str, SymbolConfig] = Field(default={}, alias="parameter")
    channel_keys: ClassVar[tuple[str, ...]] = ("formula",)

    @property
    def has_inputs_first(self) -> bool:
        return True

    def check_channels(self, channels: Sequence[ChannelConfig]) -> None:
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

    def build(self, structure: "StructureConfig") -> "Model":
        from structwatch.filters import Equations, Output, Prior, Variable
        from structwatch.filters.models.equations import DefinitionError

        channels = [channel for channel in structure.channels if not channel.is_slow]
        try:
            equations = Equations(
                states={
                    name: Variable(**state.model_dump()) for name, state in self.states.items()
                },
                outputs={
                    c.name: Output(c.formula, c.noise_si) for c in channels if c.formula is not None
                },
                parameters={
                    name: Prior(**parameter.model_dump(exclude={"signed"}))
                    for name, parameter in self.parameters.items()
                },
                inputs={c.name: c.noise_si for c in channels if c.is_input},
                signed=[name for name, parameter in self.parameters.items() if parameter.signed],
                stiffnesses=self.stiffnesses or (),
                method=self.method,
                substeps=self.substeps,
            )
            equations.check_rate(structure.sample_rate_hz)
        except DefinitionError as error:
            raise InputError(f"{structure.origin}.{_key(error)}: {error.cause}") from error
        for channel in channels:
            if channel.is_input and not equations.degree_in([channel.name]):
                raise InputError(
                    f"{structure.origin}.{_channel_key(channel.name)}: no formula uses this input; "
                    "if it is an output, give it a formula"
                )
        return equations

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


def _key(error: "DefinitionError") -> str:
    is_channel = error.role in ("input", "output")
    table = _channel_key(error.name) if is_channel else f"model.{error.role}.{error.name}"
    return f"{table}.formula" if error.in_formula else table


def _channel_key(name: str) -> str:
    return f"channel[{json.dumps(name, ensure_ascii=False)}]"
