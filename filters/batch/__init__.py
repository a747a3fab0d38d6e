"""The posterior of a model's parameters from a whole record at once."""

from structwatch.filters.batch.fitting import Posterior, fit_record

__all__ = ["Posterior", "fit_record"]
