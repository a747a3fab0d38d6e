"""A replay that leaves a report, histories, or both."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TextIO

from structwatch.adapters.errors import InputError
from structwatch.daemon.config import StructureConfig
from structwatch.daemon.findings import Findings, replay_records
from structwatch.daemon.monitor import Monitor
from structwatch.daemon.report.histories import Histories
from structwatch.daemon.report.page import Report
from structwatch.filters.arrays import Floats
from structwatch.filters.trace import Trace


def refuse_overwriting(inputs: Iterable[Path], outputs: Iterable[Path | None]) -> None:
    taken = {path.resolve() for path in inputs}
    for path in filter(None, outputs):
        if path.resolve() in taken:
            raise InputError(f"{path}: this command already uses that file; write to another")
        taken.add(path.resolve())


def replay_to_files(
    structure: StructureConfig,
    monitor: Monitor,
    records: Iterable[Iterable[Floats]],
    *,
    report_path: Path | None,
    histories_path: Path | None,
) -> Findings:
    if not (report_path or histories_path):
        return replay_records(monitor, records)
    with ExitStack() as files:
        report_file = report_path and files.enter_context(created(report_path))
        histories_file = histories_path and files.enter_context(created(histories_path))
        report = Report(structure, monitor.model)
        histories = histories_file and Histories(histories_file, monitor.model)

        def receive(trace: Trace) -> None:
            if report_file:
                report.add(trace)
            if histories:
                histories.add(trace)

        monitor.trace_to(receive)
        findings = replay_records(monitor, records)
        monitor.interrupt()  # hands over the last, unfinished tick
        if report_file:
            report_file.write(report.html(findings))
    return findings


@contextmanager
def created(path: Path) -> Iterator[TextIO]:
    """A file appears only once it is whole. A pipe or a device is written as it is."""
    is_special = path.exists() and not path.is_file()
    target = path if is_special else path.resolve()
    draft = target if is_special else target.with_name(f"{target.name}.partial")
    try:
        file = draft.open("w", encoding="utf-8", newline="")
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from error
    try:
        with file:
            yield file
        if not is_special:
            draft.replace(target)
    finally:
        if not is_special:
            draft.unlink(missing_ok=True)
