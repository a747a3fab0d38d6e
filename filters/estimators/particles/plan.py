"""The settings of a particle filter's loop, and its work arrays."""

from typing import NamedTuple

from structwatch.filters.arrays import Floats, Ints

BOOTSTRAP, EKF_PROPOSAL, MARGINAL, STORVIK = range(4)


class Plan(NamedTuple):
    method: int
    dt: float
    substeps: int
    order: Ints
    """The place of each variable in the joint vector. All else here is in this order."""
    marginalised: int
    pairs: Ints
    """[pairs, 2] the variables whose products count."""
    process_covariance: Floats
    loads: Floats
    """[variables, loads]"""
    drift_variance: Floats
    free: Floats
    """These two are in the joint vector's order."""
    fewest: float
    """The effective size below which a filter is resampled."""
    roughening: float
    noise_step: float
    """Standard deviation of a step in the logarithm of a noise level; 0 if they are known."""


class ParticleBlock(NamedTuple):
    """Work arrays for as many particles as stay in the cache. The last axis is the particle."""

    m: Floats
    """The variables, and then the model's results."""
    P: Floats
    other_m: Floats
    other_P: Floats
    pivot: Floats
    R: Floats
    """The variance of each output's noise."""
    score: Floats
    """[1] the log likelihood."""
    noise: Floats
    """The normal numbers for one sample, in the order of their use."""
    stream: Floats
    """The same memory, with one axis."""


class Common(NamedTuple):
    """What is the same for every particle at one sample."""

    Q: Floats
    Q_root: Floats
    S: Floats
    S_root: Floats
    held: Floats
    """The share of its update that each marginalised parameter does not take."""
    held_sampled: Floats
    """The same for the sampled ones."""
    zeros: Floats
    most_held: Floats
    """[1] the highest of `held_sampled`."""
