"""Listening sockets, and the failure to reach or open one."""

import errno
import os
import socket


class NetworkError(OSError):
    """A port or a broker is not available. The message is written for the operator."""


def listen(host: str, port: int, *, purpose: str, setting: str) -> socket.socket:
    """Open a TCP port, any free one for 0. A failure names `purpose` and the `setting` to mend."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            cause = "another program is using that port"
        elif error.errno and error.errno in errno.errorcode:
            cause = os.strerror(error.errno).lower()
        else:
            cause = "the host is unknown"
        raise NetworkError(
            f"cannot open {host_and_port(host, port)} for {purpose}: {cause}; change {setting}"
        ) from error


def host_and_port(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
