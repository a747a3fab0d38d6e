"""Kamariotis 2023, Section 3.1: a fatigue crack, against the authors' reference posterior."""

import time
from pathlib import Path

import numpy as np

from structwatch.daemon.config import load_config

ROOT = Path(__file__).resolve().parents[2]
DATA = ROOT.parent / "shared" / "data" / "crack-growth"
COLUMNS = (
    "Method",
    "Final error: mean, std",
    "Along the way",
    "Log evidence, error",
    "Evaluations",
    "Table 2",
    "CPU",
)
# Method, particles, burn-in, and the paper's count of evaluations.
RUNS = [
    ("ibis", 5000, 2, "-"),
    ("ibis", 5000, 0, "3.4e6"),
    ("smc", 5000, 2, "-"),
    ("smc", 5000, 0, "4.5e6"),
    ("pfgm", 5000, 0, "5e5"),
    ("pfgm", 50_000, 0, "5e6"),
]


def read(name):
    return np.loadtxt(DATA / name, delimiter=",", skiprows=1)


def errors(prognosis, reference):
    """The worst mean, in reference deviations; the worst deviation, as a share; the evidence."""
    mean, std = np.array(list(prognosis.parameters().values())).T
    return (
        np.abs((mean - reference[1:5]) / reference[5:9]).max(),
        np.abs(std / reference[5:9] - 1).max(),
        abs(prognosis.log_evidence - reference[9]),
    )


def follow(every=1, **settings):
    """The errors after `every` so many readings, and the evaluations that the last one needed."""
    table = load_config(ROOT / "examples" / "crack-growth.toml").deteriorations[0]
    prognosis, found, spent = table.model_copy(update=settings).build(), [], [0]
    references = read("reference-posterior.csv")
    for step, (cycles, length) in enumerate(read("measurements.csv"), start=1):
        prognosis.observe(cycles, [length])
        if step % every == 0:
            found.append(errors(prognosis, references[step - 1]))
            spent.append(prognosis.evaluations)
    return np.array(found), spent[-1] - (spent[-2] if settings.get("method") == "smc" else 0)


def rows(quick):
    if not DATA.exists():
        yield "All", "not run: the records are not in ../shared/data", *"-----"
        return
    for method, particles, burn_in, published in RUNS:
        began, seeds = time.process_time(), range(1 if quick else 3)
        settings = {"method": method, "particles": particles, "burn_in": burn_in}
        runs = [follow(25 if method == "smc" else 1, seed=seed, **settings) for seed in seeds]
        found = np.array([run[0] for run in runs])
        final, ever = found[:, -1].max(axis=0), found.max(axis=(0, 1))
        yield (
            f"`{method}`, {particles:,}" + (f", burn-in {burn_in}" if method != "pfgm" else ""),
            f"{final[0]:.2f}, {final[1]:.0%}",
            f"{ever[0]:.2f}, {ever[1]:.0%}",
            f"{final[2]:.2f}",
            f"{np.mean([run[1] for run in runs]):.1e}".replace("e+0", "e"),
            published,
            f"{(time.process_time() - began) / len(seeds):.1f} s",
        )
