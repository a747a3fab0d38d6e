"""`python -m fuzz TARGET [libFuzzer options]`. A failing input is saved in build/fuzz."""

import sys
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["structwatch"], exclude=["structwatch.filters"]):
    from fuzz import targets

name, *options = sys.argv[1:]
target = getattr(targets, name)
corpus = Path("build/fuzz", name)
corpus.mkdir(parents=True, exist_ok=True)
for number, seed in enumerate(targets.SEEDS[target]):
    (corpus / f"seed{number}").write_bytes(seed)
atheris.Setup([sys.argv[0], str(corpus), f"-artifact_prefix={corpus}-", *options], target)
atheris.Fuzz()
