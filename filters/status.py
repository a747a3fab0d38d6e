"""What a tracker reports. Values are SI; times are seconds of record since the first sample."""

from dataclasses import dataclass
from typing import Literal

AlarmKind = Literal[
    "stiffness_loss",
    "model_mismatch",
    "limit_exceeded",
    "sensor_fault",
    "data_stale",
    "estimator_failed",
]
Phase = Literal["learning", "monitoring", "quiet"]


@dataclass(frozen=True, kw_only=True)
class Alarm:
    """One alarm. `kind`, `location` and `start_s` identify it from raising to clearing."""

    kind: AlarmKind
    location: str
    """A storey, a channel, or empty when it concerns the whole structure."""
    start_s: float
    end_s: float | None = None
    message: str


@dataclass(frozen=True, kw_only=True)
class ParameterEstimate:
    mean: float
    std: float
    baseline: float | None
    """The healthy value in the present conditions, or None until it is learnt."""


@dataclass(frozen=True, kw_only=True)
class Residual:
    """A normalised residual (Olivier 2017, Eq. 1.6). NaN where no sample was measured."""

    recent_mean: float
    recent_peak: float
    overall_mean: float


@dataclass(frozen=True, kw_only=True)
class Status:
    """A tracker's findings at one moment. It never changes, so any thread may read it."""

    samples: int
    phase: Phase
    parameters: dict[str, ParameterEstimate]
    frequencies_hz: tuple[float, ...]
    damping_ratios: tuple[float, ...]
    global_residual: Residual
    """About the number of response channels when the model fits."""
    local_residuals: dict[str, Residual]
    """By response channel; about 1 when the model fits."""
    peak_drifts_m: dict[str, float]
    """The largest recent drift, by storey."""
    alarms: tuple[Alarm, ...]
    """Those that are firing."""
    covariance_repairs: int
    restarts: int
