"""The UKF beside FilterPy, dynamax and dgemm: the same equations, one core, float64, one run."""

from harness import confine_to_one_core, median_seconds, processor

confine_to_one_core()

import sys  # noqa: E402
from collections.abc import Callable  # noqa: E402
from importlib.metadata import version  # noqa: E402

import numba  # noqa: E402
import numpy as np  # noqa: E402
from peers import with_dynamax, with_filterpy  # noqa: E402
from ukf_case import Case  # noqa: E402

from structwatch.filters.arrays import Floats  # noqa: E402
from structwatch.filters.lowlevel.simd import LANES  # noqa: E402

ROUNDS, AGREEMENT = 15, 1e-4
DGEMM_SIZE = 1000
# The runs are short, so that they see the machine under the same load.
SAMPLES_TIMES_STOREYS, FILTERPY_SAMPLES = 10_000, 10


def compare(storeys: int) -> bool:
    samples = max(SAMPLES_TIMES_STOREYS // storeys, 1000)
    case = Case(storeys, samples)
    filterpy = f"FilterPy {version('filterpy')}"
    runs: dict[str, Callable[[], Floats]] = {
        "structwatch": lambda: case.structwatch(samples),
        f"dynamax {version('dynamax')}": with_dynamax(
            case, round(SAMPLES_TIMES_STOREYS / storeys**1.5)
        ),
        filterpy: with_filterpy(case, FILTERPY_SAMPLES, case.equations(np)),
        f"{filterpy}, model in numba": with_filterpy(
            case, 5 * FILTERPY_SAMPLES, case.equations(np, numba.njit)
        ),
    }
    results = {name: run() for name, run in runs.items()}
    A, B, C = np.random.default_rng(0).random((3, DGEMM_SIZE, DGEMM_SIZE))
    seconds = median_seconds({"dgemm": lambda: np.matmul(A, B, out=C), **runs}, ROUNDS)
    ours = seconds["structwatch"] / samples
    print(f"\nUKF, {storeys} storeys, {len(case.mean)} unknowns, {case.substeps} substeps")
    print(f"{'':32}{'us a sample':>12}{'times ours':>12}{'stiffness differs by':>22}")
    agreed = True
    for name, stiffness in results.items():
        each = seconds[name] / len(stiffness)
        difference = np.abs(stiffness / results["structwatch"][: len(stiffness)] - 1).max()
        agreed &= bool(difference < AGREEMENT)
        print(f"{name:32}{each * 1e6:12.1f}{each / ours:12.1f}{difference:22.0e}")
    rate, peak = case.flops() / ours, 2 * DGEMM_SIZE**3 / seconds["dgemm"]
    print(f"{rate / 1e9:.1f} Gflop/s, which is {rate / peak:.0%} of dgemm's {peak / 1e9:.1f}")
    return agreed


if __name__ == "__main__":
    print(f"One core of: {processor()}, {LANES} lanes; median of {ROUNDS} interleaved rounds")
    if not all([compare(int(storeys)) for storeys in sys.argv[1:] or [1, 5, 30]]):  # noqa: C419
        sys.exit("The filters disagree, so the times compare nothing.")
