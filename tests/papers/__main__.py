"""Runs the studies in this folder, and prints each as a Markdown table.

A study is a module with `rows(quick)`, which yields (what, the paper's figure, ours).
"""

import argparse
import importlib
import pkgutil
import time

import papers


def studies():
    names = (module.name for module in pkgutil.iter_modules(papers.__path__))
    modules = {
        name: importlib.import_module(f"papers.{name}")
        for name in names
        if not name.startswith(("_", "test_"))
    }
    return {name: module for name, module in modules.items() if hasattr(module, "rows")}


def print_row(cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def show(name, study, quick):
    """A study whose rows hold something else names its own `COLUMNS`."""
    columns = getattr(study, "COLUMNS", ("What", "The paper", "Ours"))
    print(f"## {name}\n\n{study.__doc__.splitlines()[0]}\n")
    print_row(columns)
    print("|" + "---|" * len(columns))
    began = time.process_time()
    for row in study.rows(quick):
        print_row(row)
    print(f"\n{time.process_time() - began:.0f} s of CPU\n")


def main():
    known = studies()
    parser = argparse.ArgumentParser(prog="python -m papers", description=papers.__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(known)}")
    parser.add_argument("--quick", action="store_true", help="fewer runs and shorter records")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.names if name not in known]:
        parser.error(f"there is no study {unknown[0]}; choose from {', '.join(known)}")
    for name in arguments.names or known:
        show(name, known[name], arguments.quick)


if __name__ == "__main__":
    main()
