"""Settings that point outside the file: secrets, and paths relative to it."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Self

from pydantic import AfterValidator, Field, PlainValidator, ValidationInfo


@dataclass(frozen=True)
class Secret:
    """Text that printing never shows. It is read once, with the configuration."""

    text: str = field(repr=False)
    """Empty if it could not be read and the command has no need of it."""

    @classmethod
    def from_setting(cls, setting: object, info: ValidationInfo) -> Self:
        match setting:
            case str() if setting:
                return cls(setting)
            case {"env": str(name), **others} if not others:
                text = os.environ.get(name, "")
                problem = f"the environment variable {name} is not set, or empty"
            case {"file": str(name), **others} if not others:
                text, problem = _read(folder_of_file(info) / name)
            case _:
                raise ValueError('must be "text", { file = "path" } or { env = "NAME" }')
        if not text and needs_secrets(info):
            raise ValueError(problem)
        return cls(text)


def _read(path: Path) -> tuple[str, str]:
    """The file's text without its final line break, and what to say if there is none."""
    try:
        return path.read_text(encoding="utf-8-sig").rstrip("\r\n"), f"{path} is empty"
    except OSError as error:
        return "", f"cannot read {path}: {error.strerror}"
    except UnicodeDecodeError:
        return "", f"{path} is not UTF-8 text"


def needs_secrets(info: ValidationInfo) -> bool:
    return not info.context or bool(info.context.get("needs_secrets", True))


def folder_of_file(info: ValidationInfo) -> Path:
    folder: Path = info.context["file"].absolute().parent if info.context else Path()
    return folder


def _find_file(name: Path, info: ValidationInfo) -> Path:
    path = folder_of_file(info) / name
    if needs_secrets(info) and not os.access(path, os.R_OK):
        raise ValueError(f"{path} is missing, or this user may not read it")
    return path


SecretSetting = Annotated[Secret, PlainValidator(Secret.from_setting)]
FileSetting = Annotated[Path, Field(strict=False), AfterValidator(_find_file)]
