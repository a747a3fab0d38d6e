"""What a fit of either kind gives."""

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass

from structwatch.adapters.plain_json import without_nan
from structwatch.filters.arrays import Floats
from structwatch.filters.status import ParameterEstimate

_NARROWEST_SPREAD_RATIO = 0.5

Progress = Callable[[float], None]
"""Is told the share of the work that is done."""


@dataclass(frozen=True, kw_only=True)
class FittedOutlook:
    """A deterioration's future, seen from its last reading. Quantiles are 5, 50 and 95%."""

    age: float
    limit: float
    horizon: float
    probability_of_passing: float
    remaining_life: Floats
    """Infinite where the limit is never reached."""
    ages: Floats
    damage: Floats
    """Shape [ages, quantiles]."""
    read_at: Floats
    readings: Floats
    """Shape [read_at, sensors]."""

    def as_json(self) -> dict[str, object]:
        lives = self.remaining_life.tolist()
        return {
            "age": self.age,
            "limit": self.limit,
            "horizon": self.horizon,
            "probability_of_passing": self.probability_of_passing,
            "remaining_life": dict(zip(("0.05", "0.5", "0.95"), lives, strict=True)),
        }

    def sentences(self) -> list[str]:
        low, median, high = (_spelt(life, 3) for life in self.remaining_life)
        chance = self.probability_of_passing
        odds = (
            "under 0.1%" if chance < 0.001 else "over 99.9%" if chance > 0.999 else f"{chance:.1%}"
        )
        return [
            f"Remaining life from age {_spelt(self.age)}: {median}",
            f"Its 90% interval is {low} to {high}.",
            f"The probability of passing the limit of {_spelt(self.limit)} "
            f"within {_spelt(self.horizon)} is {odds}.",
        ]


@dataclass(frozen=True, kw_only=True)
class Fit:
    name: str
    method: str
    samples: int
    parameters: Mapping[str, ParameterEstimate]
    diagnostics: Mapping[str, float | bool]
    draws: Mapping[str, Floats]
    weights: Floats
    outlook: FittedOutlook | None = None

    @property
    def warnings(self) -> list[str]:
        doubts = {
            "The fit did not converge: do not rely on it, and try another method.": (
                not self.diagnostics.get("converged", True)
            ),
            "The model leaves a pattern in the record: rely on neither the spreads nor the "
            "damping.": self.diagnostics.get("rough_model", False),
            "These spreads are far too small; smc gives honest ones.": (
                self.diagnostics.get("spread_ratio", 1.0) < _NARROWEST_SPREAD_RATIO
            ),
        }
        return [warning for warning, applies in doubts.items() if applies]

    def as_json(self) -> object:
        return without_nan(
            {
                "deterioration" if self.outlook else "structure": self.name,
                "method": self.method,
                "samples": self.samples,
                "parameters": {
                    name: asdict(each) | {"variation": each.variation}
                    for name, each in self.parameters.items()
                },
                "diagnostics": dict(self.diagnostics),
                **(self.outlook.as_json() if self.outlook else {}),
            }
        )


def _spelt(value: float, digits: int = 6) -> str:
    """As 2,090,000 rather than 2.09e+06."""
    return f"{float(f'{value:.{digits}g}'):,.12g}" if math.isfinite(value) else "unlimited"
