"""First-order and quasi-static systems given by their matrices."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from structwatch.filters.arrays import Floats
from structwatch.filters.models.assembly import MOST_DENSE, Sensor, checked_matrix
from structwatch.filters.models.contract import Prior
from structwatch.filters.models.finite_elements import FiniteElements, Named, Probe
from structwatch.filters.models.stepping import Matrix, dense

_MOST_UNKNOWNS = 1000
_FACTOR = Prior(value=1.0, std=0.2, drift=1.5e-3)


def massless(
    stiffness: Mapping[str, Matrix],
    damping: Matrix | None,
    sensors: Sequence[Sensor],
    priors: Mapping[str, Prior],
    initial_std: float,
) -> FiniteElements:
    """`damping u' + K u = f`, where `K` sums the `stiffness` matrices, each times a factor."""
    given = {f"the stiffness of {name}": matrix for name, matrix in stiffness.items()}
    given |= {} if damping is None else {"damping": damping}
    checked = [checked_matrix(name, matrix) for name, matrix in given.items()]
    n = checked[0].shape[0]
    if any(matrix.shape[0] != n for matrix in checked):
        raise ValueError("the matrices differ in size; every one must cover the whole model")
    if n > _MOST_UNKNOWNS:
        raise ValueError(f"{n} unknowns are too many to follow; the most is {_MOST_UNKNOWNS}")
    if np.linalg.matrix_rank(dense(sum(checked)), hermitian=True) < n:
        raise ValueError("the matrices are singular; check the supports")
    if unknown_names := [name for name in priors if name not in stiffness]:
        raise ValueError(
            f"the model has no parameter {unknown_names[0]}; it has {', '.join(stiffness)}"
        )
    if n <= MOST_DENSE:
        checked = [dense(matrix) for matrix in checked]
    substructures = dict(zip(stiffness, checked, strict=False))
    loads = {sensor.name: sensor for sensor in sensors if sensor.quantity == "force"}
    spread = {name: sensor.weights(n) for name, sensor in loads.items()}

    def tangent(u: Floats, values: Named) -> Matrix:
        return sum(values[name] * K for name, K in substructures.items())

    def force(u: Floats, values: Named) -> Floats:
        internal = sum(values[name] * (K @ u) for name, K in substructures.items())
        return np.asarray(internal - sum(values[name] * at for name, at in spread.items()))

    factors = {name: _completed(priors.get(name, Prior())) for name in stiffness}
    return FiniteElements(
        force,
        tangent,
        initial=np.zeros(n),
        outputs={s.name: Probe(s.weights(n), s.noise) for s in sensors if s.name not in loads},
        damping=None if damping is None else checked[-1],
        linear=True,
        parameters=factors,
        inputs={name: sensor.noise for name, sensor in loads.items()},
        stiffnesses=[name for name, prior in factors.items() if not prior.fixed],
        std=initial_std,
    )


def _completed(prior: Prior) -> Prior:
    return replace(_FACTOR, **{key: told for key, told in vars(prior).items() if told is not None})
