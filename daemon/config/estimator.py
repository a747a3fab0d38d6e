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


class ParticlesConfig(Table):
    kind: Literal["pf", "rbpf", "storvik", "mpf_ekf2"]
    """A particle filter. All but `pf` keep a Gaussian over what they do not sample."""
    particles: int = Field(default=1000, ge=2, le=1_000_000)
    """In each filter."""
    filters: int = Field(default=1, ge=1, le=1000)
    """Independent filters, whose estimates are averaged. Each can settle on another mode."""
    proposal: Literal["bootstrap", "ekf"] = "bootstrap"
    """For `pf`. One step of the EKF draws a particle towards the sample."""
    resample_below: float | None = Field(default=None, ge=0, le=1)
    """Resample when the effective size is below this share of the particles: by default, half."""
    resample_variation: float | None = Field(default=None, ge=0)
    """Or else, when the weights' coefficient of variation is above this."""
    roughening: float = Field(default=0.3, ge=0, le=1)
    """How far resampling parts the copies, as a share of the spread, if a parameter is sampled."""
    noise_drift: float = Field(default=0.0, ge=0)
    """Above 0, each output's noise level is learnt, and drifts by this share in a second."""
    sampled: list[str] | None = None
    """The states and parameters to sample, instead of the kind's own choice."""
    seed: int = Field(default=0, ge=0)
    """Of the random numbers."""

    def recipe(self) -> "Recipe":
        from structwatch.filters import Particles

        return Particles(**self.model_dump())


def _ukf_unless_told(table: object) -> object:
    return {"kind": "ukf"} | table if isinstance(table, dict) else table


EstimatorConfig = Annotated[
    GaussianConfig | MixtureConfig | ParticlesConfig,
    Field(discriminator="kind"),
    BeforeValidator(_ukf_unless_told),
]
