"""What a tracker's user decides, apart from the model and the estimator."""

from dataclasses import dataclass

from structwatch.filters.detection.limits import Limit


@dataclass(frozen=True)
class Settings:
    baseline_s: float
    stiffness_loss: float
    drift_limit_m: Limit
    acceleration_limit_m_s2: Limit
