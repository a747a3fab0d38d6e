"""Stream many samples through a small store, watching memory and disk. Then time two backlogs."""

import argparse
import signal
import time
from contextlib import suppress

import numpy as np
from rig import RATE_HZ, Rig, open_rig, packet, verdict

from structwatch.filters import simulate

LARGE_PACKET, USUAL_PACKET = 10_000, 25
PACKETS_AHEAD = 10
MOST_MEMORY_MB, MOST_GROWTH_MB = 400, 10
# For a backlog ten times as long. Quadratic work would take a hundred times.
MOST_DRAIN_RATIO = 15


class Logger:
    """Plays one simulated record over and over, under stamps that carry on."""

    def __init__(self, rig: Rig) -> None:
        self.sent = 0
        self._rig = rig
        self._record = simulate(rig.structure.build_model(), RATE_HZ, 1000)

    def send(self, packets: int, length: int) -> None:
        payloads = []
        for _ in range(packets):
            rows = self._record.take(range(self.sent, self.sent + length), axis=0, mode="wrap")
            names = self._rig.structure.channel_names
            payloads.append(packet(self.sent, dict(zip(names, rows.T, strict=True))))
            self.sent += length
        self._rig.publish(*payloads)


def folder_mb(rig: Rig) -> float:
    size = 0
    for path in rig.config.storage.directory.iterdir():
        with suppress(FileNotFoundError):
            size += path.stat().st_size
    return size / 1e6


def drain(rig: Rig, logger: Logger, packets: int) -> tuple[float, float]:
    """Wall and processor seconds to work off what came while the daemon was frozen."""
    cpu_before = rig.metrics()["process_cpu_seconds_total"]
    rig.daemon.running.send_signal(signal.SIGSTOP)
    logger.send(packets, USUAL_PACKET)
    began = time.monotonic()
    rig.daemon.running.send_signal(signal.SIGCONT)
    rig.wait_for_sample(logger.sent)
    return time.monotonic() - began, rig.metrics()["process_cpu_seconds_total"] - cpu_before


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=30_000_000)
    parser.add_argument("--max-size-mb", type=int, default=64)
    parser.add_argument("--backlog", type=int, default=2400, help="packets; 0 times none")
    options = parser.parse_args()
    memory_mb, disk_mb, checks = [], [], {}
    with open_rig(storeys=1, max_size_mb=options.max_size_mb) as rig:
        logger, began = Logger(rig), time.monotonic()
        while logger.sent < options.samples:
            before = logger.sent
            logger.send(PACKETS_AHEAD, LARGE_PACKET)
            rig.wait_for_sample(before or 1)
            memory_mb.append(rig.metrics()["process_resident_memory_bytes"] / 1e6)
            disk_mb.append(folder_mb(rig))
        rig.wait_for_sample(logger.sent)
        print(f"{logger.sent} samples in {time.monotonic() - began:.0f} s", flush=True)
        if options.backlog:
            usual, tenfold = (drain(rig, logger, n * options.backlog) for n in (1, 10))
            claim = (
                f"{options.backlog} packets drain in {usual[0]:.1f} s ({usual[1]:.1f} s of CPU), "
                f"ten times as many in {tenfold[0]:.1f} s ({tenfold[1]:.1f} s)"
            )
            checks[claim] = tenfold[1] < MOST_DRAIN_RATIO * usual[1]
        processed = rig.metrics()["samples_processed_total"]

    _warm_up, early, *_, late = map(np.median, np.array_split(memory_mb, 5))
    verdict(
        {
            f"{processed:.0f} of {logger.sent} samples used": processed == logger.sent,
            f"memory peaks at {max(memory_mb):.0f} MB": max(memory_mb) < MOST_MEMORY_MB,
            f"it is {early:.1f} MB in the second fifth and {late:.1f} MB in the last": (
                late - early < MOST_GROWTH_MB
            ),
            f"the folder peaks at {max(disk_mb):.1f} MB of {options.max_size_mb}": (
                max(disk_mb) <= options.max_size_mb
            ),
            **checks,
        }
    )


if __name__ == "__main__":
    main()
