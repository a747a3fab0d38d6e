"""The `[structure.model]` table of a structure that is known only by its channels."""

from collections.abc import Sequence
from typing import Any, Literal

from pydantic import model_validator

from structwatch.daemon.config.channel import ChannelConfig
from structwatch.daemon.config.table import SettingError, Table


class ModalConfig(Table):
    kind: Literal["modal"]
    """No physical model: the modes are measured from the samples, and watched."""

    def check_channels(self, channels: Sequence[ChannelConfig]) -> None:
        for index, channel in enumerate(channels):
            if channel.formula is not None:
                raise SettingError(
                    ("channel", index, "formula"), 'needs a model of kind = "equations"; remove it'
                )
        if all(channel.is_load or channel.is_slow for channel in channels):
            raise SettingError(
                ("channel",),
                "there is no response; add a sensor that is on the structure, not the ground",
            )

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        if isinstance(table, dict) and (others := [key for key in table if key != "kind"]):
            raise SettingError((others[0],), 'a model of kind = "modal" has no settings; remove it')
        return table
