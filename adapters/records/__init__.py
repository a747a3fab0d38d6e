"""Record files: a structure's samples, one row each."""

from structwatch.adapters.records.reading import read_record
from structwatch.adapters.records.writing import write_record

__all__ = ["read_record", "write_record"]
