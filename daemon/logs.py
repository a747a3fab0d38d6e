"""Logs on standard error, as JSON lines or for a terminal."""

import logging
import sys
import time
from collections.abc import Hashable
from typing import Literal

import structlog
from structlog.typing import Processor


def configure_logs(log_format: Literal["json", "terminal"], level: int = logging.INFO) -> None:
    """Send our events, and the libraries' errors and warnings, through one renderer."""
    rendering: list[Processor]
    if log_format == "json":
        rendering = [structlog.processors.format_exc_info, structlog.processors.JSONRenderer()]
    else:
        rendering = [
            structlog.dev.ConsoleRenderer(
                colors=sys.stderr.isatty(), exception_formatter=structlog.dev.plain_traceback
            )
        ]
    stamping: list[Processor] = [
        structlog.stdlib.add_log_level,
        structlog.processors.TimeStamper(fmt="iso"),
    ]
    structlog.configure(
        processors=[*stamping, structlog.stdlib.ProcessorFormatter.wrap_for_formatter],
        logger_factory=lambda *_: logging.getLogger("structwatch"),
        wrapper_class=structlog.make_filtering_bound_logger(level),
    )
    handler = logging.StreamHandler()
    handler.setFormatter(
        structlog.stdlib.ProcessorFormatter(
            foreign_pre_chain=stamping,
            processors=[structlog.stdlib.ProcessorFormatter.remove_processors_meta, *rendering],
        )
    )
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
    logging.getLogger("structwatch").setLevel(level)
    # These report every failed or dropped connection, which would flood the log.
    for library in ("amqtt", "mqtt", "transitions"):
        logging.getLogger(library).setLevel(logging.CRITICAL)


class Throttle:
    """Lets one log line of each kind through per interval, so a flood cannot fill the disk."""

    def __init__(self, interval_s: float = 60.0) -> None:
        self._interval_s = interval_s
        self._next_allowed: dict[Hashable, float] = {}

    def allows(self, kind: Hashable) -> bool:
        now = time.monotonic()
        if now < self._next_allowed.get(kind, now):
            return False
        self._next_allowed[kind] = now + self._interval_s
        return True
