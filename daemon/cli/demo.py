"""`structwatch demo`."""

from typing import Annotated

import typer


def demo(
    seconds: Annotated[
        int, typer.Option(metavar="N", min=1, max=3600, help="How long the building shakes.")
    ] = 45,
) -> None:
    """Watch the monitor find damage in a simulated building. It needs no set-up."""
    from structwatch.daemon.service.signals import exit_on_signals, run_until_stopped

    exit_on_signals()

    from structwatch.daemon.demo.loop import run_demo

    run_until_stopped(run_demo(seconds))
