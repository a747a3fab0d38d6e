"""A shear building's springs, and what is assumed of its parameters unless a prior says more."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from structwatch.filters.arrays import Floats
from structwatch.filters.models.contract import Parameter

# Prior standard deviations of the logarithm: a stiffness may be out by half, a damping by far more.
_STIFFNESS_SPREAD = 0.4
_DAMPING_SPREAD = 0.8
_SHAPE_SPREAD = 0.5
_DRAG_SPREAD = 1.2
# Random walks per root second. They set how long the filter remembers: about ten seconds of motion
# for a stiffness, when the noise is a tenth of the signal.
_STIFFNESS_DRIFT = 1.5e-3
_DAMPING_DRIFT = 1e-2
_SHAPE_DRIFT = 2e-3


@dataclass(frozen=True)
class Duffing:
    """A storey whose force is `k d + cubic d**3` at drift `d`."""

    cubic: float


@dataclass(frozen=True)
class BoucWen:
    """A hysteretic storey, whose force is `k (alpha d + (1 - alpha) r)` at drift `d`.

    With `v` the drift's velocity, `r' = v - beta |v| |r|**(n - 1) r - gamma v |r|**n`.
    """

    beta: float
    gamma: float
    n: float = 2.0
    alpha: float = 0.0


def default_parameters(
    stiffness: Floats, damping: Floats, drag: float, springs: Mapping[int, Duffing | BoucWen]
) -> list[Parameter]:
    """Return the parameters in the order in which the kernels read them."""
    linear = [
        Parameter(
            name=f"{letter}{storey}",
            unit=unit,
            value=value,
            spread=spread,
            drift=drift,
            dissipative=letter == "c",
        )
        for letter, unit, values, spread, drift in (
            ("k", "N/m", stiffness, _STIFFNESS_SPREAD, _STIFFNESS_DRIFT),
            ("c", "N s/m", damping, _DAMPING_SPREAD, _DAMPING_DRIFT),
        )
        for storey, value in enumerate(values.tolist(), start=1)
    ]
    cubic, hysteretic = [], []
    for storey in range(1, len(stiffness) + 1):
        spring = springs.get(storey)
        value = spring.cubic if isinstance(spring, Duffing) else 0.0
        term = _shape(f"cubic{storey}", "N/m3", value, abs(value))
        cubic.append(replace(term, fixed=not isinstance(spring, Duffing)))
        if isinstance(spring, BoucWen):
            if not spring.n >= 1 or not 0 <= spring.alpha < 1:
                raise ValueError(f"storey {storey}: Bouc-Wen needs n >= 1 and 0 <= alpha < 1")
            hysteretic += [
                replace(_shape(f"beta{storey}", "1/m^n", spring.beta, 1.0), positive=True),
                _shape(f"gamma{storey}", "1/m^n", spring.gamma, spring.beta),
                # n enters beside log(beta), times log|r|, so it is not itself a logarithm.
                Parameter(name=f"n{storey}", unit="", value=spring.n, spread=0.2, positive=False),
                replace(
                    _shape(f"alpha{storey}", "", spring.alpha, 0.2),
                    fixed=True,
                ),
            ]
    on_floors = Parameter(
        name="drag",
        unit="1/s",
        value=drag,
        spread=_DRAG_SPREAD,
        drift=_DAMPING_DRIFT,
        dissipative=True,
        fixed=not drag,
    )
    return [*linear, *cubic, on_floors, *hysteretic]


def _shape(name: str, unit: str, value: float, size: float) -> Parameter:
    """A coefficient of either sign, kept positive if guessed so, and else of about `size`."""
    scale = 1.0 if value > 0 else size
    return Parameter(
        name=name,
        unit=unit,
        value=value,
        spread=_SHAPE_SPREAD * scale,
        drift=_SHAPE_DRIFT * scale,
        positive=value > 0,
    )
