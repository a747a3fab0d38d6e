"""Six-storey buildings, and two measured structures, with no input channel."""

import numpy as np
from scipy.signal import resample_poly

from structwatch.filters import Ambient, Channel, Prior, ShearBuilding, Tracker
from studies.faults import GAIN_FAULT_S, GAINS, RECOVERY_S, gain_faults
from studies.sites import Site, delay_of_only_alarm, in_stds, raised
from witnesses import records
from witnesses.building import FINE, floor_loads, ground_motion

LOADS = ("white", "wind", "ground")
RATE, CHANGE_S = 100, 150
DROPBEAR_HZ = (28, 30, 34, 38, 42, 38, 34, 30, 28, 26)
_DROPBEAR_STOPS_S = (1.8, 3.0, 4.15, 5.35, 6.55, 7.7, 8.85, 10.1, 11.25, 12.8)


def floors_only(mass, stiffness, damping_ratio=0.02, **options):
    channels = [Channel(f"floor{floor}", floor) for floor in range(1, len(mass) + 1)]
    return ShearBuilding(mass, stiffness, damping_ratio, channels=channels, **options)


def _record(load, seed, seconds, lost=0.0, level=lambda t: 1.0):
    """The site, and its samples before and after the change."""
    site = Site(seed, storeys=6)
    site.rate, change = RATE, CHANGE_S * RATE
    envelope = site.level * np.ones(seconds * RATE * FINE)
    envelope *= level(np.arange(len(envelope)) / RATE / FINE)
    if load == "ground":
        ground, loads = envelope * ground_motion("band", seconds, RATE, site.random), 0.0
    else:
        ground = 0 * envelope
        loads = envelope[:, None] * floor_loads(load, 6, seconds, RATE, site.random)
    factor = np.ones((seconds * RATE, 6))
    factor[change:, site.storey] -= lost
    record = site.building().respond(ground, factor, loads=loads)[0][:, 1:]
    record += site.noise * record[:change].std(axis=0) * site.random.standard_normal(record.shape)
    return site, *np.split(record + site.offsets[1:], [change])


def _tracker(site):
    return Tracker(floors_only(site.mass, site.guesses), RATE)


def _watch(load, seed, seconds, **changes):
    """The site, its tracker's status at the change, and the alarms raised."""
    site, before, after = _record(load, seed, seconds, **changes)
    tracker = _tracker(site)
    alarms = tracker.process(before)
    status = tracker.status()
    alarms += tracker.process(after)
    assert tracker.status().judged_s > status.judged_s + 20, "the change was not judged"
    return site, status, raised(alarms)


def loss(load, seed):
    """The largest error in a healthy stiffness, the delay of the right alarm if it is alone, each
    healthy error in its standard deviations, and the kinds of alarm."""
    site, status, alarms = _watch(load, seed, CHANGE_S + 60, lost=0.2)
    found = np.array([status.parameters[f"k{storey + 1}"].mean for storey in range(6)])
    delay = delay_of_only_alarm(alarms, "stiffness_loss", f"storey{site.storey + 1}", CHANGE_S)
    kinds = {alarm.kind for alarm in alarms}
    return np.abs(found / site.stiffness - 1).max(), delay, in_stds(status, site.stiffness), kinds


def wrong_gains(load, seed, gains=GAINS):
    site, before, after = _record(load, seed, CHANGE_S + GAIN_FAULT_S + RECOVERY_S)
    offset = before[:, site.storey].mean()
    return gain_faults(_tracker(site), before, after, site.storey, RATE, gains, offset)


def tenfold(load, seed):
    """The alarms of a healthy building whose load rises tenfold, and later falls back."""

    def level(t):
        return np.where((t > CHANGE_S) & (t < CHANGE_S + 40), 10.0, 1.0)

    return _watch(load, seed, CHANGE_S + 80, level=level)[2]


def _frame():
    return Tracker(floors_only([1.0] * 3, [2000.0] * 3, 0.01), 120, baseline_s=25)


def shake_table(data):
    tracker = _frame()
    alarms = tracker.process(records.shake_table(data)[:, 1:])
    assert tracker.status().judged_s > 0, "the record was not judged"
    return tracker.status().frequencies_hz, alarms


def shake_table_again(data, gain=1.0, slowed=False):
    """The alarms of a second pass, with this gain on the top floor, or played 10% slower."""
    tracker, record = _frame(), records.shake_table(data)[:, 1:]
    alarms = tracker.process(record)
    tracker.interrupt()
    if slowed:
        record = resample_poly(record, 10, 9, axis=0, padtype="mean")
    alarms += tracker.process(record * [1, 1, gain])
    return [(alarm.kind, alarm.location) for alarm in raised(alarms)]


def dropbear(data):
    """The frequency at the end of each of the support's stops."""
    record = np.loadtxt(data / "dropbear" / "test0.txt", skiprows=9, usecols=[0], ndmin=2)
    beam = floors_only([1.0], [(2 * np.pi * 25) ** 2], 0.01, priors={"k1": Prior(drift=0.2)})
    tracker, found = Tracker(beam, 5000, estimator=Ambient(band_hz=60)), []
    for block in np.split(record, [round(5000 * stop) for stop in _DROPBEAR_STOPS_S])[:-1]:
        tracker.process(block)
        found.append(tracker.status().frequencies_hz[0])
    return found
