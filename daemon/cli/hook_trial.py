"""`structwatch test-hook`."""

import secrets
import time
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

import typer

from structwatch.adapters.errors import InputError, suggest
from structwatch.daemon.cli.common import ConfigArgument

if TYPE_CHECKING:
    from structwatch.daemon.config import Config


def try_hooks(
    config: ConfigArgument,
    hook: Annotated[str | None, typer.Option(metavar="NAME", help="Only this hook.")] = None,
) -> None:
    """Send a test alarm, firing and then resolved, through each hook."""
    import asyncio

    from structwatch.daemon.config import load_config

    settings = load_config(config)
    names = list(settings.hooks_by_name)
    if not names:
        raise InputError(f"{config}: has no [[hook]] table")
    if hook is not None and hook not in names:
        raise InputError(f'--hook: none is named "{hook}"; {suggest(hook, names)}')

    async def try_all() -> list[bool]:
        return await asyncio.gather(*(_try(settings, name) for name in ([hook] if hook else names)))

    if not all(asyncio.run(try_all())):
        raise typer.Exit(1)


async def _try(config: "Config", name: str) -> bool:
    from structwatch.adapters.hooks.notice import Notice
    from structwatch.daemon.alerting.delivery import build_hook, failure_of

    settings = config.hooks_by_name[name]
    hook = build_hook(settings, config.mqtt.address())
    now = time.time()
    message = "This is a test of the hook. It says nothing about any structure."
    firing = Notice(f"test-{secrets.token_hex(6)}", "firing", "", "test", "", message, now)
    for notice in (firing, replace(firing, status="resolved", ends_at=now)):
        if failure := await failure_of(hook.deliver(notice), settings.timeout_s):
            typer.echo(f"{name}: FAILED: {failure}")
            return False
    typer.echo(f"{name}: delivered")
    return True
