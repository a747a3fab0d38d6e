"""What a fit of either kind gives."""

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass

from structwatch.adapters.plain_json import without_nan
from structwatch.filters.arrays import Floats
from structwatch.filters.status import ParameterEstimate

Progress = Callable[[float], None]
"""Is told the share of the work that is done."""


@dataclass(frozen=True, kw_only=True)
class Outlook:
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
        low, median, high = (
            f"{life:.3g}" if math.isfinite(life) else "unlimited" for life in self.remaining_life
        )
        return [
            f"Remaining life from age {self.age:.6g}: {median} (90% interval: {low} to {high})",
            f"The probability of passing the limit of {self.limit:g} within {self.horizon:g} "
            f"is {self.probability_of_passing:.1%}.",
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
    outlook: Outlook | None = None

    @property
    def warnings(self) -> list[str]:
        if self.diagnostics.get("converged", True):
            return []
        return ["The fit did not converge: do not rely on it, and try another method."]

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
