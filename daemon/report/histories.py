"""The time histories of a replay as CSV, a row for each sample."""

import csv
import re
from typing import IO

import numpy as np

from structwatch.filters.models.contract import Model
from structwatch.filters.tracking.trace import Trace

# A spreadsheet that splits at another delimiter would start a cell here, and run it as a formula.
_FORMULA_START = re.compile(r"""([,;\s]["']*)(?=[=+\-@])""")


class Histories:
    def __init__(self, file: IO[str], model: Model) -> None:
        self._file = file
        channels = [model.channels[column].name for column in model.output_columns]
        parts = [part.name for part in model.parts]
        parameters = [each.name for each in model.parameters if not each.fixed]
        groups = {
            "measured": channels,
            "predicted": channels,
            "residual": channels,
            "drift": parts,
            "force": parts,
            "mean": parameters,
            "std": parameters,
        }
        # Our own word comes first, so that no heading starts with what a user wrote.
        headings = [f"{word}_{name}" for word, names in groups.items() for name in names]
        safe = [_FORMULA_START.sub(r"\1'", heading) for heading in headings]
        csv.writer(file, lineterminator="\n").writerow(["time", "global_residual", *safe])
        self._row_format = "%.12g" + ",%.7g" * (1 + len(headings)) + "\n"

    def add(self, trace: Trace) -> None:
        std = [estimate.std for estimate in trace.status.parameters.values()]
        table = np.column_stack(
            [
                trace.time_s,
                trace.global_residual,
                trace.measured,
                trace.predicted,
                trace.local_residuals,
                trace.deformations,
                trace.forces,
                trace.parameters,
                np.where(np.isnan(trace.parameters), np.nan, std),
            ]
        )
        table[np.isinf(table)] = np.nan
        rows = "".join(self._row_format % tuple(row) for row in table.tolist())
        self._file.write(rows.replace("nan", ""))
