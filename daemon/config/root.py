"""The whole configuration, and the tables that all structures share."""

from pathlib import Path
from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import Field, ValidationInfo, field_validator, model_validator

from structwatch.adapters.errors import InputError, suggest
from structwatch.daemon.config.structure import StructureConfig
from structwatch.daemon.config.table import Table, refuse_repeats


class MqttConfig(Table):
    url: str | None = None
    """The broker, as `mqtt://host:port` or `mqtts://host:port`. By default an embedded one."""
    embedded_port: int = Field(default=1883, ge=1, le=65535)
    """The loopback port of the embedded broker, which runs when there is no `url`."""

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: str | None) -> str | None:
        # The message never repeats the address, which may hold a password.
        if url is not None and not _is_broker_address(url):
            raise ValueError('must look like "mqtt://host:1883" or "mqtts://host:8883"')
        return url


class HttpConfig(Table):
    listen: str = "127.0.0.1:9861"
    """The `host:port` at which metrics and health checks are served."""

    @property
    def host(self) -> str:
        return self.listen.rpartition(":")[0].strip("[]")

    @property
    def port(self) -> int:
        return int(self.listen.rpartition(":")[2])

    @field_validator("listen")
    @classmethod
    def _check_listen(cls, listen: str) -> str:
        host, _, port = listen.rpartition(":")
        if not host or "/" in host or not port.isdecimal() or int(port) > 65535:
            raise ValueError(f'must be a host and a port such as "127.0.0.1:9861", not "{listen}"')
        return listen


class StorageConfig(Table):
    directory: Annotated[Path, Field(strict=False)] = Field(
        default=Path("state"), validate_default=True
    )
    """The daemon's own folder, relative to the configuration file. Nothing is stored yet."""

    @field_validator("directory")
    @classmethod
    def _place_beside_the_file(cls, directory: Path, info: ValidationInfo) -> Path:
        folder: Path = info.context["file"].absolute().parent if info.context else Path()
        return folder / directory


class Config(Table):
    mqtt: MqttConfig = MqttConfig()
    http: HttpConfig = HttpConfig()
    # Validated even when absent, so that the default directory is also placed beside the file.
    storage: StorageConfig = Field(default_factory=dict, validate_default=True)
    structures: list[StructureConfig] = Field(alias="structure", min_length=1)

    def structure_named(self, name: str | None) -> StructureConfig:
        """The structure that `--structure` chose. No name is needed where there is only one."""
        by_name = {structure.name: structure for structure in self.structures}
        if name is None:
            if len(by_name) > 1:
                raise InputError(f"choose a structure with --structure: {', '.join(by_name)}")
            return self.structures[0]
        if name not in by_name:
            raise InputError(f'--structure: none is named "{name}"; {suggest(name, by_name)}')
        return by_name[name]

    @model_validator(mode="after")
    def _check_structures(self) -> Self:
        refuse_repeats("structure", "name", (structure.name for structure in self.structures))
        refuse_repeats("structure", "topic", (structure.topic for structure in self.structures))
        return self


def _is_broker_address(url: str) -> bool:
    try:
        parts = urlsplit(url)
        port = parts.port
    except ValueError:
        return False
    has_extras = parts.path.strip("/") or parts.query or parts.fragment
    return parts.scheme in {"mqtt", "mqtts"} and bool(
        parts.hostname and port != 0 and not has_extras
    )
