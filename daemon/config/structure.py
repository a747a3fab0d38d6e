"""The `[[structure]]` table."""

from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    ModelWrapValidatorHandler,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from structwatch.adapters.errors import InputError, suggest
from structwatch.daemon.config.channel import ChannelConfig
from structwatch.daemon.config.equations import EquationsConfig
from structwatch.daemon.config.estimator import EstimatorConfig, GaussianConfig
from structwatch.daemon.config.matrices import MatricesConfig
from structwatch.daemon.config.modal import ModalConfig
from structwatch.daemon.config.model import ModelConfig
from structwatch.daemon.config.source import SourceConfig
from structwatch.daemon.config.table import (
    KeyPath,
    Name,
    Positive,
    SettingError,
    Share,
    Table,
    refuse_repeats,
)
from structwatch.daemon.config.wind import WindConfig

if TYPE_CHECKING:
    from structwatch.filters.estimators.engine import Recipe

_LACKS_OF_MODAL = {
    "estimator": "has no filter to choose",
    "wind": "needs no description of the load",
    "fit_events": "has no parameters to fit",
}


def _check_limit(limit: object, check: ValidatorFunctionWrapHandler) -> object:
    # pydantic would explain why it fits neither form, one after the other.
    try:
        return check(limit)
    except ValidationError as error:
        raise ValueError("must be a number above 0, or a list of one for each storey") from error


def _read_model(table: object, info: ValidationInfo) -> Table:
    # A tagged union would insist on `kind`, which a shear model may leave out.
    kind = table.get("kind", "shear") if isinstance(table, dict) else "shear"
    if kind == "matrices":
        return MatricesConfig.model_validate(table, context=info.context)
    if kind == "modal":
        return ModalConfig.model_validate(table)
    if kind not in ("shear", "equations"):
        raise SettingError(
            ("kind",), f'must be "shear", "modal", "equations" or "matrices", not "{kind}"'
        )
    if kind == "shear" and isinstance(table, dict) and "state" in table:
        raise SettingError(("state",), 'belongs to equations; set kind = "equations"')
    return (ModelConfig if kind == "shear" else EquationsConfig).model_validate(table)


Limit = Annotated[Positive | list[Positive] | None, WrapValidator(_check_limit)]


class AlarmsConfig(Table):
    stiffness_loss: Share = 0.10
    """The share of a storey's baseline stiffness whose loss raises an alarm."""
    drift_limit_m: Limit = None
    """The drift between a storey's two floors that raises an alarm, in m."""
    acceleration_limit_m_s2: Limit = None
    """The absolute acceleration of a storey's upper floor that raises an alarm, in m/s2."""
    stale_s: Positive = 60.0
    """The time without usable data that raises `data_stale`, in s."""


class StructureConfig(Table):
    name: Name
    """The structure's name in metrics, logs and commands."""
    sample_rate_hz: Positive
    """The sampling rate of every channel, in Hz."""
    given_topic: Name | None = Field(default=None, alias="topic")
    """The MQTT topic of its packets. By default `structwatch/<name>/samples`."""
    baseline_s: Positive = 60.0
    """Seconds of informative motion to learn the healthy state from."""
    fit_events: Literal["smc", "advi"] | None = None
    """Fit each finished event [in the background](fitting.md#stored-events), by `smc` or `advi`."""
    model: Annotated[
        ModelConfig | ModalConfig | EquationsConfig | MatricesConfig, BeforeValidator(_read_model)
    ]
    wind: WindConfig | None = None
    estimator: EstimatorConfig = GaussianConfig()
    alarms: AlarmsConfig = AlarmsConfig()
    channels: list[ChannelConfig] = Field(alias="channel")
    sources: list[SourceConfig] = Field(alias="source", default=[])
    _file: str = "configuration"
    _table: object = None

    @property
    def origin(self) -> str:
        """Where this table is written, for the start of a message about it."""
        return f'{self._file}: structure["{self.name}"]'

    def recipe(self) -> "Recipe | None":
        """None leaves the choice to the tracker, which goes by the model and its channels."""
        return self.estimator.recipe() if "estimator" in self.model_fields_set else None

    @property
    def topic(self) -> str:
        return self.given_topic or f"structwatch/{self.name}/samples"

    @property
    def columns(self) -> list[ChannelConfig]:
        """The channels as a block of samples holds them: the model's, then any slow one."""
        model = self.model
        plain = model.order < 2 if isinstance(model, MatricesConfig) else model.kind == "equations"
        return sorted(self.channels, key=lambda each: (each.is_slow, plain and not each.is_input))

    @property
    def channel_names(self) -> tuple[str, ...]:
        return tuple(channel.name for channel in self.columns)

    @property
    def is_modal(self) -> bool:
        return self.model.kind == "modal"

    def require_physical_model(self, command: str) -> None:
        if self.is_modal:
            raise InputError(
                f'{self.origin}.model: `{command}` needs a physical model, and kind = "modal" has '
                "none; `structwatch replay` measures its modes"
            )

    def as_written(self) -> tuple[str, object]:
        """The file and its table as they were read, from which this can be made again."""
        return self._file, self._table

    @model_validator(mode="wrap")
    @classmethod
    def _remember_origin(
        cls, table: object, check: ModelWrapValidatorHandler[Self], info: ValidationInfo
    ) -> Self:
        structure = check(table)
        if isinstance(table, dict):
            structure._table = table
            structure._file = str(info.context["file"]) if info.context else structure._file
        return structure

    @model_validator(mode="after")
    def _check_topic(self) -> Self:
        if "+" in self.topic or "#" in self.topic:
            raise SettingError(
                ("topic" if self.given_topic else "name",),
                f'the topic "{self.topic}" holds an MQTT wildcard; set a topic without + or #',
            )
        return self

    @model_validator(mode="after")
    def _check_sources(self) -> Self:
        refuse_repeats("source", "topic", (source.topic for source in self.sources))
        for index, source in enumerate(self.sources):
            for name in source.fields or ():
                if name not in self.channel_names:
                    raise SettingError(
                        ("source", index, "fields", name),
                        f"is not a channel; {suggest(name, self.channel_names)}",
                    )
        return self

    @model_validator(mode="after")
    def _check_modal(self) -> Self:
        """This comes before the other checks, whose advice is for physical models."""
        if not self.is_modal:
            return self
        unused: list[tuple[KeyPath, str]] = [
            ((key,), lack) for key, lack in _LACKS_OF_MODAL.items() if key in self.model_fields_set
        ]
        unused += [
            (("alarms", key), "has no storeys to set a limit for")
            for key, limit in self.alarms
            if "_limit_" in key and limit is not None
        ]
        unused += [
            (("channel", index), "has no use for a wind speed")
            for index, channel in enumerate(self.channels)
            if channel.quantity == "wind_speed"
        ]
        if unused:
            path, lack = unused[0]
            raise SettingError(path, f'a model of kind = "modal" {lack}; remove it')
        return self

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        for key, limit in self.alarms:
            if not isinstance(self.model, ModelConfig):
                if "_limit_" in key and limit is not None:
                    raise SettingError(
                        ("alarms", key), f"{self.model.kind} have no storeys; remove it"
                    )
                continue
            if isinstance(limit, list) and len(limit) != self.model.storeys:
                raise SettingError(
                    ("alarms", key),
                    f"has {len(limit)} values but mass has {self.model.storeys}; "
                    "give one for each storey, or one number for all",
                )
        return self

    @model_validator(mode="after")
    def _check_wind(self) -> Self:
        if self.wind and not isinstance(self.model, ModelConfig):
            raise SettingError(("wind",), 'needs a model of kind = "shear"; remove it')
        blows = self.wind and self.wind.spectrum != "pierson-moskowitz"
        for index, channel in enumerate(self.channels):
            if channel.quantity == "wind_speed" and not blows:
                raise SettingError(
                    ("channel", index, "quantity"), "needs a [structure.wind] of gusts, not waves"
                )
        return self

    @model_validator(mode="after")
    def _check_channels(self) -> Self:
        refuse_repeats("channel", "name", (channel.name for channel in self.channels))
        for index, channel in enumerate(self.channels):
            if channel.is_slow and channel.quantity in [c.quantity for c in self.channels[:index]]:
                raise SettingError(
                    ("channel", index, "quantity"),
                    f"the {channel.quantity} already has a channel; keep only one",
                )
        for index, channel in enumerate(self.channels):
            if channel.at is not None and self.model.kind != "matrices":
                raise SettingError(
                    ("channel", index, "at"), 'needs a model of kind = "matrices"; remove it'
                )
        if not isinstance(self.model, ModelConfig):
            self.model.check_channels(self.channels)
        else:
            self._check_floors(self.model.storeys)
        return self

    def _check_floors(self, storeys: int) -> None:
        for index, channel in enumerate(self.channels):
            if channel.formula is not None:
                raise SettingError(
                    ("channel", index, "formula"), 'needs a model of kind = "equations"; remove it'
                )
            if channel.given_floor is None:
                raise SettingError(("channel", index, "floor"), "is missing; add it")
            if channel.floor > storeys:
                raise SettingError(
                    ("channel", index, "floor"),
                    f"there is no floor {channel.floor}; "
                    f"use 0 for the ground, up to {storeys} for the roof",
                )
        grounds = [index for index, channel in enumerate(self.channels) if channel.is_ground]
        if len(grounds) > 1:
            raise SettingError(
                ("channel", grounds[1], "floor"), "the ground already has a channel; keep only one"
            )
        if all(channel.is_input or channel.is_slow for channel in self.channels):
            raise SettingError(("channel",), "there is no response; add a sensor on a floor")
