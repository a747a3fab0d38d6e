"""Measured structures that are unlike their models, with default settings and no stated noise."""

from typing import NamedTuple

import numpy as np
from scipy.signal import resample_poly

from structwatch.filters import Channel, Modal, ShearBuilding, Tracker
from studies.sites import raised
from witnesses import records


class Station(NamedTuple):
    rate: int
    floors: tuple[int, ...]
    weak: tuple[int, ...]
    """The events that left the structure about as stiff as at rest."""
    first_hz: tuple[tuple[float, float], ...]
    """For each event, the range of its transfer function's peak."""


STATIONS = {
    "hotel": Station(50, (0, 2, 6), tuple(range(8)), ((4.1, 4.8),) * 8),
    "meloland": Station(100, (0, 1), (2, 3), ((2.6, 2.9),) * 2 + ((3.1, 3.3),) * 2),
    "crowley": Station(100, (0, 1), (0, 1, 2, 3), ((5.7, 6.4),) * 4),
    "painter": Station(100, (0, 1), (0, 1, 2), ((4.3, 4.3), (4.3, 4.3), (4.1, 4.1), (1.6, 4.3))),
}
PALISADEN_HZ = 1.882, 2.421, 2.689
IMPERIAL_MASS = np.array([998, 844, 844, 844, 844, 689]) * 1e3
IMPERIAL = {"east-west": ([13, 6, 5, 4], (0, 1, 3, 6)), "north-south": ([11, 8, 2], (0, 1, 6))}


class Judged(NamedTuple):
    kinds: set[str]
    judged_s: float
    status: object


def shear(floors, first_hz, mass=None):
    """Equal storeys up to the highest sensor, with this first frequency."""
    mass = np.ones(floors[-1]) if mass is None else mass
    unit = np.full(len(mass), mass.mean())
    stiffness = unit * (first_hz / ShearBuilding(mass, unit).modes()[0][0]) ** 2
    return ShearBuilding(mass, stiffness, channels=[Channel(f"floor{i}", i) for i in floors])


def judge(tracker, record):
    before = tracker.status().judged_s
    tracker.interrupt()
    kinds = {alarm.kind for alarm in raised(tracker.process(record))}
    return Judged(kinds, tracker.status().judged_s - before, tracker.status())


def commissioned(data, name, events, guess=1.0):
    """A tracker that has seen these events, and the kinds of alarm that they raised."""
    station, every = STATIONS[name], records.station(data, name)
    model = shear(station.floors, guess * np.mean(station.first_hz[station.weak[0]]))
    tracker = Tracker(model, station.rate)
    return tracker, set().union(*(judge(tracker, every[event]).kinds for event in events))


def left_out(data, name, event, guess=1.0):
    """One event, judged on a baseline from the station's other weak ones."""
    others = [other for other in STATIONS[name].weak if other != event]
    tracker, earlier = commissioned(data, name, others, guess)
    found = judge(tracker, records.station(data, name)[event])
    return found._replace(kinds=found.kinds | earlier)


def slowed(data, name, guess=1.0):
    """The last two weak events slowed by 1.2. They are not in a baseline that can spare them."""
    weak = STATIONS[name].weak
    tracker, _ = commissioned(data, name, weak[:-2] if len(weak) > 3 else weak, guess)
    every = records.station(data, name)
    return [judge(tracker, resample_poly(every[event], 6, 5, axis=0)) for event in weak[-2:]]


def outside(measured_hz, low, high):
    """The share by which it lies outside this range."""
    return max(measured_hz / high - 1, 1 - measured_hz / low, 0.0)


def palisaden(data, minutes=90, slowed_after=None, **settings):
    """As `modal`. Returns the alarms raised and the last status."""
    record = records.palisaden(data)[: minutes * 6000].astype(float)
    if slowed_after:
        first, rest = np.split(record, [slowed_after * 6000])
        record = np.vstack([first, resample_poly(rest, 103, 100, axis=0, padtype="line")])
    tracker = Tracker(Modal([f"ch{i}" for i in range(1, 7)]), 100, **settings)
    return raised(tracker.process(record)), tracker.status()


def palisaden_as_storeys(data, minutes=90):
    tracker = Tracker(shear((8,), 2.0), 100)
    return raised(tracker.process(records.palisaden(data)[: minutes * 6000, [1]])), tracker.status()


def imperial_county(data, direction, guess_hz=1.5):
    channels, floors = IMPERIAL[direction]
    tracker = Tracker(shear(floors, guess_hz, IMPERIAL_MASS), 100)
    return raised(tracker.process(records.imperial_county(data, channels))), tracker.status()
