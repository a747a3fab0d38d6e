"""The tests run with every extra installed, and so would not notice a need for one."""

import ast
import re
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

ROOT = Path(__file__).parents[1]
# pydantic pins its own core.
INDIRECT = {"pydantic_core", "structwatch"}


def imported_on_loading(path):
    for node in ast.parse(path.read_text(encoding="utf-8")).body:
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module.partition(".")[0]


def test_no_module_needs_an_extra_to_load():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    required = {re.match(r"[\w-]+", line)[0] for line in project["dependencies"]}
    providers = packages_distributions()
    for folder in ("adapters", "daemon", "filters"):
        for path in (ROOT / folder).rglob("*.py"):
            for name in set(imported_on_loading(path)) - sys.stdlib_module_names - INDIRECT:
                assert required & {each.replace("_", "-") for each in providers[name]}, (path, name)


def test_the_daemon_starts_without_the_slowest_imports():
    slow = "{'sympy', 'scipy.signal', 'scipy.stats'}"
    program = (
        f"import sys, structwatch.daemon.service.service; print(sorted({slow} & set(sys.modules)))"
    )
    loaded = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert loaded.stdout == "[]\n", loaded.stderr
