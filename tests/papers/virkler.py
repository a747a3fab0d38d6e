"""Virkler's measured cracks: the cycles to 30 mm, from the first half of a specimen's readings."""

import numpy as np
from scipy.optimize import least_squares

from papers.crack_growth import DATA, read
from structwatch.filters.deterioration import CrackGrowth, Noise, Normal, Prognosis

COLUMNS = ("What", "Target", "Ours")
NOTCH_MM, LIMIT_MM = 9.0, 30.0
# The stress range cannot be told from C. This one makes the intensity 1 at the notch.
STRESS = (np.pi * NOTCH_MM) ** -0.5


def specimens():
    table = read("virkler.csv")
    return [table[table[:, 0] == number, 1:].T * [[1000], [1]] for number in np.unique(table[:, 0])]


def fit(cycles, lengths):
    """lnC and m by least squares, and the variance that is left in the lengths' logarithms."""

    def misfit(parameters):
        e, rate = 1 - parameters[1] / 2, np.exp(parameters[0]) / NOTCH_MM
        return np.log(lengths / NOTCH_MM) - np.log(np.maximum(1 + e * rate * cycles, 1e-9)) / e

    found = least_squares(misfit, [-10.5, 3.0])
    return *found.x, found.fun @ found.fun / (len(cycles) - 2)


def predict(cycles, lengths, others, particles):
    """The 5, 50 and 95% quantiles of the cycles to the limit, given the other specimens' fits."""
    lnC, m, variances = others.T
    law = CrackGrowth(
        a0=NOTCH_MM,
        dS=STRESS,
        lnC=Normal(lnC.mean(), lnC.std(ddof=1)),
        m=Normal(m.mean(), m.std(ddof=1)),
        correlations={("lnC", "m"): np.corrcoef(lnC, m)[0, 1]},
    )
    prognosis = Prognosis(law, Noise(variances.mean() ** 0.5), limit=LIMIT_MM, particles=particles)
    for age, length in zip(cycles, lengths, strict=True):
        prognosis.observe(age, [length])
    return prognosis.remaining_life(0)


def rows(quick):
    if not DATA.exists():
        yield "All", "-", "not run: the records are not in ../shared/data"
        return
    cracks, found = specimens(), []
    fits = np.array([fit(*crack) for crack in cracks])
    for index, (cycles, lengths) in enumerate(cracks):
        if lengths.max() >= LIMIT_MM:
            half, others = len(cycles) // 2, np.delete(fits, index, axis=0)
            truth = np.interp(np.log(LIMIT_MM), np.log(lengths), cycles)
            found.append(
                predict(cycles[:half], lengths[:half], others, 500 if quick else 2000) / truth
            )
    low, median, high = np.transpose(found)
    held = (low <= 1) & (high >= 1)
    yield (
        "The 90% interval holds the truth",
        "80 to 98%",
        f"{held.sum()} of {len(held)}, {held.mean():.0%}",
    )
    yield "Failed before it, after it", "", f"{np.sum(low > 1)}, {np.sum(high < 1)}"
    yield "Its mean width, as a share of the life", "", f"{np.mean(high - low):.1%}"
    yield (
        "The median's error: mean, RMS",
        "",
        f"{np.mean(median - 1):+.1%}, {np.sqrt(np.mean((median - 1) ** 2)):.1%}",
    )
