"""A program run for each change, with the JSON on its standard input."""

import asyncio
import os
import signal
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from subprocess import DEVNULL, PIPE

from structwatch.adapters.hooks.contract import DeliveryError, Hook
from structwatch.adapters.hooks.notice import Notice


class CommandHook(Hook):
    def __init__(self, command: Sequence[str], folder: Path) -> None:
        self._command = command
        self._folder = folder

    async def deliver(self, notice: Notice) -> None:
        try:
            # Its output could hold secrets, and would break the log's JSON lines.
            process = await asyncio.create_subprocess_exec(
                *self._command,
                cwd=self._folder,
                stdin=PIPE,
                stdout=DEVNULL,
                stderr=DEVNULL,
                start_new_session=True,
            )
        except OSError as error:
            raise DeliveryError(f"cannot run {self._command[0]}: {error.strerror}") from None
        try:
            await process.communicate(notice.to_json() + b"\n")
        finally:
            if process.returncode is None:
                # The whole group, or a script's hung children would pile up with each retry.
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
                await process.wait()
        if process.returncode:
            raise DeliveryError(f"{self._command[0]} ended with status {process.returncode}")
