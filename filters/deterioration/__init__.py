"""Slow deterioration: laws of growth, their priors, and what readings say of the life left."""

from structwatch.filters.deterioration.laws import Corrosion, CrackGrowth, Expression
from structwatch.filters.deterioration.likelihood import Noise
from structwatch.filters.deterioration.priors import Exponential, Lognormal, Normal, Uniform
from structwatch.filters.deterioration.prognosis import Prognosis

__all__ = [
    "Corrosion",
    "CrackGrowth",
    "Exponential",
    "Expression",
    "Lognormal",
    "Noise",
    "Normal",
    "Prognosis",
    "Uniform",
]
