"""What the daemon hands to the process that fits an event, as one line of JSON."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from pydantic import ValidationError

from structwatch.adapters.errors import InputError
from structwatch.daemon.config import StructureConfig
from structwatch.daemon.config.identity import describe_model


@dataclass(frozen=True)
class Job:
    structure: StructureConfig
    """As the daemon holds it, since the file may have been edited meanwhile."""
    directory: Path
    starts_at: float
    ends_at: float

    def encode(self) -> bytes:
        structure = *self.structure.as_written(), describe_model(self.structure)
        fields = [*structure, str(self.directory), self.starts_at, self.ends_at]
        return json.dumps(fields).encode() + b"\n"

    @classmethod
    def decode(cls, line: bytes) -> Self:
        file, table, model, directory, starts_at, ends_at = json.loads(line)
        changed = InputError("a file of the model has changed since the daemon read it")
        try:
            structure = StructureConfig.model_validate(table, context={"file": Path(file)})
        except ValidationError as error:
            raise changed from error
        if describe_model(structure) != model:
            raise changed
        return cls(structure, Path(directory), starts_at, ends_at)
