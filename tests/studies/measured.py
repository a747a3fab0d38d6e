"""The public measured records, with default settings and no stated noise."""

from scipy.signal import resample_poly

from structwatch.filters import ShearBuilding, Tracker
from studies.stations import judge
from witnesses import records


def shake_table(data, baseline_s=25):
    """The record, and then a copy slowed by a tenth, in which every stiffness is 19% lower."""
    record = records.shake_table(data)
    slowed = resample_poly(record, 10, 9, axis=0, padtype="mean")
    frame = ShearBuilding([1.0] * 3, [2000.0] * 3, 0.01)
    tracker = Tracker(frame, 120, baseline_s=baseline_s)
    found = [judge(tracker, each) for each in (record, slowed)]
    return [(each.status.frequencies_hz, each.kinds) for each in found]


def painter_street(data, guess_hz=4.0, baseline_s=30):
    """The events in the order of time, from no baseline. `stations.left_out` starts with one."""
    bent = ShearBuilding([1.0], [(6.283 * guess_hz) ** 2], 0.05)
    events = [records.painter_street(data, event) for event in records.PAINTER_STREET_EVENTS]
    tracker = Tracker(bent, 100, baseline_s=baseline_s)
    return [judge(tracker, event) for event in events]
