"""Damage to random buildings. Each study takes a seed and returns the delay of the right alarm."""

import numpy as np

from studies.sites import Site, delay_of_only_alarm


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
    parameters = tracker.status().parameters
    found = [parameters[f"k{storey + 1}"] for storey in range(site.storeys)]
    return np.array(
        [(k.mean - true) / k.std for k, true in zip(found, site.stiffness, strict=True)]
    )
