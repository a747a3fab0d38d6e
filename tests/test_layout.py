"""The shape of the source tree."""

import ast
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
LAYERS = ["filters", "adapters", "daemon"]


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_every_source_folder_goes_into_the_wheel():
    folders = {path.parent for layer in LAYERS for path in (ROOT / layer).rglob("*.py")}
    packages = {".".join(["structwatch", *folder.relative_to(ROOT).parts]) for folder in folders}
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    assert set(project["tool"]["setuptools"]["packages"]) == packages


@pytest.mark.parametrize("layer", LAYERS[:-1])
def test_imports_point_only_down(layer):
    above = tuple(f"structwatch.{name}" for name in LAYERS[LAYERS.index(layer) + 1 :])
    upward = [
        f"{path.relative_to(ROOT)} imports {name}"
        for path in (ROOT / layer).rglob("*.py")
        for name in imported_by(path)
        if name.startswith(above)
    ]
    assert upward == []
