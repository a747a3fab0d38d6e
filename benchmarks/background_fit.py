"""Stream in real time, on one processor, before and during the background fit of an event."""

import argparse
import os
import time

import numpy as np
from rig import FIRST_T, RATE_HZ, Rig, open_rig, packet, verdict

from structwatch.filters import simulate

PACKET = 25
CALM_S, SHAKING_S, RECORD_S = 30, 20, 1200
# The status page calls a structure behind only at 30 s.
MOST_DELAY_S = 1.0


class Logger:
    def __init__(self, rig: Rig) -> None:
        self.sent = 0
        self._rig = rig
        model, random = rig.structure.build_model(), np.random.default_rng(0)
        ground = 0.05 * random.standard_normal((RECORD_S * RATE_HZ, 1))
        ground[2 * CALM_S * RATE_HZ :][: SHAKING_S * RATE_HZ] *= 30
        self._record = simulate(model, RATE_HZ, RECORD_S, inputs=ground, noise=0.0)
        self._record += 0.002 * random.standard_normal(self._record.shape)

    def send(self, length: int) -> None:
        channels = self._record[self.sent : self.sent + length].T
        names = self._rig.structure.channel_names
        self._rig.publish(packet(self.sent, dict(zip(names, channels, strict=True))))
        self.sent += length

    def delay_of_a_packet(self) -> float:
        """From its publishing until the metrics show it processed. Takes a packet's time."""
        began = time.monotonic()
        self.send(PACKET)
        last = FIRST_T + (self.sent - 1.5) / RATE_HZ
        while self._rig.metrics().get("last_sample_timestamp_seconds", 0) < last:
            time.sleep(0.01)
        delay = time.monotonic() - began
        time.sleep(max(0.0, PACKET / RATE_HZ - delay))
        return delay


def describe(delays: list[float]) -> str:
    median, worst = 1000 * np.quantile(delays, [0.5, 1])
    return f"{len(delays)} packets are processed in {median:.0f} ms, at worst {worst:.0f} ms"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", default="smc")
    parser.add_argument("--storeys", type=int, default=2)
    options = parser.parse_args()
    # The daemon and its fit inherit this, so a second processor cannot hide their contest.
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    with open_rig(options.storeys, settings=f'fit_events = "{options.method}"') as rig:

        def logged(words: str) -> bool:
            return words in rig.daemon.log_path.read_text()

        logger = Logger(rig)
        logger.send(CALM_S * RATE_HZ)
        rig.wait_for_sample(logger.sent)
        before = [logger.delay_of_a_packet() for _ in range(40)]
        logger.send((2 * CALM_S + SHAKING_S) * RATE_HZ)
        rig.wait_for_sample(logger.sent)
        began, during = time.monotonic(), []
        while not (logged("event fitted") or logged("event fit failed")):
            during.append(logger.delay_of_a_packet())
        fit_s, fitted = time.monotonic() - began, logged("event fitted")
        processed = rig.metrics()["samples_processed_total"]
    print("before the event,", describe(before))
    verdict(
        {
            f"the event is fitted in {fit_s:.0f} s": fitted,
            f"meanwhile {describe(during)}": max(during) < MOST_DELAY_S,
            f"{processed:.0f} of {logger.sent} samples used": processed == logger.sent,
        }
    )


if __name__ == "__main__":
    main()
