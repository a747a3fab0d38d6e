"""Telling systemd that the daemon is ready, and still alive (sd_notify(3))."""

import os
import socket
from contextlib import suppress


def notify(state: str) -> None:
    """Does nothing unless a service manager asked to be told."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        # A leading @ stands for the abstract namespace.
        address = f"\0{address[1:]}" if address.startswith("@") else address
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
            manager.setblocking(False)
            manager.sendto(state.encode(), address)


def watchdog_interval_s() -> float | None:
    """How often to send WATCHDOG=1: at half the timeout, as sd_watchdog_enabled(3) advises."""
    microseconds = os.environ.get("WATCHDOG_USEC", "")
    return int(microseconds) / 2e6 if microseconds.isdecimal() else None
