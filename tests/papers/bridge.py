"""A reduced bridge of 2,005 degrees of freedom, against records of the full model."""

import runpy
import time
from pathlib import Path

import numpy as np
from scipy.signal import butter, sosfilt

from structwatch.filters import Matrices, Sensor, Tracker
from witnesses.newmark import newmark

COLUMNS = ("What", "Target", "Ours")
EXAMPLE = Path(__file__).resolve().parents[2] / "examples" / "bridge.py"
RATE_HZ, STEPS = 100, 5
HEALTHY_S, DAMAGED_S = 100, 20
BAND_HZ, FORCE_N, NOISE = 12.0, 2e4, 0.05
RAYLEIGH = 0.3, 1e-3


class Bridge:
    """The true one, whose segments are up to 5% off the drawings."""

    def __init__(self, seed):
        example = runpy.run_path(str(EXAMPLE))
        self.mass, self.stiffness, self.sensors, self.shakers = example["assemble"]()
        self.modes, self.random = example["MODES"], np.random.default_rng(seed)
        self.factors = dict(zip(self.stiffness, self.random.uniform(0.95, 1.05, 10), strict=True))
        white = self.random.standard_normal(((HEALTHY_S + DAMAGED_S) * RATE_HZ * STEPS, 3))
        forces = sosfilt(butter(6, BAND_HZ, fs=RATE_HZ * STEPS, output="sos"), white, axis=0)
        self.forces = np.split(FORCE_N * forces / forces.std(), [HEALTHY_S * RATE_HZ * STEPS])

    def model(self, shakers=True):
        channels = [Sensor(f"shaker{dof}", dof, "force") for dof in self.shakers if shakers]
        channels += [Sensor(f"deck{dof}", dof) for dof in self.sensors]
        return Matrices(self.mass, self.stiffness, channels=channels, modes=self.modes)

    def record(self, damaged=None, start=None):
        parts = {name: self.factors[name] * K for name, K in self.stiffness.items()}
        K = sum(parts.values())
        C = RAYLEIGH[0] * self.mass + RAYLEIGH[1] * K
        K = K - 0.2 * parts[damaged] if damaged else K
        forces, unit = self.forces[start is not None], np.eye(K.shape[0])
        loads, readings = unit[:, self.shakers], unit[self.sensors]
        read, end = newmark(self.mass, C, K, loads, forces, 1 / RATE_HZ / STEPS, readings, start)
        clean = np.hstack([forces, read[:, 2]])[STEPS - 1 :: STEPS]
        return clean + NOISE * clean.std(axis=0) * self.random.standard_normal(clean.shape), end


def timed(tracker, samples):
    """The alarms, and the seconds of CPU."""
    began = time.process_time()
    alarms = tracker.process(samples)
    return alarms, time.process_time() - began


def rows(quick):
    bridge = Bridge(seed=1)
    model, (healthy, motion) = bridge.model(), bridge.record()
    errors = model.reduction_errors().values()
    yield "Worst error of the reduction in frequency", "", f"{max(e.frequency for e in errors):.2%}"
    tracker = Tracker(model, RATE_HZ)
    tracker.warm_up()
    alarms, healthy_cpu_s = timed(tracker, healthy)
    saved, found = tracker.save(), tracker.status().parameters
    off = max(abs(found[name].mean / factor - 1) for name, factor in bridge.factors.items())
    yield (
        "Healthy",
        "no alarm, 10x real time",
        f"{len(alarms)} alarms, {HEALTHY_S / healthy_cpu_s:.0f}x, factors within {off:.1%}",
    )
    for name in ["segment5"] if quick else bridge.stiffness:
        tracker.restore(saved)
        alarms, cpu_s = timed(tracker, bridge.record(name, motion)[0])
        speed = (HEALTHY_S + DAMAGED_S) / (healthy_cpu_s + cpu_s)
        told = [f"{a.kind} at {a.location} after {a.start_s - HEALTHY_S:.1f} s" for a in alarms]
        loss = tracker.status().losses[name].share
        speeds = f"{speed:.0f}x in all, {DAMAGED_S / cpu_s:.0f}x after the loss"
        yield (
            f"20% lost in {name}",
            "placed, 10x",
            f"{', '.join(told) or 'no alarm'}; {loss:.1%}; {speeds}",
        )
