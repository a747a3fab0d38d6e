"""From samples to a CSV record."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TextIO

import numpy as np
from numpy.typing import NDArray

from structwatch.adapters.errors import InputError


def write_record(
    path: Path, channel_names: Sequence[str], sample_rate_hz: float, samples: NDArray[np.float64]
) -> None:
    """Write `samples[n, channels]` to nine digits, after a time column that starts at 0."""
    times = np.arange(len(samples)) / sample_rate_hz
    formats = ["%.12g"] + ["%.9g"] * len(channel_names)
    with _create(path) as file:
        csv.writer(file, lineterminator="\n").writerow(["time", *channel_names])
        np.savetxt(file, np.column_stack([times, samples]), fmt=formats, delimiter=",")


def write_exact_record(
    path: Path,
    channel_names: Sequence[str],
    sample_rate_hz: float,
    blocks: Iterable[NDArray[np.float64]],
) -> int:
    """Write blocks as they come, to be read back as the very same numbers. Return the rows."""
    written = 0
    with _create(path) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["time", *channel_names])
        for block in blocks:
            times = (written + np.arange(len(block))) / sample_rate_hz
            writer.writerows(np.column_stack([times, block]).tolist())
            written += len(block)
    return written


def _create(path: Path) -> TextIO:
    try:
        return path.open("w", encoding="utf-8")
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from error
