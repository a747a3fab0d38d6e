"""A model's kernels, written out from its expressions as a module that numba can cache.

Only numbers and the names x0, p0, u0 and so on reach the source: never a user's text.
"""

import hashlib
import importlib.util
import os
import sys
import tempfile
from collections.abc import Sequence
from types import ModuleType
from typing import Any

import sympy
from sympy.printing.pycode import PythonCodePrinter

from structwatch.filters.jit import generated_folder

_MODULE = """\
import math

from structwatch.filters.jit import inline, kernel


@inline
def _dynamics({all}):
{dynamics}


@inline
def _outputs({all}):
{outputs}


@kernel
def jacobian(point, out):
    {all} = {point}
{jacobian}


@kernel
def propagate(states, parameters, before, after, dt, substeps, layout, constants, work):
    h = dt / substeps
    for step in range(substeps):
        early, middle, late = step / substeps, (step + 0.5) / substeps, (step + 1) / substeps
        for i in range(states.shape[1]):
{advance}


@kernel
def observe(states, parameters, after, outputs, layout, constants, work):
    for i in range(states.shape[1]):
        readings = _outputs({now})
        for row in range(len(readings)):
            outputs[row, i] = readings[row]
"""


class _Printer(PythonCodePrinter):  # type: ignore[misc]
    def _print_Float(self, number: Any) -> str:
        return repr(float(number))


def kernels_for(
    symbols: tuple[Sequence[Any], Sequence[Any], Sequence[Any]],
    dynamics: Sequence[Any],
    outputs: Sequence[Any],
    method: str,
) -> ModuleType:
    """`symbols` are the states, parameters and inputs; `method` is rk4, euler or discrete."""
    states, parameters, inputs = symbols
    names = [str(symbol) for group in symbols for symbol in group]
    slopes = [derivative(rate, state) for rate in dynamics for state in states]

    def arguments(share: str, increment: str = "") -> str:
        x = [f"states[{j}, i]{increment.format(j=j)}" for j in range(len(states))]
        p = [f"parameters[{j}, i]" for j in range(len(parameters))]
        u = [
            f"before[{j}, i] + {share} * (after[{j}, i] - before[{j}, i])"
            for j in range(len(inputs))
        ]
        return ", ".join([*x, *p, *u])

    advance = [f"a = _dynamics({arguments('early')})"]
    if method == "rk4":
        advance += [
            f"b = _dynamics({arguments('middle', ' + 0.5 * h * a[{j}]')})",
            f"c = _dynamics({arguments('middle', ' + 0.5 * h * b[{j}]')})",
            f"d = _dynamics({arguments('late', ' + h * c[{j}]')})",
        ]
    update = {
        "rk4": "+= h / 6 * (a[{j}] + 2 * (b[{j}] + c[{j}]) + d[{j}])",
        "euler": "+= h * a[{j}]",
        "discrete": "= a[{j}]",
    }[method]
    advance += [f"states[{j}, i] {update.format(j=j)}" for j in range(len(states))]
    groups = zip(("states", "parameters", "after"), symbols, strict=True)
    source = _MODULE.format(
        all=", ".join(names) + ",",
        point="".join(f"point[{j}], " for j in range(len(names))),
        now=", ".join(f"{array}[{j}, i]" for array, group in groups for j in range(len(group))),
        dynamics=_body(dynamics, returns=True),
        outputs=_body(outputs, returns=True),
        jacobian=_body(slopes, returns=False),
        advance="\n".join(" " * 12 + line for line in advance),
    )
    return _load(source)


def derivative(expression: Any, symbol: Any) -> Any:
    """Differentiate, ignoring the jump of a `sign`, which is never hit exactly."""
    slope = sympy.diff(expression, symbol)
    slope = slope.replace(sympy.DiracDelta, lambda *_: sympy.Integer(0))
    slope = slope.replace(sympy.Derivative, lambda *_: sympy.Integer(0))
    return slope.replace(sympy.Heaviside, lambda x, *_: (1 + sympy.sign(x)) / 2)


def _body(expressions: Sequence[Any], returns: bool) -> str:
    shared, results = sympy.cse(list(expressions), symbols=sympy.numbered_symbols("s", real=True))
    show = _Printer().doprint
    lines = [f"{name} = {show(value)}" for name, value in shared]
    if returns:
        lines.append("return " + "".join(f"float({show(result)}), " for result in results))
    else:
        lines += [f"out[{j}] = {show(result)}" for j, result in enumerate(results)]
    return "\n".join("    " + line for line in lines)


def _load(source: str) -> ModuleType:
    name = f"structwatch_equations_{hashlib.sha256(source.encode()).hexdigest()[:24]}"
    if name in sys.modules:
        return sys.modules[name]
    path = generated_folder() / f"{name}.py"
    if not path.exists() or path.read_text() != source:
        # Renamed into place, so that another process never imports half of it.
        with tempfile.NamedTemporaryFile("w", dir=path.parent, delete=False) as file:
            file.write(source)
        os.replace(file.name, path)  # noqa: PTH105
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None and spec.loader is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
