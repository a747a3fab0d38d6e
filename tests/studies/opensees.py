"""The simulator of towers against OpenSeesPy: `make opensees`.

Each building is made again in OpenSees from its storeys' properties alone: a column of 3D
Timoshenko beams on the axis of stiffness, a rigid diaphragm from it to each floor's centre of mass,
and rocking springs at its foot. No matrix, mode or damping ratio of the simulator's is passed on.
Passing softening is not checked, as it is a rule of the simulator's own.
"""

import sys
from typing import NamedTuple

import numpy as np
import openseespy.opensees as ops
from scipy import signal

from witnesses.tower import FINE, Tower, plane

RATE, SECONDS, RADIUS_M, OFFSET = 100, 10, 8.0, 0.4
# Newmark's rule lengthens periods, so OpenSees takes this many steps in one of the simulator's.
SUBSTEPS = 20
ALLOWED_IN_FREQUENCY, ALLOWED_IN_MOTION = 1e-6, 2e-3
_GROUND, _AXIS, _CENTRE = 1, 100, 200


class Case(NamedTuple):
    name: str
    storeys: int
    first_hz: float
    bending: float
    rocking: float
    eccentricity: tuple[float, float]
    weak_storey: int | None = None
    """It has lost 30%. Storeys count from 0."""
    only_shear: bool = False


CASES = [
    Case("3 storeys, mostly shear", 3, 3.5, 0.1, 0.05, (0.2, -0.1)),
    Case("12 storeys, 60% bending", 12, 0.9, 0.6, 0.15, (-0.25, 0.25)),
    Case("7 storeys, the third weak", 7, 1.5, 0.3, 0.1, (0.15, 0.2), 2),
    Case("the same, weak only in shear", 7, 1.5, 0.3, 0.1, (0.15, 0.2), 2, only_shear=True),
]


def design(case, random):
    n = case.storeys
    mass, heights = 5e5 * random.uniform(0.9, 1.1, n), np.append(4.2, np.full(n - 1, 3.3))
    profile = np.linspace(1, 0.6, n) * random.uniform(0.9, 1.1, n)
    x = plane(mass, heights, profile, case.first_hz, case.bending, case.rocking)
    y = plane(mass, heights, profile, 1.15 * case.first_hz, 0.25, case.rocking)
    torsion = plane(mass, heights, profile, 1.4 * case.first_hz, 0, 0).shear / heights
    return Tower(mass, heights, x, y, torsion, np.array(case.eccentricity), 0.02, RATE)


def build(tower, factors, bending_factors):
    """Z is up. A beam's local z is the global x, so its Iy and Avz resist sway along x."""
    ops.wipe()
    ops.model("basic", "-ndm", 3, "-ndf", 6)
    axis = (RADIUS_M * tower.eccentricity).tolist()
    for node in (_GROUND, _AXIS):
        ops.node(node, *axis, 0.0)
    ops.fix(_GROUND, 1, 1, 1, 1, 1, 1)
    ops.fix(_AXIS, 1, 1, 1, 0, 0, 1)
    ops.uniaxialMaterial("Elastic", 1, tower.y.rocking)
    ops.uniaxialMaterial("Elastic", 2, tower.x.rocking)
    ops.element("zeroLength", _AXIS, _GROUND, _AXIS, "-mat", 1, 2, "-dir", 4, 5)
    ops.geomTransf("Linear", 1, 1.0, 0.0, 0.0)
    for i, (mass, level) in enumerate(zip(tower.mass, np.cumsum(tower.heights), strict=True)):
        top, centre = _AXIS + i + 1, _CENTRE + i + 1
        ops.node(top, *axis, level)
        ops.node(centre, 0.0, 0.0, level, "-mass", mass, mass, 0.0, 0.0, 0.0, mass * RADIUS_M**2)
        ops.fix(centre, 0, 0, 1, 1, 1, 0)
        ops.rigidDiaphragm(3, centre, top)
        # With E = G = 1 the section's properties are the rigidities. No mass moves vertically.
        GJ = tower.torsion[i] * RADIUS_M**2 * tower.heights[i] * factors[i]
        EIy, EIz = (each.bending[i] * bending_factors[i] for each in (tower.x, tower.y))
        GAy, GAz = (each.shear[i] * factors[i] for each in (tower.y, tower.x))
        section = 1.0, 1.0, 1e12, GJ, EIy, EIz, GAy, GAz
        ops.element("ElasticTimoshenkoBeam", top, top - 1, top, *section, 1)
    ops.constraints("Transformation")
    ops.numberer("Plain")
    ops.system("FullGeneral")


def circular_frequencies(tower):
    return np.sqrt(ops.eigen("-fullGenLapack", 3 * tower.storeys))


def shake(tower, omega, ground):
    """Absolute accelerations [fine step, sensor]: each floor's along x, then y at its centre."""
    ops.modalDamping(*np.minimum(tower.damping_ratio * (omega / omega[0]) ** 0.2, 0.2).tolist())
    step_s = 1 / (RATE * FINE)
    for direction, motion in enumerate(ground.T, start=1):
        ops.timeSeries("Path", direction, "-dt", step_s, "-values", 0.0, *motion.tolist(), 0.0)
        ops.pattern("UniformExcitation", direction, direction, "-accel", direction)
    ops.algorithm("Linear", "-factorOnce")
    ops.integrator("Newmark", 0.5, 0.25)
    ops.analysis("Transient")
    rows = []
    for ground_x, ground_y in ground:
        assert ops.analyze(SUBSTEPS, step_s / SUBSTEPS) == 0
        floors = np.array([ops.nodeAccel(_CENTRE + i + 1) for i in range(tower.storeys)])
        along_x = ground_x + floors[:, 0] - OFFSET * RADIUS_M * floors[:, 5]
        rows.append([*along_x, *(ground_y + floors[:, 1])])
    return np.array(rows)


def as_logged(motion):
    """The simulator's logger has this anti-alias filter."""
    low_pass = signal.butter(8, 0.42 * RATE, fs=RATE * FINE, output="sos")
    return signal.sosfilt(low_pass, motion, axis=0)[FINE - 1 :: FINE]


def compare(case):
    """The largest relative differences: of any frequency, and in RMS of any sensor's record."""
    random, n = np.random.default_rng(0), case.storeys
    tower = design(case, random)
    factors = np.where(np.arange(n) == case.weak_storey, 0.7, 1.0)
    bending_factors = np.ones(n) if case.only_shear else factors
    band = signal.butter(2, [0.2, 25], "bandpass", fs=RATE * FINE, output="sos")
    ground = signal.sosfilt(band, random.standard_normal((SECONDS * RATE * FINE, 2)), axis=0)

    build(tower, factors, bending_factors)
    omega = circular_frequencies(tower)
    theirs = as_logged(shake(tower, omega, ground))

    sensors = np.vstack([tower.sensors(range(1, n + 1), OFFSET), np.eye(n, 3 * n, k=n)])
    loads = np.zeros((len(ground), 3 * n))
    ours = tower.respond(ground, loads, sensors, factors, bending_factors)[:, 1:]
    in_frequency = np.abs(tower.modes(factors, bending_factors)[0] / omega - 1)
    in_motion = np.linalg.norm(ours - theirs, axis=0) / np.linalg.norm(theirs, axis=0)
    return omega[0] / (2 * np.pi), in_frequency.max(), in_motion.max()


def main():
    print(f"OpenSees {ops.version()}; {SECONDS} s of ground motion along x and y")
    print("| Building | First mode, Hz | Worst frequency | Worst record, RMS |\n|---|---|---|---|")
    agrees = True
    for case in CASES:
        first_hz, in_frequency, in_motion = compare(case)
        print(f"| {case.name} | {first_hz:.4f} | {in_frequency:.1e} | {in_motion:.3%} |")
        agrees &= in_frequency < ALLOWED_IN_FREQUENCY and in_motion < ALLOWED_IN_MOTION
    if not agrees:
        sys.exit("the simulator and OpenSees disagree")


if __name__ == "__main__":
    main()
