"""A sensor of a healthy building goes wrong for a while, and then recovers."""

from typing import NamedTuple

import numpy as np

from studies.sites import CHANGE_S, Site, delay_of_only_alarm

FAULT_S, AFTER_S = 20, 25
# With no measured input, everything takes longer.
GAINS, GAIN_FAULT_S, RECOVERY_S = (0.5, 1.5), 40, 20


def _spiking(signal, rate, random):
    struck = random.random(len(signal)) < 2 / rate
    return signal + struck * random.choice([-1, 1], len(signal)) * 20 * signal.std()


FAULTS = {
    "stuck": lambda signal, *_: np.full_like(signal, signal[0]),
    "missing": lambda signal, *_: np.nan * signal,
    "clipped": lambda signal, *_: signal.clip(*(signal.mean() + np.array([-1, 1]) * signal.std())),
    "spiking": _spiking,
    "reversed": lambda signal, *_: -signal,
    "gain 0.7": lambda signal, *_: 0.7 * signal,
    "gain 2": lambda signal, *_: 2 * signal,
}


def sensor_fault(fault, on_ground, seed):
    """The delay of the only alarm, and whether it cleared, and not before the sensor recovered."""
    site = Site(seed)
    column = 0 if on_ground else site.storey + 1
    record = site.record(FAULT_S + AFTER_S)
    span = slice(round(CHANGE_S * site.rate), round((CHANGE_S + FAULT_S) * site.rate))
    record[span, column] = FAULTS[fault](record[span, column], site.rate, site.random)
    alarms = site.tracker().process(record)
    delay = delay_of_only_alarm(alarms, "sensor_fault", f"floor{column}" if column else "ground")
    return delay, len(alarms) == 2 and (alarms[1].end_s or 0) > CHANGE_S + FAULT_S


class GainFault(NamedTuple):
    delay: float
    """Of the right alarm, if it was the only one."""
    cleared: bool
    """And not before the sensor recovered."""
    kinds: set[str]


def gain_faults(tracker, before, after, column, rate, gains, offset=0.0):
    """For each gain, what comes of a floor's sensor having it for the first part of `after`."""
    earlier, change_s, found = tracker.process(before), len(before) / rate, []
    healthy = tracker.save()
    for gain in gains:
        record, span = after.copy(), (slice(GAIN_FAULT_S * rate), column)
        record[span] = offset + gain * (record[span] - offset)
        tracker.restore(healthy)
        alarms = earlier + tracker.process(record)
        delay = delay_of_only_alarm(alarms, "sensor_fault", f"floor{column + 1}", change_s)
        cleared = len(alarms) == 2 and (alarms[1].end_s or 0) > change_s + GAIN_FAULT_S
        found.append(GainFault(delay, cleared and delay < np.inf, {a.kind for a in alarms}))
    return found
