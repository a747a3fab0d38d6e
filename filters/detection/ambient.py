"""Detection on a structure whose loads nobody measures."""

import math

import numpy as np

from structwatch.filters.detection.detector import Detector
from structwatch.filters.detection.diagnosis import Diagnosis, Finding
from structwatch.filters.detection.trials import Outcome

_AGREES, _DISAGREES = 1.5, -1.5  # in log evidence


class LinearDiagnosis(Diagnosis):
    def lead_over_harmless(self, finding: Finding) -> float:
        """The estimator learns the loads itself."""
        late = (self._trials.run_late(column) for column in self._suspect_channels)
        return min((self._lead(finding.outcome, rival) for rival in late), default=1.0)

    def _nonlinearity(self, suspects: list[int], linear: Outcome) -> Finding | None:
        """The estimator cannot try one."""
        return None


class OutputOnlyDetector(Detector):
    """Its filter takes a machine's tone for a resonance, so the measured modes must agree."""

    # A second of resonance says little of its frequency.
    _first_hearing = 8

    def _is_borne_out(self, finding: Finding) -> bool:
        if self.second_opinion is None or finding.cause == "nonlinearity":
            return True
        support = math.inf
        if finding.cause != "gain":
            log_losses = np.zeros(len(self._follower.joint.model.parts))
            for part, row in self._follower.joint.stiffness_rows().items():
                log_losses[part] = self.healthy[row] - finding.outcome.mean[row]
            support = self.second_opinion.support(log_losses)
        if finding.cause == "gain" or support <= _AGREES:
            is_refuted = self.inquiry.is_ending and support < _DISAGREES
            self.is_misled = is_refuted or self.second_opinion.hears_tone()
        return support > _AGREES and not self.is_misled


class AmbientDetector(OutputOnlyDetector):
    _diagnosis_kind = LinearDiagnosis
