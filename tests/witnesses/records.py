"""The public measured records, read as plainly as possible."""

import functools
import re
import zipfile

import numpy as np

PAINTER_STREET_EVENTS = ("nc73666231", "nc73667866", "nc73714181", "nc73821036")


def shake_table(data):
    return np.loadtxt(data / "shake-table" / "northridge.csv", delimiter=",", skiprows=1)[:, 1:]


def painter_street(data, event, channels=(3, 7)):
    """Accelerations in m/s2, at 100 Hz."""
    columns = []
    with zipfile.ZipFile(data / "painter-street" / f"{event}_ce89324p.zip") as archive:
        for channel in channels:
            (name,) = (n for n in archive.namelist() if n.lower().endswith(f"{channel:03}.v2"))
            text = archive.read(name).decode("latin-1")
            heading = re.search(r"(\d+) points of accel data.*\n", text)
            digits = re.sub(r"[\r\n]", "", text[heading.end() :])
            columns.append([float(digits[i : i + 10]) for i in range(0, int(heading[1]) * 10, 10)])
    return np.array(list(zip(*columns, strict=False))) / 100


def palisaden(data):
    """Six accelerations in m/s2, at 100 Hz."""
    with np.load(data / "palisaden" / "ambient.npz") as archive:
        return np.column_stack([archive[f"ch{number}"] for number in range(1, 7)]).astype(float)


def ground_motions(data):
    """Each as (accelerations with a peak of 1, time step)."""
    for path in sorted((data / "ground-motions").glob("*.AT2")):
        lines = path.read_text().splitlines()
        values = np.array(re.findall(r"-?\d*\.\d+E[-+]\d+", " ".join(lines[4:])), dtype=float)
        yield values / np.abs(values).max(), float(re.search(r"\d*\.\d+", lines[3])[0])


@functools.cache
def station(data, name):
    """Each event of a station, as the ground and then the structure, in m/s2."""
    if name == "painter":
        return [painter_street(data, event) for event in PAINTER_STREET_EVENTS]
    paths = sorted((data / (name if name == "hotel" else f"bridges/{name}")).glob("*.csv"))
    return [np.loadtxt(path, delimiter=",", skiprows=1)[:, 1:] for path in paths]


def imperial_county(data, channels):
    table = np.loadtxt(data / "imperial-county" / "record.csv", delimiter=",", skiprows=1)
    return 9.80665 * table[:, channels]
