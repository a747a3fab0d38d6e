"""The findings of a replay in plain words, claiming no more than the records show."""

import math
from dataclasses import dataclass
from typing import Literal

from structwatch.daemon.config import StructureConfig
from structwatch.daemon.findings import Findings

_STRUCTURAL_KINDS = ("stiffness_loss", "model_mismatch", "limit_exceeded")
_MOST_MESSAGES = 5
# A mean residual this many times that of a fitting model deserves a warning.
_POOR_FIT = 3.0


@dataclass(frozen=True)
class Verdict:
    state: Literal["alarm", "warning", "unknown", "healthy"]
    headline: str
    reasons: list[str]


def judge(findings: Findings, structure: StructureConfig, judged_s: float) -> Verdict:
    """`judged_s` is the time for which the baseline stood and the motion was informative."""
    structural = [alarm for alarm in findings.alarms if alarm.kind in _STRUCTURAL_KINDS]
    lasting_first = sorted(structural, key=lambda alarm: alarm.end_s is not None)
    reasons = [
        f"At {alarm.start_s:.1f} s"
        + ("" if alarm.end_s is None else f", until {alarm.end_s:.1f} s")
        + f": {alarm.message}"
        for alarm in lasting_first[:_MOST_MESSAGES]
    ]
    reasons += [_coverage(findings, structure, judged_s), *(doubts := _doubts(findings))]
    if structural:
        places = ", ".join(dict.fromkeys(each.location for each in structural if each.location))
        return Verdict(
            "alarm", f"Inspect {places}" if places else "The model does not fit", reasons
        )
    if not judged_s:
        return Verdict("unknown", "Damage could not be judged", reasons)
    if doubts:
        return Verdict("warning", "No damage was detected, but there are doubts", reasons)
    return Verdict("healthy", "No damage was detected", reasons)


def _coverage(findings: Findings, structure: StructureConfig, judged_s: float) -> str:
    status = findings.status
    if status.phase == "learning":
        return (
            f"No baseline was learnt: the records gave {math.floor(100 * status.baseline_progress)}"
            f"% of the {structure.baseline_s:g} s of informative motion that it takes. Replay "
            "records of the healthy structure first, or lower baseline_s."
        )
    if not judged_s:
        return "The baseline was learnt, but no motion after it was strong enough to judge."
    return (
        f"{judged_s:.1f} s of the {status.samples / structure.sample_rate_hz:.1f} s were watched "
        f"for a loss of over {100 * structure.alarms.stiffness_loss:g}% of a stiffness. The "
        "baseline comes from the start of the records, so damage older than that cannot be seen."
    )


def _doubts(findings: Findings) -> list[str]:
    status, alarms, doubts = findings.status, findings.alarms, []
    if faulty := dict.fromkeys(each.location for each in alarms if each.kind == "sensor_fault"):
        doubts.append(
            f"These sensors had faults, and were left out meanwhile: {', '.join(faulty)}."
        )
    if any(alarm.kind == "estimator_failed" for alarm in alarms):
        doubts.append("The filter broke down and restarted. Check the model and the units.")
    if suspects := [part for part, loss in status.losses.items() if loss.probability > 0.5]:
        alarmed = {alarm.location for alarm in alarms if alarm.kind == "stiffness_loss"}
        if unconfirmed := [part for part in suspects if part not in alarmed]:
            doubts.append(f"A loss is likely, but not confirmed, at {', '.join(unconfirmed)}.")
    misfit = status.global_residual.overall_mean / len(status.local_residuals)
    if misfit > _POOR_FIT:
        doubts.append(f"The residuals are {misfit:.1f} times those of a model that fits.")
    return doubts
