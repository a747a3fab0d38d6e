"""`structwatch check`."""

import typer

from structwatch.daemon.cli.common import ConfigArgument

# A logger's anti-alias filter usually starts to cut at 80% of the Nyquist frequency.
_USABLE_SHARE_OF_RATE = 0.4


def check(config: ConfigArgument) -> None:
    """Validate a configuration and print each model's frequencies."""
    from structwatch.daemon.config import load_config

    structures = load_config(config).structures

    from structwatch.daemon.monitor import Monitor

    for structure, model in [(structure, Monitor(structure).model) for structure in structures]:
        typer.echo(
            f"{structure.name}: {len(structure.channels)} channels "
            f"at {structure.sample_rate_hz:g} Hz on {structure.topic}"
        )
        usable_hz = _USABLE_SHARE_OF_RATE * structure.sample_rate_hz
        for mode, (frequency_hz, damping) in enumerate(zip(*model.modes(), strict=True), start=1):
            typer.echo(f"  mode {mode}: {frequency_hz:.4g} Hz, {damping:.1%} damping")
            if frequency_hz > usable_hz:
                typer.echo(
                    f"warning: {structure.name}: mode {mode} is above the usable band, which ends "
                    f"at {usable_hz:g} Hz; check mass (kg) and stiffness (N/m), "
                    f"or sample faster than {frequency_hz / _USABLE_SHARE_OF_RATE:.0f} Hz",
                    err=True,
                )
    typer.echo(f"{config} is valid")
