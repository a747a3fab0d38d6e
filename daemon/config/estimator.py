"""The `[structure.estimator]` table: one class for each recipe, chosen by `kind`."""

from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import BeforeValidator, Field

from structwatch.daemon.config.table import Positive, Table

# Each `recipe` imports what it needs when it is called, so that reading a file loads no numba.
if TYPE_CHECKING:
    from structwatch.filters.estimators.engine import Recipe


class _GaussianTable(Table):
    def recipe(self) -> "Recipe":
        from structwatch.filters import Gaussian

        return Gaussian(**self.model_dump())


class GaussianConfig(_GaussianTable):
    kind: Literal["ukf"] = "ukf"
    """`ukf`: an unscented Kalman filter on the states and parameters together."""
    points: Literal["scaled", "symmetric", "simplex", "fourth_order"] = "scaled"
    """The set of sigma points: `scaled`, `symmetric`, `simplex` or `fourth_order`."""
    alpha: float | None = Field(default=None, ge=1e-4, le=1)
    """The spread of scaled or simplex sigma points; 1 is unscaled. By default, radius root 3."""
    noise: Literal["additive", "augmented"] = "additive"
    """`additive` adds the process noise's covariance; `augmented` gives it sigma points."""
    process_kurtosis: float | None = Field(default=None, ge=1)
    """The kurtosis of the process noise, for symmetric points with augmented noise."""


class KalmanConfig(_GaussianTable):
    kind: Literal["kf", "ekf", "ekf2"]
    """`kf` is the Kalman filter; `ekf` and `ekf2` are extended ones of first and second order."""


class EnsembleConfig(_GaussianTable):
    kind: Literal["enkf"]
    """`enkf`: the ensemble Kalman filter."""
    members: int = Field(default=200, ge=4, le=100_000)
    """The size of the ensemble."""
    seed: int = Field(default=0, ge=0)
    """The seed of the random numbers."""


class SkewedConfig(_GaussianTable):
    kind: Literal["csn"]
    """`csn`: an unscented filter on a closed skew-normal distribution."""
    process_skewness: float = Field(default=0.0, gt=-1, lt=1)
    """The skewness of the noise on each state."""
    output_skewness: float = Field(default=0.0, gt=-1, lt=1)
    """The skewness of the noise on each response channel."""


class EnsembleMixtureConfig(Table):
    kind: Literal["engm"]
    """`engm`: an ensemble to which a mixture of Gaussians is fitted at every sample."""
    components: int = Field(default=3, ge=1, le=20)
    """The number of Gaussians."""
    members: int = Field(default=1000, ge=4, le=100_000)
    """The size of the ensemble."""
    seed: int = Field(default=0, ge=0)
    """The seed of the random numbers."""

    def recipe(self) -> "Recipe":
        from structwatch.filters import Mixture

        return Mixture(**self.model_dump())


class _ThreadedTable(Table):
    # Excluded from every dump, so that the store does not take a change of it for a new model.
    threads: int = Field(default=1, ge=1, exclude=True)
    """The most cores to use. It changes no result, so what was learnt is kept."""


class MixtureConfig(_ThreadedTable):
    kind: Literal["ukf_gm"]
    """`ukf_gm`: a mixture of Gaussians, which can hold several solutions at once."""
    components: int = Field(default=49, ge=1, le=1000)
    """The number of Gaussians."""
    tiled: list[str] | None = None
    """The parameters over whose prior the Gaussians are spread. By default the stiffnesses."""

    def recipe(self) -> "Recipe":
        from structwatch.filters import Mixture

        return Mixture(self.kind, self.components, tuple(self.tiled or ()), threads=self.threads)


class ParticlesConfig(_ThreadedTable):
    kind: Literal["pf", "rbpf", "storvik", "mpf_ekf2"]
    """`pf`, or a marginalised particle filter: `rbpf`, `storvik` or `mpf_ekf2`."""
    particles: int = Field(default=1000, ge=2, le=1_000_000)
    """The number of particles in each filter."""
    filters: int = Field(default=1, ge=1, le=1000)
    """The number of independent filters to average. Each can settle on another solution."""
    proposal: Literal["bootstrap", "ekf"] = "bootstrap"
    """How `pf` draws: `bootstrap` from the model alone, or `ekf` also towards the sample."""
    resample_below: float | None = Field(default=None, ge=0, le=1)
    """Resample when the effective size is below this share of the particles: by default, half."""
    resample_variation: float | None = Field(default=None, ge=0)
    """Resample instead when the weights' coefficient of variation is above this."""
    roughening: float = Field(default=0.3, ge=0, le=1)
    """The jitter of resampled particles, as a share of their spread, if a parameter is sampled."""
    noise_drift: float = Field(default=0.0, ge=0)
    """Above 0, each output's noise level is learnt, and drifts by this share in a second."""
    sampled: list[str] | None = None
    """The states and parameters to sample, instead of the kind's own choice."""
    seed: int = Field(default=0, ge=0)
    """The seed of the random numbers."""

    def recipe(self) -> "Recipe":
        from structwatch.filters import Particles

        return Particles(**self.model_dump(), threads=self.threads)


class MarginalConfig(Table):
    kind: Literal["mukf", "emukf"]
    """`mukf` if the model is linear in its states, else `emukf`: a marginalised UKF."""

    def recipe(self) -> "Recipe":
        from structwatch.filters import Marginal

        return Marginal(self.kind)


class AmbientConfig(Table):
    kind: Literal["ambient"]
    """`ambient`: estimation from the response alone, the default where no channel is an input."""
    band_hz: Positive | None = None
    """Motion above this is left out. By default, twice the highest mode as first guessed."""

    def recipe(self) -> "Recipe":
        from structwatch.filters import Ambient

        return Ambient(self.band_hz)


def _ukf_unless_told(table: object) -> object:
    if not isinstance(table, dict):
        return table
    return {"kind": "ambient" if "band_hz" in table else "ukf"} | table


EstimatorConfig = Annotated[
    GaussianConfig
    | KalmanConfig
    | EnsembleConfig
    | SkewedConfig
    | EnsembleMixtureConfig
    | MixtureConfig
    | ParticlesConfig
    | MarginalConfig
    | AmbientConfig,
    Field(discriminator="kind"),
    BeforeValidator(_ukf_unless_told),
]
