"""Print the table in docs/validation.md. Arguments choose among the studies; the default is all."""

import itertools
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from studies import ambient, damage, faults, measured, week

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"
# The defaults were chosen on seeds below 1000.
SEEDS = range(1000, 1100)


def in_time(delays, limit_s):
    delays = np.array(list(delays))
    return f"{np.sum(delays <= limit_s)} of {len(delays)}; median {np.median(delays):.1f} s"


def records(_pool):
    def told(event):
        hz = ", ".join(f"{frequency:.2f}" for frequency in event[0])
        return f"{hz} Hz; {', '.join(sorted(event[1])) or 'no alarm'}"

    healthy, slowed = measured.shake_table(DATA)
    yield "Shake table", told(healthy)
    yield "Then a copy 10% slower", told(slowed)
    *small, large = measured.painter_street(DATA)
    for number, event in enumerate(small, start=1):
        yield f"Painter Street, small event {number}", told(event)
    yield "Then the event of 2022-12-20", told(large)


def losses(pool):
    yield "20% loss placed within 3 s", in_time(pool.map(damage.large_loss, SEEDS), 3)
    yield "5% loss placed within 30 s", in_time(pool.map(damage.small_loss, SEEDS), 30)
    yield "Cubic spring placed within 15 s", in_time(pool.map(damage.cubic_spring, SEEDS), 15)


def intervals(pool):
    runs = [np.abs(errors) for errors in pool.map(damage.errors_in_stds, SEEDS)]
    errors = np.concatenate(runs)
    whole = sum(np.all(run < 1.96) for run in runs)
    yield "95% intervals that cover the truth", f"{np.mean(errors < 1.96):.1%} of {len(errors)}"
    yield "Runs in which every storey's does", f"{whole} of {len(runs)}"
    yield "Their width over the width needed", f"{1.96 / np.quantile(errors, 0.95):.1f}"


def sensors(pool):
    for fault in faults.FAULTS:
        cases = itertools.product([fault], (False, True), SEEDS[:10])
        delays, cleared = zip(
            *pool.map(faults.sensor_fault, *zip(*cases, strict=True)), strict=True
        )
        yield f"Sensor {fault}, named within 10 s", f"{in_time(delays, 10)}; {sum(cleared)} cleared"


def unmeasured(pool):
    for load in ambient.LOADS:
        runs = list(pool.map(ambient.loss, itertools.repeat(load), SEEDS[:10]))
        errors, delays = zip(*runs, strict=True)
        within = f"{np.sum(np.array(errors) < 0.05)} of {len(runs)}; worst {max(errors):.1%}"
        yield f"No input, {load}: every stiffness within 5%", within
        yield f"No input, {load}: 20% loss placed within 60 s", in_time(delays, 60)
        alarms = pool.map(ambient.tenfold, itertools.repeat(load), SEEDS[:4])
        yield f"No input, {load}: alarms as the load changes tenfold", sum(map(len, alarms))
    hz = ", ".join(f"{each:.2f}" for each in ambient.shake_table(DATA)[0])
    yield "Shake table without its ground channel", f"{hz} Hz"
    yield "DROPBEAR, up and down", ", ".join(f"{hz:.1f}" for hz in ambient.dropbear(DATA)) + " Hz"


def healthy_week(_pool):
    alarms, night_drift = week.healthy_days(DATA, SEEDS[0], days=7)
    kinds = ", ".join(f"{alarm.kind} at {alarm.start_s:.0f} s" for alarm in alarms)
    yield "Seven healthy days", kinds or "no alarm"
    yield "Largest move of a stiffness over a still night", f"{night_drift:.2%}"


if __name__ == "__main__":
    studies = {
        each.__name__: each
        for each in (records, losses, intervals, sensors, unmeasured, healthy_week)
    }
    if unknown := set(sys.argv[1:]) - set(studies):
        sys.exit(f"There is no study {unknown.pop()}. Choose among: {', '.join(studies)}")
    print("| Study | Result |\n|---|---|")
    with ProcessPoolExecutor() as pool:
        for name in sys.argv[1:] or studies:
            for study, result in studies[name](pool):
                print(f"| {study} | {result} |", flush=True)
