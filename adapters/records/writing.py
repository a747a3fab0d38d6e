"""From samples to a CSV record."""

import csv
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from structwatch.adapters.errors import InputError


def write_record(
    path: Path, channel_names: Sequence[str], sample_rate_hz: float, samples: NDArray[np.float64]
) -> None:
    """Write `samples[n, channels]` to nine digits, after a time column that starts at 0."""
    try:
        file = path.open("w", encoding="utf-8")
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from error
    times = np.arange(len(samples)) / sample_rate_hz
    formats = ["%.12g"] + ["%.9g"] * len(channel_names)
    with file:
        csv.writer(file, lineterminator="\n").writerow(["time", *channel_names])
        np.savetxt(file, np.column_stack([times, samples]), fmt=formats, delimiter=",")
