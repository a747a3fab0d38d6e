"""The numerics of structwatch, usable alone on numpy arrays. All values are SI.

The names below are the library's public interface; the modules that hold them are not.
"""

from structwatch.filters.estimators.ukf import UKF, Estimates, EstimatorFailed
from structwatch.filters.models.contract import Channel, Prior
from structwatch.filters.models.shear import BoucWen, Duffing, ShearBuilding
from structwatch.filters.simulation import Damage, simulate
from structwatch.filters.status import Alarm, Event, Status
from structwatch.filters.tracker import Tracker

__all__ = [
    "UKF",
    "Alarm",
    "BoucWen",
    "Channel",
    "Damage",
    "Duffing",
    "Estimates",
    "EstimatorFailed",
    "Event",
    "Prior",
    "ShearBuilding",
    "Status",
    "Tracker",
    "simulate",
]
