"""Damage to random buildings. Each study takes a seed and returns the delay of the right alarm."""

from studies.sites import Site, delay_of_only_alarm, in_stds


def _delay(site, kind, record, **settings):
    alarms = site.tracker(**settings).process(record)
    return delay_of_only_alarm(alarms, kind, f"storey{site.storey + 1}")


def large_loss(seed):
    site = Site(seed)
    return _delay(site, "stiffness_loss", site.record(10, loss=0.2))


def small_loss(seed):
    site = Site(seed)
    return _delay(site, "stiffness_loss", site.record(30, loss=0.05), stiffness_loss=0.03)


def cubic_spring(seed):
    site = Site(seed)
    return _delay(site, "model_mismatch", site.record(15, cubic_share=0.1))


def errors_in_stds(seed):
    """Each storey's final error, in units of its reported standard deviation."""
    site = Site(seed)
    tracker = site.tracker()
    tracker.process(site.record(20))
    return in_stds(tracker.status(), site.stiffness)
