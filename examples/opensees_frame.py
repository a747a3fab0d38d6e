"""Exports a three-storey OpenSeesPy frame for structwatch, with each storey as a substructure.

python examples/opensees_frame.py FOLDER
"""

import sys
from pathlib import Path

import numpy as np
import openseespy.opensees as ops
from scipy.io import mmwrite
from scipy.sparse import coo_array

STOREYS = (1, 2, 3)


def build(doubled=None):
    """Your own model goes here. It must be able to double the stiffness of one substructure."""
    ops.wipe()
    ops.model("basic", "-ndm", 2, "-ndf", 3)
    ops.geomTransf("Linear", 1)
    for side in (0, 1):
        ops.node(side, 6.0 * side, 0.0)
        ops.fix(side, 1, 1, 1)
    for storey in STOREYS:
        left, right = 10 * storey, 10 * storey + 1
        for node in (left, right):
            ops.node(node, 6.0 * (node - left), 3.0 * storey, "-mass", 2e4, 0.0, 0.0)
        young = 30e9 * (2 if storey == doubled else 1)
        for tag, ends in enumerate([(left - 10, left), (right - 10, right), (left, right)], left):
            ops.element("elasticBeamColumn", tag, *ends, 0.16, young, 2.1e-3, 1)


def matrix(m, c, k):
    """m M + c C + k K, without the supported degrees of freedom."""
    ops.constraints("Plain")
    ops.numberer("Plain")
    ops.system("FullGeneral")
    ops.algorithm("Linear", "-factorOnce")
    ops.integrator("GimmeMCK", m, c, k)
    ops.analysis("Transient")
    ops.analyze(1, 0.0)
    return np.reshape(ops.printA("-ret"), (ops.systemSize(), -1))


def export(folder):
    def of(doubled, *weights):
        build(doubled)
        return matrix(*weights)

    folder.mkdir(parents=True, exist_ok=True)
    whole = of(None, 0.0, 0.0, 1.0)
    for storey in STOREYS:
        mmwrite(folder / f"level{storey}.mtx", coo_array(of(storey, 0.0, 0.0, 1.0) - whole))
    mmwrite(folder / "mass.mtx", coo_array(of(None, 1.0, 0.0, 0.0)))
    sideways = {node: ops.nodeDOFs(node)[0] for node in ops.getNodeTags()}
    mmwrite(folder / "ground.mtx", np.isin(range(len(whole)), [*sideways.values()])[:, None] * 1.0)
    print("at, by node:", {node: dof for node, dof in sideways.items() if dof >= 0})
    build()
    print("frequencies, Hz:", np.sqrt(ops.eigen("-fullGenLapack", 3)) / (2 * np.pi))


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    export(Path(sys.argv[1]))
