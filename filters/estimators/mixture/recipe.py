"""The recipe for estimators whose posterior is a sum of Gaussians."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from structwatch.filters.arrays import Ints
from structwatch.filters.estimators.engine import Engine, Problem
from structwatch.filters.estimators.joint import Joint
from structwatch.filters.estimators.kalman.ensemble import Ensemble
from structwatch.filters.estimators.mixture.bank import Bank
from structwatch.filters.estimators.thread_pool import check_threads


@dataclass(frozen=True)
class Mixture:
    """An estimator that can hold several solutions at once.

    `ukf_gm` runs `components` unscented filters, which start side by side across the prior of the
    parameters named in `tiled`: by default the stiffnesses, or all if the model names none. Its
    means and standard deviations are those of one peak, and `modes` lists them all.

    `engm` moves `members` random samples, and fits `components` Gaussians to them at every sample.
    It suits small models whose states have several peaks. Its means are over all the peaks.
    """

    kind: Literal["ukf_gm", "engm"] = "ukf_gm"
    components: int | None = None
    """By default 49 for `ukf_gm`, and 3 for `engm`."""
    tiled: Sequence[str] = ()
    members: int = 1000
    seed: int = 0
    threads: int = 1
    """For `ukf_gm`, the most cores to use. The results are the same for any number."""

    def __post_init__(self) -> None:
        if self.kind not in ("ukf_gm", "engm"):
            raise ValueError("kind must be one of ukf_gm, engm")
        if self.components is not None and self.components < 1:
            raise ValueError("components must be at least 1")
        check_threads(self.threads)
        if self.kind == "engm" and self.tiled:
            raise ValueError("tiled is not an option of engm")
        if self.kind == "engm" and self.threads > 1:
            raise ValueError("threads is not an option of engm")
        if self.kind == "ukf_gm" and (self.members, self.seed) != (Mixture.members, Mixture.seed):
            raise ValueError("members and seed are not options of ukf_gm")

    def build(self, problem: Problem) -> Engine:
        if self.kind == "engm":
            return Ensemble(problem, self.members, self.seed, self.components or 3)
        rows = self._tiled_rows(problem.joint)
        return Bank(problem, (self.components or 49) if rows.size else 1, rows, self.threads)

    def _tiled_rows(self, joint: Joint) -> Ints:
        if unknown_names := [name for name in self.tiled if name not in joint.names]:
            known = ", ".join(joint.names)
            raise ValueError(
                f"{unknown_names[0]} cannot be tiled; the estimated parameters are {known}"
            )
        named = sorted({joint.names.index(name) for name in self.tiled})
        rows = named or joint.stiffness_rows().values() or range(len(joint.names))
        return np.fromiter(rows, dtype=np.int64)
