"""The demo on the screen: redrawn in place on a terminal, and as plain lines elsewhere."""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich import box
from rich.console import Console, Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from structwatch.daemon.demo import building
from structwatch.daemon.demo.narration import Narration
from structwatch.filters.status import Status

_BARS = "▁▂▃▄▅▆▇█"
# A trend spans this share above and below the true healthy stiffness.
_TREND_RANGE = 0.35
_TREND_SECONDS = 30
_PLAIN_INTERVAL_S = 5
_PHASES = {"learning": "learning the baseline", "monitoring": "monitoring", "quiet": "too quiet"}


@contextmanager
def open_view(console: Console) -> Iterator[Callable[[Status], None]]:
    """Yield a function that shows the latest status."""
    if console.is_interactive:
        with Live(console=console, auto_refresh=False) as live:
            yield _LiveView(live).show
    else:
        yield _PlainView(console).show


class _PlainView:
    def __init__(self, console: Console) -> None:
        self._console = console
        self._narration = Narration()
        self._next_report_s = 0.0

    def show(self, status: Status) -> None:
        told = len(self._narration.lines)
        self._narration.update(status)
        for line in self._narration.lines[told:]:
            self._console.out(line)
        now_s = status.samples / building.SAMPLE_RATE_HZ
        if now_s >= self._next_report_s:
            self._next_report_s += _PLAIN_INTERVAL_S
            estimates = "  ".join(
                f"k{storey} {status.parameters[f'k{storey}'].mean / 1e6:5.1f}"
                for storey in building.STOREYS
            )
            self._console.out(f"{now_s:5.1f} s  {estimates} MN/m")


class _LiveView:
    def __init__(self, live: Live) -> None:
        self._live = live
        self._narration = Narration()
        self._history: deque[Status] = deque(maxlen=_TREND_SECONDS)
        self._seconds_kept = 0

    def show(self, status: Status) -> None:
        now_s = status.samples / building.SAMPLE_RATE_HZ
        if now_s >= self._seconds_kept:
            self._history.append(status)
            self._seconds_kept += 1
        self._narration.update(status)
        frequencies = " ".join(f"{frequency:.2f}" for frequency in status.frequencies_hz)
        residual = status.global_residual.recent_mean / len(status.local_residuals)
        self._live.update(
            Group(
                Text(f"\n{now_s:5.1f} s  {_PHASES[status.phase]}\n", "bold"),
                self._storeys(status, now_s),
                Text(f"\nmodes {frequencies} Hz   residual {residual:.1f} (1 is a fit)\n"),
                *(Text(str(line), line.style) for line in self._narration.lines[-8:]),
            ),
            refresh=True,
        )

    def _storeys(self, status: Status, now_s: float) -> Table:
        table = Table("storey", box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 0, 0, 1))
        for heading in ("true MN/m", "estimate", "change"):
            table.add_column(heading, justify="right")
        table.add_column(f"last {_TREND_SECONDS} s", width=_TREND_SECONDS)
        table.add_column(width=5)
        alarmed = {alarm.location for alarm in status.alarms}
        for storey in reversed(building.STOREYS):
            estimate = status.parameters[f"k{storey}"]
            firing = f"storey{storey}" in alarmed
            table.add_row(
                str(storey),
                f"{building.true_stiffness(storey, now_s) / 1e6:.1f}",
                f"{estimate.mean / 1e6:.1f} ± {estimate.std / 1e6:4.1f}",
                f"{estimate.mean / estimate.baseline - 1:+.1%}" if estimate.baseline else "-",
                self._trend(storey),
                "ALARM" if firing else "",
                style="bold red" if firing else "green" if status.verdict == "no_damage" else "",
            )
        return table

    def _trend(self, storey: int) -> str:
        bars = ""
        for status in self._history:
            change = status.parameters[f"k{storey}"].mean / building.true_stiffness(storey, 0) - 1
            # No change lies in the middle of a bar's step, so that noise does not flicker.
            height = round(len(_BARS) / 2 * (1 + change / _TREND_RANGE))
            bars += _BARS[min(max(height, 0), len(_BARS) - 1)]
        return bars
