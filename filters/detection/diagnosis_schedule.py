"""When to diagnose a change. All times are in informative ticks."""

FIRST_DIAGNOSIS, LAST_DIAGNOSIS = 2, 16
_CLOSED = -1


class DiagnosisSchedule:
    """The wait between diagnoses doubles, which keeps their total cost near that of the last."""

    def __init__(self) -> None:
        self.age = _CLOSED
        """Ticks since the change."""
        self.idle_ticks = 0
        self.next_diagnosis = FIRST_DIAGNOSIS
        self.may_run_early = False

    @property
    def is_open(self) -> bool:
        return self.age != _CLOSED

    @property
    def is_ending(self) -> bool:
        return self.age >= LAST_DIAGNOSIS

    def open(self, age: int) -> None:
        self.age, self.idle_ticks = age, 0
        self.next_diagnosis, self.may_run_early = FIRST_DIAGNOSIS, True

    def close(self) -> None:
        self.age = _CLOSED

    def count_tick(self) -> None:
        if self.is_open:
            self.age += 1
        else:
            self.idle_ticks += 1

    def diagnosis_due(self, alarm_pending: bool) -> bool:
        """True if a regular diagnosis is due, or the one early one that a pending alarm gets."""
        is_early = alarm_pending and self.may_run_early and self.age >= FIRST_DIAGNOSIS
        if self.age < self.next_diagnosis and not is_early:
            return False
        self.next_diagnosis, self.may_run_early = (
            min(2 * self.age, LAST_DIAGNOSIS),
            not alarm_pending,
        )
        return True
