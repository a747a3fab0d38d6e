"""How much stiffness each part has lost, how sure that is, and the alarm that follows."""

import math

import numpy as np

from structwatch.filters.arrays import Flags, Floats
from structwatch.filters.detection.alarms import AlarmBoard
from structwatch.filters.detection.diagnosis import Finding
from structwatch.filters.estimators.joint import Joint
from structwatch.filters.models.contract import Model
from structwatch.filters.status import StiffnessLoss

_RAISE_PROBABILITY, _CLEAR_PROBABILITY = 0.95, 0.1
# A stiffness whose healthy value is vaguer than this may be standing in for its neighbours'.
_WELL_DETERMINED = 0.02
_HOLD_TICKS, _CLEAR_TICKS = 2, 60


class Losses:
    """Arrays have an entry for each part whose stiffness is estimated."""

    def __init__(self, joint: Joint, stiffness_loss: float, board: AlarmBoard) -> None:
        rows = joint.stiffness_rows()
        self._parts, self._board = list(rows), board
        self.names = [joint.model.parts[part].name for part in rows]
        self._unseparated = _unseparated(joint.model, self._parts)
        self.rows = np.array(list(rows.values()), dtype=np.int64)
        self._log_limit = -math.log1p(-stiffness_loss)
        self.log_loss = np.zeros(len(rows))
        self.std = np.ones(len(rows))
        self.probability = np.zeros(len(rows))
        self.likely_ticks = np.zeros(len(rows), dtype=np.int64)
        self.unlikely_ticks = np.zeros(len(rows), dtype=np.int64)
        self.firing = np.zeros(len(rows), dtype=np.bool_)
        self.spoken_for = np.zeros(len(rows), dtype=np.bool_)
        """Named by another part's alarm, as one that the sensors cannot tell from it."""

    @property
    def pending(self) -> Flags:
        """Those that would alarm, if a diagnosis bore them out."""
        return (self.likely_ticks >= _HOLD_TICKS) & ~self.firing & ~self.spoken_for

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
            self.spoken_for &= self.firing.any()
            self._board.clear("stiffness_loss", self.names[index])

    def confirm(self, finding: Finding, healthy: Floats, variance: Floats, settled: bool) -> None:
        """Raise the pending alarms whose loss the finding shows too, against `healthy`.

        With few sensors no one part may be likely enough, though one of several surely is. Once
        the finding has `settled`, those get one alarm, at the likeliest, which names the others.
        """
        log_loss = healthy[self.rows] - finding.outcome.mean[self.rows]
        found = log_loss > self._log_limit
        due = self.pending & found
        alike = self._unseparated & (variance[self.rows] > _WELL_DETERMINED**2)[:, None]
        if finding.culprit is not None and finding.decisive:
            culprit = self._parts.index(finding.culprit)
            suspects = np.isin(self._parts, [finding.culprit, *finding.rivals]) | alike[culprit]
            if (self.firing & suspects).any():
                self.spoken_for |= suspects & ~self.firing
            elif found[culprit] and (settled or (due & suspects).any()):
                self._raise(culprit, log_loss[culprit], suspects)
            # What one part explains, no other is blamed for, unless its loss was there before.
            due &= ~suspects & settled
        for index in np.argsort(-log_loss).tolist():
            if due[index] and not self.spoken_for[index]:
                self._raise(index, log_loss[index], alike[index])

    def _raise(self, index: int, log_loss: float, suspects: Flags) -> None:
        self.firing[index] = True
        rivals = suspects & ~self.firing
        self.spoken_for |= rivals
        self._board.raise_(
            "stiffness_loss",
            self.names[index],
            f"{self.names[index]} has lost about {-math.expm1(-log_loss):.0%} of its stiffness. "
            + cannot_tell(self.names[index], [self.names[i] for i in np.flatnonzero(rivals)])
            + "Have it inspected.",
        )


def _unseparated(model: Model, parts: list[int]) -> Flags:
    """[part, part]: whether no sensor stands between the two."""
    sensed = {channel.floor for channel in model.channels} | {0}
    joints = [set(model.parts[part].floors) - sensed for part in parts]
    touching = np.array([[bool(a & b) for b in joints] for a in joints], dtype=np.bool_)
    touching = touching.reshape(len(parts), len(parts))
    return np.linalg.matrix_power(touching, max(len(parts), 1))


def cannot_tell(name: str, rivals: list[str]) -> str:
    return f"These sensors cannot tell {name} from {' or '.join(rivals)}. " if rivals else ""
