"""The verdict and the measured modes, as both the API and `replay --json` give them."""

from structwatch.filters.status import Status


def describe_verdict(status: Status) -> dict[str, object]:
    """Outside programs rely on these keys. A number may still be NaN."""
    return {
        "verdict": status.verdict,
        "verdict_reason": status.verdict_reason,
        "judged_s": status.judged_s,
        "measured_modes": [vars(mode) for mode in status.measured_modes],
        "tones_hz": list(status.tones_hz),
        "overall_loss": vars(status.overall_loss) if status.overall_loss else None,
        "model_fits": status.model_fits,
        "bending_share": status.bending_share,
        "rocking_share": status.rocking_share,
        "filter_trusted": status.filter_trusted,
    }
