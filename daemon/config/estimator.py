"""The `[structure.estimator]` table: one class for each recipe, chosen by `kind`."""

from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import BeforeValidator, Field

from structwatch.daemon.config.table import Table

# Each `recipe` imports what it needs when it is called, so that reading a file loads no numba.
if TYPE_CHECKING:
    from structwatch.filters.estimators.engine import Recipe


class GaussianConfig(Table):
    kind: Literal["ukf"] = "ukf"
    """An unscented Kalman filter on the joined state and parameters."""

    def recipe(self) -> "Recipe | None":
        return None


def _ukf_unless_told(table: object) -> object:
    return {"kind": "ukf"} | table if isinstance(table, dict) else table


EstimatorConfig = Annotated[
    GaussianConfig,
    Field(discriminator="kind"),
    BeforeValidator(_ukf_unless_told),
]
