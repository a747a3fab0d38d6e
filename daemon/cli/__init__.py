"""The `structwatch` command line, one module a command.

A command imports what it needs when it runs, so that `--help` does not wait for numba.
"""

import atexit
import gc
import io
import sys
from typing import Annotated

import typer

from structwatch.adapters.errors import InputError
from structwatch.daemon.cli import (
    check,
    demo,
    export,
    fit,
    hook_trial,
    identify,
    init,
    observe,
    operate,
    publish,
    replay,
    run,
    simulate,
    sniff,
    state,
    warm,
)

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(demo.demo)
app.command()(init.init)
app.command()(run.run)
app.command()(replay.replay)
app.command()(fit.fit)
app.command()(publish.publish)
app.command()(sniff.sniff)
app.command()(check.check)
app.command()(warm.warm)
app.command()(identify.identify)
app.command()(simulate.simulate)
app.command()(export.export)
app.add_typer(state.state, name="state")
app.command()(operate.status)
app.command()(operate.alarms)
app.command()(operate.ack)
app.command()(observe.observe)
app.add_typer(operate.baseline, name="baseline")
app.command("test-hook")(hook_trial.try_hooks)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        typer.echo(f"structwatch {version('structwatch')}")
        raise typer.Exit


@app.callback()
def _structwatch(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """An always-on structural health monitor: acceleration in, stiffness and alarms out."""


def main() -> None:
    """Exit with 0 when the work was done, 2 for bad input or usage, and 1 for other failures."""
    # A name that the terminal's code page lacks must not cost the user a finished result.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    # A last search for garbage among numba's objects would take half a second, and free nothing
    # that the system does not.
    atexit.register(gc.freeze)
    try:
        app(prog_name="structwatch")
    except (InputError, OSError) as error:
        typer.echo(f"error: {error}", err=True)
        raise SystemExit(2 if isinstance(error, InputError) else 1) from error
