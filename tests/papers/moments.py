"""Olivier 2017, Table 3.2: the mean and variance of `x.x` for a standard normal `x`."""

import numpy as np

from structwatch.filters import Equations, Filter, Gaussian, Output, Variable

# The mean and the variance in two dimensions, and then in three.
TABLE = {
    "Taylor series, first order": (Gaussian("ekf"), (0, 0, 0, 0)),
    "Taylor series, second order": (Gaussian("ekf2"), (2, 4, 3, 6)),
    "Spherical simplex": (Gaussian(points="simplex", alpha=1), (2, 4, 3, 9)),
    "Spherical simplex, scaled": (Gaussian(points="simplex", alpha=1e-3), (2, 8, 3, 18)),
    "Symmetric": (Gaussian(points="symmetric"), (2, 2, 3, 0)),
    "Symmetric, scaled": (Gaussian(alpha=1e-3), (2, 8, 3, 18)),
    "Fourth order": (Gaussian(points="fourth_order"), (2, 4, 3, 6)),
}


def moments(recipe):
    """One step of a map that puts `x.x` in the first state, with nothing measured."""
    for names in ("ab", "abc"):
        states = {name: Variable(name, std=1.0) for name in names}
        states["a"] = Variable(" + ".join(f"{name}**2" for name in names), std=1.0)
        model = Equations(states, {"y": Output("a", noise=1.0)}, method="discrete")
        found = Filter(model, 1, estimator=recipe).run(np.full((2, 1), np.nan))
        yield from (found.mean["a"][1], found.std["a"][1] ** 2)


def rows(quick):
    def cell(values):
        return "{:g}, {:g}; {:g}, {:g}".format(*np.round(list(values), 4) + 0.0)

    for name, (recipe, published) in TABLE.items():
        yield name, cell(published), cell(moments(recipe))
