"""When to hold hearings on a change. All times are in informative ticks."""

FIRST_DIAGNOSIS, LAST_DIAGNOSIS = 2, 16
_CLOSED = -1


class DiagnosisSchedule:
    """The wait between hearings doubles, which keeps their whole cost near that of the last."""

    def __init__(self) -> None:
        self.age = _CLOSED
        """Ticks since the change."""
        self.idle_ticks = 0
        self.next_diagnosis = FIRST_DIAGNOSIS
        self.may_hurry = False

    @property
    def is_open(self) -> bool:
        return self.age != _CLOSED

    @property
    def is_ending(self) -> bool:
        return self.age >= LAST_DIAGNOSIS

    def open(self, age: int) -> None:
        self.age, self.idle_ticks = age, 0
        self.next_diagnosis, self.may_hurry = FIRST_DIAGNOSIS, True

    def close(self) -> None:
        self.age = _CLOSED

    def count_tick(self) -> None:
        if self.is_open:
            self.age += 1
        else:
            self.idle_ticks += 1

    def diagnosis_due(self, alarm_pending: bool) -> bool:
        """A pending alarm gets one hearing out of turn, and then waits for the regular ones."""
        hurried = alarm_pending and self.may_hurry and self.age >= FIRST_DIAGNOSIS
        if self.age < self.next_diagnosis and not hurried:
            return False
        self.next_diagnosis, self.may_hurry = min(2 * self.age, LAST_DIAGNOSIS), not alarm_pending
        return True
