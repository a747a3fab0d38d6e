"""Assembles a three-span girder bridge with scikit-fem, and writes it out for structwatch.

    python examples/bridge.py FOLDER

The girder is a 90 m by 2 m web in plane stress, cut along its length into ten substructures.
"""

import sys
from pathlib import Path

import numpy as np
import skfem
from scipy.io import mmwrite
from skfem.helpers import dot
from skfem.models.elasticity import linear_elasticity

LENGTH_M, DEPTH_M, WIDTH_M = 90.0, 2.0, 0.5
BEARINGS_M = (0.0, 27.0, 63.0, 90.0)
YOUNG_PA, POISSON = 35e9, 0.2
DENSITY_KG_M3 = 7500.0  # the web carries the deck's mass too
SEGMENTS, MODES = 10, 9
SENSORS_M = (4.5, 11.25, 18.0, 22.5, 33.75, 40.5, 47.25, 56.25, 67.5, 74.25, 78.75, 85.5)
SHAKERS_M = (6.75, 38.25, 81.0)


def assemble():
    """Mass, each segment's stiffness, and the degrees of freedom of the sensors and the shakers."""
    mesh = skfem.MeshQuad.init_tensor(np.linspace(0, LENGTH_M, 101), np.linspace(0, DEPTH_M, 3))
    element = skfem.ElementVector(skfem.ElementQuad2())
    whole = skfem.Basis(mesh, element)
    sideways, upward = whole.split_indices()

    def nearest(dofs, x, y):
        return dofs[np.hypot(whole.doflocs[0, dofs] - x, whole.doflocs[1, dofs] - y).argmin()]

    held = [nearest(sideways, BEARINGS_M[1], 0), *(nearest(upward, x, 0) for x in BEARINGS_M)]
    free = np.setdiff1d(np.arange(whole.N), held)

    def matrix(form, basis):
        return WIDTH_M * form.assemble(basis)[free][:, free]

    def on_deck(places):
        return np.searchsorted(free, [nearest(upward, x, DEPTH_M) for x in places]).tolist()

    shear_modulus = YOUNG_PA / (2 * (1 + POISSON))
    elasticity = linear_elasticity(YOUNG_PA * POISSON / (1 - POISSON**2), shear_modulus)
    segment_of = mesh.p[0, mesh.t].mean(axis=0) // (LENGTH_M / SEGMENTS)
    stiffness = {
        f"segment{i + 1}": matrix(
            elasticity, skfem.Basis(mesh, element, elements=np.flatnonzero(segment_of == i))
        )
        for i in range(SEGMENTS)
    }
    mass = matrix(skfem.BilinearForm(lambda u, v, _: DENSITY_KG_M3 * dot(u, v)), whole)
    return mass, stiffness, on_deck(SENSORS_M), on_deck(SHAKERS_M)


def write(folder):
    mass, stiffness, sensors, shakers = assemble()
    folder.mkdir(parents=True, exist_ok=True)
    for name, matrix in {"mass": mass, **stiffness}.items():
        mmwrite(folder / f"{name}.mtx", matrix, symmetry="symmetric")
    lines = ["[[structure]]", 'name = "bridge"', "sample_rate_hz = 100", ""]
    lines += ["[structure.model]", 'kind = "matrices"', 'mass = "mass.mtx"', f"modes = {MODES}"]
    lines += [f'stiffness.{name} = "{name}.mtx"' for name in stiffness]
    for stem, quantity, dofs in (("shaker", "force", shakers), ("deck", "acceleration", sensors)):
        for number, dof in enumerate(dofs, start=1):
            lines += ["", "[[structure.channel]]", f'name = "{stem}{number}"', f"at = {dof}"]
            lines += [f'quantity = "{quantity}"']
    (folder / "bridge.toml").write_text("\n".join(lines) + "\n", encoding="utf-8")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    write(Path(sys.argv[1]))
