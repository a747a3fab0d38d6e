"""The recipe for estimators whose posterior is a sum of Gaussians."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from structwatch.filters.arrays import Ints
from structwatch.filters.estimators.bank import Bank
from structwatch.filters.estimators.engine import Engine, Problem
from structwatch.filters.estimators.joint import Joint


@dataclass(frozen=True)
class Mixture:
    """An estimator that can hold several solutions at once.

    `ukf_gm` runs `components` unscented filters, which start side by side across the prior of the
    parameters named in `tiled`: by default the stiffnesses, or all if the model names none. Its
    means and standard deviations are those of one mode, and `modes` lists them all.
    """

    kind: Literal["ukf_gm"] = "ukf_gm"
    components: int = 49
    tiled: Sequence[str] = ()

    def __post_init__(self) -> None:
        if self.kind != "ukf_gm":
            raise ValueError("kind must be ukf_gm")
        if self.components < 1:
            raise ValueError("components must be at least 1")

    def build(self, problem: Problem) -> Engine:
        rows = self._tiled_rows(problem.joint)
        return Bank(problem, self.components if rows.size else 1, rows)

    def _tiled_rows(self, joint: Joint) -> Ints:
        if strays := [name for name in self.tiled if name not in joint.names]:
            known = ", ".join(joint.names)
            raise ValueError(f"{strays[0]} cannot be tiled; the estimated parameters are {known}")
        named = sorted({joint.names.index(name) for name in self.tiled})
        rows = named or joint.stiffness_rows().values() or range(len(joint.names))
        return np.fromiter(rows, dtype=np.int64)
