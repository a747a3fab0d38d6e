"""Tables and numbers, as every command prints them."""

import math

from rich import box
from rich.table import Table


def new_table(label: str, *headings: str) -> Table:
    table = Table(label, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for heading in headings:
        table.add_column(heading, justify="right")
    return table


def figure(value: float | None, digits: int) -> str:
    return "-" if value is None or math.isnan(value) else f"{value:.{digits}g}"


def percentage(share: float) -> str:
    if not math.isfinite(share):
        return "-"
    return f"{share:.0%}" if share >= 0.1 else f"{100 * share:.2g}%"
