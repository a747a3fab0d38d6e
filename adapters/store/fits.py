"""The fits of stored events, in one JSON file that is replaced whole."""

import json
from pathlib import Path

from structwatch.adapters.atomic import write_atomically
from structwatch.adapters.plain_json import without_nan
from structwatch.adapters.store.database import StoreError

FORMAT = 1
FILE_NAME = "fits.json"

Fits = dict[str, dict[str, dict[str, object]]]
"""By structure, then by the event's key: the object that the API shows."""


def read_fits(directory: Path) -> Fits:
    path = directory / FILE_NAME
    try:
        document = json.loads(path.read_bytes())
        if document["format"] > FORMAT:
            raise StoreError(f"{path} is from a newer structwatch and was left as it is; upgrade")
        return {
            structure: {key: dict(fit) for key, fit in fits.items()}
            for structure, fits in document["fits"].items()
        }
    except FileNotFoundError:
        return {}
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise StoreError(
            f"{path} is damaged and was left as it is; remove it and restart to fit events again"
        ) from error


def write_fits(directory: Path, fits: Fits) -> None:
    with write_atomically(directory / FILE_NAME) as file:
        json.dump({"format": FORMAT, "fits": without_nan(fits)}, file)
