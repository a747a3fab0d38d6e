"""How much stiffness each part has lost, how sure that is, and the alarm that follows."""

import math

import numpy as np

from structwatch.filters.arrays import Flags, Floats
from structwatch.filters.detection.alarms import AlarmBoard
from structwatch.filters.detection.diagnosis import Finding
from structwatch.filters.estimators.joint import Joint
from structwatch.filters.status import StiffnessLoss

_RAISE_PROBABILITY, _CLEAR_PROBABILITY = 0.95, 0.1
_HOLD_TICKS, _CLEAR_TICKS = 2, 60


class Losses:
    """Arrays have an entry for each part whose stiffness is estimated."""

    def __init__(self, joint: Joint, stiffness_loss: float, board: AlarmBoard) -> None:
        rows = joint.stiffness_rows()
        self._all_names = [part.name for part in joint.model.parts]
        self._parts, self._board = list(rows), board
        self.names = [self._all_names[part] for part in rows]
        self.rows = np.array(list(rows.values()), dtype=np.int64)
        self._log_limit = -math.log1p(-stiffness_loss)
        self.log_loss = np.zeros(len(rows))
        self.std = np.ones(len(rows))
        self.probability = np.zeros(len(rows))
        self.likely_ticks = np.zeros(len(rows), dtype=np.int64)
        self.unlikely_ticks = np.zeros(len(rows), dtype=np.int64)
        self.firing = np.zeros(len(rows), dtype=np.bool_)

    @property
    def pending(self) -> Flags:
        """Those that would alarm, if a diagnosis bore them out."""
        return (self.likely_ticks >= _HOLD_TICKS) & ~self.firing

    def measure(self, change: Floats, variance: Floats) -> None:
        """`change` is each parameter's distance from its healthy value, with its variance."""
        self.log_loss = -change[self.rows]
        self.std = np.sqrt(variance[self.rows])
        scores = (self._log_limit - self.log_loss) / (math.sqrt(2) * self.std)
        self.probability = np.array([math.erfc(score) / 2 for score in scores])

    def by_part(self) -> dict[str, StiffnessLoss]:
        return {
            name: StiffnessLoss(share=-math.expm1(-log_loss), probability=float(probability))
            for name, log_loss, probability in zip(
                self.names, self.log_loss, self.probability, strict=True
            )
        }

    def count_tick(self) -> None:
        self.likely_ticks = (self.likely_ticks + 1) * (self.probability > _RAISE_PROBABILITY)
        self.unlikely_ticks = (self.unlikely_ticks + 1) * (self.probability < _CLEAR_PROBABILITY)
        for index in np.flatnonzero(self.firing & (self.unlikely_ticks >= _CLEAR_TICKS)):
            self.firing[index] = False
            self._board.clear("stiffness_loss", self.names[index])

    def confirm(self, finding: Finding, healthy: Floats) -> None:
        """Raise the pending alarms whose loss the finding shows too."""
        found = healthy[self.rows] - finding.outcome.mean[self.rows]
        for index in np.flatnonzero(self.pending & (found > self._log_limit)):
            name, lost = self.names[index], -math.expm1(-self.log_loss[index])
            rivals = finding.rivals if finding.culprit == self._parts[index] else []
            self.firing[index] = True
            self._board.raise_(
                "stiffness_loss",
                name,
                f"{name} has lost about {lost:.0%} of its stiffness. "
                + cannot_tell(name, [self._all_names[rival] for rival in rivals])
                + "Have it inspected.",
            )


def cannot_tell(name: str, rivals: list[str]) -> str:
    return f"These sensors cannot tell {name} from {' or '.join(rivals)}. " if rivals else ""
