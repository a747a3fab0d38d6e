"""From a file to a checked configuration."""

import re
import tomllib
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from structwatch.adapters.errors import InputError
from structwatch.adapters.text import UNDECODABLE, open_text
from structwatch.daemon.config.messages import explain
from structwatch.daemon.config.root import Config


def load_config(path: Path | str, *, needs_secrets: bool = True) -> Config:
    """Read a TOML file, or raise `InputError` naming the file, the key and the mend.

    A command that uses no secrets can do without `needs_secrets`, so that any user may run it.
    """
    path = Path(path)
    document = _read_toml(path)
    try:
        return Config.model_validate(
            document, context={"file": path, "needs_secrets": needs_secrets}
        )
    except ValidationError as failure:
        # pydantic's own message repeats the values, secrets among them.
        raise InputError(f"{path}: {explain(failure, document)}") from None


def _read_toml(path: Path) -> dict[str, Any]:
    with open_text(path) as file:
        text = file.read()
    # Word processors leave no-break spaces, and DOS ends a file with Ctrl-Z.
    text = re.sub(r"(?m)^[^\"'\n]+", lambda bare: bare[0].replace("\xa0", " "), text).rstrip("\x1a")
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        message = f"{path}: is not valid TOML: {error}"
        # Before Python 3.14 the line number is only in the message.
        if place := re.search(r"at line (\d+)", str(error)):
            key = re.match(r"\s*([\w.-]+)\s*=", text.split("\n")[int(place[1]) - 1])
            if key and UNDECODABLE in key.string:
                message += "; save the file as UTF-8"
            elif key and "\\" in key.string:
                message += f"; put a Windows path in single quotes, as {key[1]} = 'C:\\data'"
            elif key:
                message += f'; check {key[1]}: it is set once, text is in "quotes", numbers as 0.5'
        raise InputError(message) from error
    # A legacy code page does no harm in a comment, but a name cannot be guessed from it.
    if UNDECODABLE in repr(document):
        lines = enumerate(text.split("\n"), start=1)
        line = min(
            (UNDECODABLE not in s.partition("#")[0], n) for n, s in lines if UNDECODABLE in s
        )
        raise InputError(f"{path}: line {line[1]} is not UTF-8 text; save the file as UTF-8")
    return document
