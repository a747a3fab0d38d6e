"""What metadata and birth messages said. A birth is sent once, so it must outlast a restart."""

import json
from hashlib import blake2b
from pathlib import Path
from typing import Any

from structwatch.adapters.atomic import write_atomically


class MetadataFile:
    def __init__(self, directory: Path, source: str) -> None:
        name = blake2b(source.encode(), digest_size=8).hexdigest()
        self._path = directory / f"metadata-{name}.json"
        self._text = ""

    def read(self) -> dict[str, Any]:
        """Return {} if the file is missing or damaged: the metadata is then awaited."""
        try:
            self._text = self._path.read_text(encoding="utf-8")
            return dict(json.loads(self._text))
        except (OSError, ValueError, TypeError):
            return {}

    def write(self, metadata: dict[str, Any]) -> None:
        """It is on disk when this returns. Only a change costs a write."""
        if (text := json.dumps(metadata)) == self._text:
            return
        with write_atomically(self._path) as file:
            file.write(text)
        self._text = text
