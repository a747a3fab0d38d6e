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


class MixtureConfig(Table):
    kind: Literal["ukf_gm"]
    """A mixture of Gaussians, which can hold several solutions at once."""
    components: int = Field(default=49, ge=1, le=1000)
    """The number of Gaussians."""
    tiled: list[str] | None = None
    """The parameters across whose prior they are laid out. By default the stiffnesses."""

    def recipe(self) -> "Recipe":
        from structwatch.filters import Mixture

        return Mixture(self.kind, self.components, tuple(self.tiled or ()))


def _ukf_unless_told(table: object) -> object:
    return {"kind": "ukf"} | table if isinstance(table, dict) else table


EstimatorConfig = Annotated[
    GaussianConfig | MixtureConfig,
    Field(discriminator="kind"),
    BeforeValidator(_ukf_unless_told),
]
