"""How a long-running command ends: promptly, with status 0, on SIGTERM or SIGINT."""

import asyncio
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Coroutine, Iterator
from contextlib import contextmanager, suppress

_STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT)
_THREAD_GRACE_S = 1.0

_early_hangup = threading.Event()


def exit_on_signals() -> None:
    """For the time before the event loop runs, when there is nothing to close."""
    for number in _STOP_SIGNALS:
        signal.signal(number, lambda *_: os._exit(0))


def defer_hangups() -> None:
    """Keep a SIGHUP that comes before the daemon can reload, and that would otherwise end it."""
    signal.signal(signal.SIGHUP, lambda *_: _early_hangup.set())


@contextmanager
def on_hangup(action: Callable[[], None]) -> Iterator[None]:
    loop = asyncio.get_running_loop()
    loop.add_signal_handler(signal.SIGHUP, action)
    if _early_hangup.is_set():
        loop.call_soon(action)
    try:
        yield
    finally:
        loop.remove_signal_handler(signal.SIGHUP)
        defer_hangups()


def run_until_stopped(main: Coroutine[None, None, None]) -> None:
    """Run `main` to its end, or until a signal cancels it and it has closed what it opened."""

    async def supervise() -> None:
        task = asyncio.create_task(main)

        def stop() -> None:
            if not task.cancelling():
                task.cancel()

        for number in _STOP_SIGNALS:
            asyncio.get_running_loop().add_signal_handler(number, stop)
        with suppress(asyncio.CancelledError):
            await task

    try:
        asyncio.run(supervise())
    except ExceptionGroup as group:
        # Task groups wrap a failure, and the command line explains only a bare one.
        failure: Exception = group
        while isinstance(failure, ExceptionGroup) and len(failure.exceptions) == 1:
            failure = failure.exceptions[0]
        raise failure from failure.__cause__
    exit_on_signals()
    _leave_busy_threads()


def _leave_busy_threads() -> None:
    """A compiling thread cannot be stopped, and Python would wait for it at exit.

    Leaving it is safe, since numba writes each cache file under another name and then renames it.
    """
    deadline = time.monotonic() + _THREAD_GRACE_S
    for thread in threading.enumerate():
        if thread is not threading.current_thread() and not thread.daemon:
            thread.join(max(0.0, deadline - time.monotonic()))
            if thread.is_alive():
                sys.stdout.flush()
                sys.stderr.flush()
                os._exit(0)
