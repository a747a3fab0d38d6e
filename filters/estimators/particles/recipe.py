"""The particle filters as a user chooses them, and which variables each samples."""

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal

from structwatch.filters.estimators.engine import Engine, Problem
from structwatch.filters.estimators.particles.engine import ParticleEngine
from structwatch.filters.estimators.particles.plan import BOOTSTRAP, EKF_PROPOSAL, MARGINAL, STORVIK
from structwatch.filters.estimators.thread_pool import check_threads
from structwatch.filters.models.contract import Model

_DEGREES = {"pf": 0, "rbpf": 1, "storvik": 1, "mpf_ekf2": 2}


@dataclass(frozen=True)
class Particles:
    """A particle filter. All but `pf` keep a Gaussian over what they do not sample.

    - `pf` samples everything.
    - `rbpf` marginalises the states if the model is linear in them, and else the parameters in
      which it is linear.
    - `storvik` marginalises those parameters, and weighs by a draw of them.
    - `mpf_ekf2` marginalises all in which the model is at most quadratic.
    """

    kind: Literal["pf", "rbpf", "storvik", "mpf_ekf2"] = "pf"
    _: KW_ONLY
    particles: int = 1000
    """The number of particles in each filter."""
    filters: int = 1
    """Independent filters, whose estimates are averaged. Each can settle on another peak."""
    proposal: Literal["bootstrap", "ekf"] = "bootstrap"
    """For `pf`. One step of the EKF draws a particle towards the sample."""
    resample_below: float | None = None
    """Resample when the effective size is below this share of the particles: by default, half."""
    resample_variation: float | None = None
    """Or else, when the weights' coefficient of variation is above this."""
    roughening: float = 0.3
    """The jitter of resampled copies, as a share of the spread, if a parameter is sampled."""
    noise_drift: float = 0.0
    """Above 0, each output's noise level is learnt, and drifts by this share in a second."""
    sampled: Sequence[str] | None = None
    """The states and parameters to sample, instead of the kind's own choice."""
    seed: int = 0
    threads: int = 1
    """The most cores to use. The results are the same for any number."""

    def __post_init__(self) -> None:
        below, variation = self.resample_below, self.resample_variation
        rules = {
            f"kind must be one of {', '.join(_DEGREES)}": self.kind in _DEGREES,
            "particles must be at least 2": self.particles >= 2,
            "filters must be at least 1": self.filters >= 1,
            "proposal must be bootstrap or ekf": self.proposal in ("bootstrap", "ekf"),
            "only pf has a choice of proposal": self.kind == "pf" or self.proposal == "bootstrap",
            "pf samples everything; leave out sampled": self.kind != "pf" or self.sampled is None,
            "give resample_below or resample_variation, not both": None in (below, variation),
            "resample_below must be from 0 to 1": below is None or 0 <= below <= 1,
            "resample_variation must be 0 or more": variation is None or variation >= 0,
            "roughening must be from 0 to 1": 0 <= self.roughening <= 1,
            "noise_drift must be 0 or more": 0 <= self.noise_drift < math.inf,
            "seed must be 0 or more": self.seed >= 0,
        }
        for rule, kept in rules.items():
            if not kept:
                raise ValueError(rule)
        check_threads(self.threads)

    def build(self, problem: Problem) -> Engine:
        joint = problem.joint
        names = [*joint.names, *(state.name for state in joint.model.states)]
        marginalised = sorted(map(names.index, self._marginalised(problem, names)))
        if self.kind == "storvik" and not problem.process_covariance.any():
            raise ValueError(
                "storvik learns from the noise on the sampled states, and this model states none; "
                "use rbpf or mpf_ekf2"
            )
        pairs = [
            (a, b)
            for a, b in itertools.combinations_with_replacement(marginalised, 2)
            if self.kind == "mpf_ekf2"
            and (
                (a == b < len(joint.names) and joint.logarithmic[a])
                or _degree(joint.model, *{names[a], names[b]}) > 1
            )
        ]
        if not marginalised:
            method = EKF_PROPOSAL if self.proposal == "ekf" else BOOTSTRAP
        else:
            method = STORVIK if self.kind == "storvik" else MARGINAL
        # With nothing to sample, all particles would be the same.
        alone = len(marginalised) == len(names) and not self.noise_drift and self.kind != "storvik"
        return ParticleEngine(
            problem,
            method=method,
            marginalised=marginalised,
            pairs=pairs,
            size=1 if alone else self.particles,
            filters=1 if alone else self.filters,
            fewest=0.0 if alone else self.particles * self._least_share(),
            roughening=self.roughening,
            noise_drift=self.noise_drift,
            seed=self.seed,
            threads=self.threads,
        )

    def _least_share(self) -> float:
        """The effective size is `particles / (1 + variation**2)`, so the two rules are one."""
        if self.resample_variation is not None:
            return 1.0 / (1.0 + self.resample_variation**2)
        return 0.5 if self.resample_below is None else self.resample_below

    def _marginalised(self, problem: Problem, names: list[str]) -> list[str]:
        model, count, most = problem.joint.model, len(problem.joint.names), _DEGREES[self.kind]
        if self.kind == "pf":
            return []
        if self.sampled is not None:
            if unknown_names := [name for name in self.sampled if name not in names]:
                raise ValueError(
                    f"cannot sample {unknown_names[0]}; the unknowns are {', '.join(names)}"
                )
            rest = [name for name in names if name not in self.sampled]
            if rest and _degree(model, *rest) > most:
                shape = "linear" if most == 1 else "at most quadratic"
                raise ValueError(
                    f"{self.kind} needs a model that is {shape} in all that is not sampled, "
                    f"which is {', '.join(rest)}"
                )
            return rest
        if self.kind == "rbpf" and model.is_linear:
            return names[count:]
        chosen: list[str] = []
        for name in names[:count] if self.kind == "storvik" else names:
            if _degree(model, *chosen, name) <= most:
                chosen.append(name)
        return chosen


@functools.lru_cache(maxsize=1024)
def _degree(model: Model, *names: str) -> float:
    return model.degree_in(names)
