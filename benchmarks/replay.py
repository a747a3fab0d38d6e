"""The whole `replay` command on an hour's CSV, beside dynamax's bare filter on the same model.

The command starts Python, loads its kernels, parses the text, conditions, filters and looks for
damage. dynamax is compiled beforehand, and given the first samples as an array.
"""

from harness import confine_to_one_core, median_seconds, processor

confine_to_one_core()

import json  # noqa: E402
import os  # noqa: E402
import subprocess  # noqa: E402
import sys  # noqa: E402
import tempfile  # noqa: E402
from pathlib import Path  # noqa: E402

import numpy as np  # noqa: E402
from peers import with_dynamax  # noqa: E402
from ukf_case import MASS, RATE_HZ, Case  # noqa: E402

STOREYS, SAMPLES, PEER_SAMPLES, ROUNDS = 6, 360_000, 10_000, 5
AGREEMENT = 0.03


def write_site(folder: Path, case: Case, samples: int) -> list[str]:
    """Returns the command that replays it."""
    config, record = folder / "site.toml", folder / f"{samples}.csv"
    channels = case.model.channels
    config.write_text(
        f'[[structure]]\nname = "site"\nsample_rate_hz = {RATE_HZ}\n[structure.model]\n'
        f'kind = "shear"\nmass = {[MASS] * case.storeys}\nstiffness = {case.guesses.tolist()}\n'
        + "".join(
            f'[[structure.channel]]\nname = "{c.name}"\nfloor = {c.floor}\n' for c in channels
        )
    )
    table = np.column_stack([np.arange(samples) / RATE_HZ, case.record[:samples]])
    header = ",".join(["time", *(channel.name for channel in channels)])
    np.savetxt(record, table, ["%.2f"] + ["%.6f"] * len(channels), ",", header=header, comments="")
    return [
        sys.executable,
        "-m",
        "structwatch.daemon",
        "replay",
        str(config),
        str(record),
        "--json",
    ]


def replay(command: list[str]) -> dict:
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def compare(folder: Path) -> bool:
    case = Case(STOREYS, SAMPLES, hysteretic=False)
    whole, tenth = (write_site(folder, case, samples) for samples in (SAMPLES, SAMPLES // 10))
    peer = with_dynamax(case, PEER_SAMPLES)
    found = replay(whole)
    ours = np.array([found["parameters"][f"k{i + 1}"]["mean"] for i in range(STOREYS)])
    difference = np.abs(ours / peer()[-1] - 1).max()
    runs = {"whole": lambda: replay(whole), "peer": peer, "tenth": lambda: replay(tenth)}
    seconds = median_seconds(runs, ROUNDS)
    theirs = seconds["peer"] / PEER_SAMPLES
    further = (seconds["whole"] - seconds["tenth"]) / (SAMPLES - SAMPLES // 10)
    print(f"\n{STOREYS} storeys, {SAMPLES} samples, ending in phase {found['phase']}")
    print(f"{'':32}{'us a sample':>12}{'dynamax is slower by':>22}")
    print(f"{'dynamax, bare':32}{theirs * 1e6:12.1f}")
    for name, each in (("replay", seconds["whole"] / SAMPLES), ("each further sample", further)):
        print(f"{name:32}{each * 1e6:12.1f}{theirs / each:22.1f}")
    print(f"Starting takes {seconds['whole'] - further * SAMPLES:.1f} s.")
    print(f"The stiffnesses differ by {difference:.1%} at most.")
    return bool(difference < AGREEMENT and found["samples"] == SAMPLES)


if __name__ == "__main__":
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    print(f"One core of: {processor()}; median of {ROUNDS} interleaved rounds")
    with tempfile.TemporaryDirectory() as scratch:
        if not compare(Path(scratch)):
            sys.exit("The filters disagree, so the times compare nothing.")
