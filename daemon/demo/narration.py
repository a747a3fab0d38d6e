"""The demo's events in words."""

from dataclasses import dataclass

from structwatch.daemon.demo import building
from structwatch.filters.status import Status


@dataclass(frozen=True)
class Line:
    time_s: float
    text: str
    style: str = ""

    def __str__(self) -> str:
        return f"{self.time_s:5.1f} s  {self.text}"


class Narration:
    """Watches successive statuses and tells each event once."""

    def __init__(self) -> None:
        self.lines: list[Line] = []
        self._told: set[object] = set()

    def update(self, status: Status) -> None:
        now_s = status.samples / building.SAMPLE_RATE_HZ
        guess_error = max(
            abs(building.FIRST_GUESS_N_PER_M / truth - 1) for truth in building.STIFFNESS_N_PER_M
        )
        text = f"Shaking starts. The first guesses are up to {guess_error:.0%} off."
        self._tell("start", Line(0.0, text))
        if _worst_error(status, now_s) < 0.02:
            self._tell("converged", Line(now_s, "Every stiffness is within 2% of the truth."))
        if any(estimate.baseline is not None for estimate in status.parameters.values()):
            self._tell("baseline", Line(now_s, "The healthy baseline is learnt.", "bold"))
        if now_s >= building.DAMAGE_AT_S:
            text = (
                f"Damage: storey {building.DAMAGED_STOREY} loses {building.SHARE_LOST:.0%} "
                "of its stiffness. The monitor is not told."
            )
            self._tell("damage", Line(building.DAMAGE_AT_S, text, "yellow"))
        for alarm in status.alarms:
            text = f"ALARM {alarm.kind}: {alarm.message}"
            event = (alarm.kind, alarm.location, alarm.start_s)
            self._tell(event, Line(alarm.start_s, text, "bold red"))

    def _tell(self, event: object, line: Line) -> None:
        if event not in self._told:
            self._told.add(event)
            self.lines.append(line)


def _worst_error(status: Status, now_s: float) -> float:
    return max(
        abs(status.parameters[f"k{storey}"].mean / building.true_stiffness(storey, now_s) - 1)
        for storey in building.STOREYS
    )
