"""The public measured records, with default settings and no stated noise."""

from scipy.signal import resample_poly

from structwatch.filters import ShearBuilding, Tracker
from studies.sites import raised
from witnesses import records


def _events(tracker, events):
    """For each record in turn, the frequencies at its end and the kinds of alarm that it raised."""
    found = []
    for record in events:
        kinds = {alarm.kind for alarm in raised(tracker.process(record))}
        found.append((tracker.status().frequencies_hz, kinds))
        tracker.interrupt()
    return found


def shake_table(data, baseline_s=25):
    """The record, and then a copy slowed by a tenth, in which every stiffness is 19% lower."""
    record = records.shake_table(data)
    slowed = resample_poly(record, 10, 9, axis=0, padtype="mean")
    frame = ShearBuilding([1.0] * 3, [2000.0] * 3, 0.01)
    return _events(Tracker(frame, 120, baseline_s=baseline_s), [record, slowed])


def painter_street(data, guess_hz=4.0, baseline_s=30):
    bent = ShearBuilding([1.0], [(6.283 * guess_hz) ** 2], 0.05)
    events = [records.painter_street(data, event) for event in records.PAINTER_STREET_EVENTS]
    return _events(Tracker(bent, 100, baseline_s=baseline_s), events)
