"""The `[[deterioration]]` table."""

from typing import TYPE_CHECKING, Literal, Self

from pydantic import Field, model_validator

from structwatch.daemon.config.feeds import Feeds
from structwatch.daemon.config.table import Name, Positive, SettingError, Table

if TYPE_CHECKING:
    from structwatch.filters.deterioration import Prognosis
    from structwatch.filters.deterioration.laws import Law
    from structwatch.filters.deterioration.priors import Distribution

_SETTINGS_OF_DISTRIBUTION = {
    "normal": ("mean", "std"),
    "lognormal": ("mean", "std"),
    "uniform": ("lower", "upper"),
    "exponential": ("mean",),
    "fixed": ("value",),
}
_SETTINGS_OF_MODEL = {
    "crack_growth": (),
    "corrosion": ("length", "elements", "correlation_length", "positions"),
    "expression": ("formula",),
}
_PARAMETERS_OF_MODEL = {"crack_growth": ("a0", "dS", "lnC", "m"), "corrosion": ("A", "B")}


def _check_settings(table: Table, kind: str, settings: dict[str, tuple[str, ...]]) -> None:
    """Check that `table` has all the settings of its `kind`, and none of another."""
    for key in dict.fromkeys(key for keys in settings.values() for key in keys):
        if key in settings[kind] and getattr(table, key) is None:
            raise SettingError((key,), f'is missing; "{kind}" needs it')
        if key not in settings[kind] and getattr(table, key) is not None:
            raise SettingError((key,), f'means nothing to "{kind}"; remove it')


class DistributionConfig(Table):
    distribution: Literal["normal", "lognormal", "uniform", "exponential", "fixed"] = "normal"
    """`normal`, `lognormal`, `uniform`, `exponential`, or `fixed` for a known value."""
    mean: float | None = None
    """The mean of a normal, lognormal or exponential parameter."""
    std: Positive | None = None
    """The standard deviation of a normal or lognormal parameter, not of its logarithm."""
    lower: float | None = None
    """The least value of a uniform parameter."""
    upper: float | None = None
    """The greatest value of a uniform parameter."""
    value: float | None = None
    """The value of a fixed parameter."""

    def build(self) -> "Distribution | float":
        from structwatch.filters.deterioration import Exponential, Lognormal, Normal, Uniform

        kinds: dict[str, type[Distribution | float]] = {
            "normal": Normal,
            "lognormal": Lognormal,
            "uniform": Uniform,
            "exponential": Exponential,
            "fixed": float,
        }
        keys = _SETTINGS_OF_DISTRIBUTION[self.distribution]
        return kinds[self.distribution](*(getattr(self, key) for key in keys))

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_settings(self, self.distribution, _SETTINGS_OF_DISTRIBUTION)
        self.build()
        return self


class CorrelationConfig(Table):
    between: list[str] = Field(min_length=2, max_length=2)
    """The names of two parameters."""
    coefficient: float = Field(gt=-1, lt=1)
    """Their correlation, once each is mapped to a standard normal variable."""


class LawConfig(Table):
    kind: Literal["crack_growth", "corrosion", "expression"]
    """`crack_growth`, `corrosion` or `expression`."""
    formula: str | None = None
    """An expression's reading, in terms of `age` and the parameters."""
    falling: bool | None = None
    """`true` if an expression fails by falling below the limit, as a thickness does."""
    length: Positive | None = None
    """The length of the corroding member."""
    elements: int | None = Field(default=None, ge=1, le=500)
    """The number of equal parts, within each of which corrosion is even."""
    correlation_length: Positive | None = None
    """The distance over which the correlation of corrosion falls to 1/e."""
    positions: list[float] | None = None
    """How far along the corroding member each sensor is."""
    parameters: dict[str, DistributionConfig] = Field(alias="parameter")
    correlations: list[CorrelationConfig] = Field(alias="correlation", default=[])

    def build(self) -> "Law":
        from structwatch.filters.deterioration import Corrosion, CrackGrowth, Expression

        priors = {name: parameter.build() for name, parameter in self.parameters.items()}
        pairs = {(c.between[0], c.between[1]): c.coefficient for c in self.correlations}
        if self.formula is not None:
            return Expression(self.formula, priors, correlations=pairs, falling=bool(self.falling))
        if self.kind == "crack_growth":
            return CrackGrowth(**priors, correlations=pairs)
        member = {key: getattr(self, key) for key in _SETTINGS_OF_MODEL["corrosion"]}
        return Corrosion(A=priors["A"], B=priors["B"], **member)

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_settings(self, self.kind, _SETTINGS_OF_MODEL)
        if self.falling and self.kind != "expression":
            raise SettingError(("falling",), "only an expression can fall; remove it")
        if self.correlations and self.kind == "corrosion":
            raise SettingError(("correlation",), "corrosion has only its correlation_length")
        names = _PARAMETERS_OF_MODEL.get(self.kind, tuple(self.parameters))
        if set(names) != set(self.parameters):
            raise SettingError(("parameter",), f'"{self.kind}" needs exactly {", ".join(names)}')
        self.build()
        return self


class DeteriorationConfig(Feeds):
    name: Name
    """What the deteriorating part is called."""
    structure: str | None = None
    """The name of the structure that it belongs to."""
    age_column: Name = "age"
    """The column of a history that holds the age: time or cycles, in the model's own unit."""
    given_sensors: list[Name] | None = Field(default=None, alias="sensors", min_length=1)
    """The sensors' names, which are also their columns in a history. By default one, `reading`."""
    noise: Positive
    """The standard deviation of a reading's error: of its logarithm, if the noise is relative."""
    noise_kind: Literal["relative", "absolute"] = "relative"
    """`relative` errors multiply a reading; `absolute` ones add to it."""
    noise_bias: float = 0.0
    """The mean of that error, measured minus true."""
    limit: float
    """The damage at which life ends, in the readings' unit."""
    horizon: Positive
    """How far ahead the probability of passing the limit looks, in the unit of age."""
    method: Literal["pfgm", "tpfgm", "ibis", "tibis", "smc"] = "tibis"
    """The sampler: `pfgm`, `tpfgm`, `ibis`, `tibis` or `smc`."""
    particles: int = Field(default=5000, ge=100, le=1_000_000)
    """The number of particles that stand for the posterior."""
    move: Literal["imh", "pcn"] = "imh"
    """How `ibis`, `tibis` and `smc` move particles: `imh`, or `pcn` for many parameters."""
    burn_in: int = Field(default=2, ge=0, le=1000)
    """The Metropolis steps of a move, beyond the first."""
    seed: int = Field(default=0, ge=0)
    """The seed of the sampler's random numbers."""
    model: LawConfig

    @property
    def sensors(self) -> list[str]:
        return self.given_sensors or ["reading"]

    def build(self, method: str | None = None) -> "Prognosis":
        """A prognosis that has seen nothing yet, by the table's method unless given another."""
        from structwatch.filters.deterioration import Noise, Prognosis

        return Prognosis(
            self.model.build(),
            Noise(self.noise, self.noise_kind == "relative", self.noise_bias),
            limit=self.limit,
            method=method or self.method,
            particles=self.particles,
            move=self.move,
            burn_in=self.burn_in,
            seed=self.seed,
        )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.sensors) != (count := len(self.model.positions or [0])):
            raise SettingError(("sensors",), f"must name each of the model's sensors: {count}")
        if len({self.age_column, *self.sensors}) <= count:
            raise SettingError(("sensors",), "must differ from each other and from age_column")
        if self.limit <= 0 and self.model.kind != "expression":
            raise SettingError(("limit",), "must be above 0")
        if (self.cycles or self.stiffness) and self.structure is None:
            raise SettingError(("structure",), "is missing; cycles and stiffness come from one")
        if self.stiffness and (count > 1 or self.noise_kind == "relative"):
            raise SettingError(("stiffness",), 'needs one sensor, and noise_kind = "absolute"')
        self.build()
        return self
