"""The posterior of a model's parameters from a whole record at once."""

from structwatch.filters.batch.fitting import METHODS, Posterior, fit_record

__all__ = ["METHODS", "Posterior", "fit_record"]
