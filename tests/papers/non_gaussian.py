"""Olivier 2017, sections 3.3 and 3.4: errors in the standard deviations of a large particle filter.

Each figure is a mean over time, and then the median over the records.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import log_ndtr
from scipy.stats import skewnorm

from structwatch.filters import Equations, Filter, Gaussian, Mixture, Output, Prior, Variable
from witnesses.bootstrap import bootstrap_filter

OUTLIER_SHARE, OUTLIER_SIZE = 0.1, 5.0
OUTLIER_VARIANCE = 1 - OUTLIER_SHARE + OUTLIER_SHARE * OUTLIER_SIZE**2
OUTLIER_KURTOSIS = 3 * (1 - OUTLIER_SHARE + OUTLIER_SHARE * OUTLIER_SIZE**4) / OUTLIER_VARIANCE**2


class Case(NamedTuple):
    model: Equations
    record: np.ndarray
    state: str
    mean: np.ndarray
    std: np.ndarray
    """Of that state, by the particle filter."""

    def errors(self, recipe):
        """Of the mean, and of the standard deviation."""
        found = Filter(self.model, 1, estimator=recipe).run(self.record)
        gaps = found.mean[self.state] - self.mean, found.std[self.state] - self.std
        return np.mean(np.abs(gaps) / self.std, axis=1)


def outliers(seed, particles):
    """Eq. 3.7 on a Duffing oscillator whose three parameters are unknown."""
    random, dt, noise = np.random.default_rng(seed), 0.05, 0.1
    ground = random.normal(0, 5.0, 300)
    process_std, guesses, spread = dt * noise * 5.0, {"k": 10.0, "c": 0.6, "cubic": 4.0}, 0.2

    def spiky(size):
        scale = np.where(random.random(size) < OUTLIER_SHARE, OUTLIER_SIZE, 1.0)
        return scale * random.normal(size=size)

    def acceleration(z):
        d, v, k, c, cubic = z
        return -(k * d + c * v + cubic * d * d * d)

    def move(z, t):
        v = z[1] + dt * (acceleration(z) - ground[t])
        return np.array([z[0] + dt * v, v + process_std * spiky(z.shape[1]), *z[2:]])

    def log_likelihood(z, y):
        exponent = -0.5 * ((y - acceleration(z)) / std) ** 2
        rare = np.log(OUTLIER_SHARE / OUTLIER_SIZE) + exponent / OUTLIER_SIZE**2
        return np.logaddexp(np.log(1 - OUTLIER_SHARE) + exponent, rare)

    truth = [np.array([[0.0], [0.0], [9.0], [0.5], [5.0]])]
    for t in range(len(ground) - 1):
        truth.append(move(truth[-1], t))
    clean = acceleration(np.hstack(truth))
    std = noise * clean.std()
    measured = clean + std * spiky(len(clean))
    cloud = random.normal(size=(5, particles))
    cloud[:2] *= 0.01
    cloud[2:] = np.c_[list(guesses.values())] * np.exp(spread * cloud[2:])
    mean, stds = bootstrap_filter(cloud, move, log_likelihood, measured, random)

    force, wider = "-(k * d + c * v + cubic * d**3)", np.sqrt(OUTLIER_VARIANCE)
    velocity = f"v + {dt} * ({force} - ground)"
    model = Equations(
        states={
            "d": Variable(f"d + {dt} * ({velocity})", std=0.01),
            "v": Variable(velocity, std=0.01, noise=process_std * wider),
        },
        outputs={"a": Output(force, noise=std * wider)},
        parameters={name: Prior(value=x, std=spread * x) for name, x in guesses.items()},
        inputs=["ground"],
        method="discrete",
    )
    return Case(model, np.c_[ground, measured], "v", mean[:, 1], stds[:, 1])


def skew_normal(variance, skewness):
    """The shape, location and scale of one whose mean is zero."""
    shape = brentq(lambda a: skewnorm.stats(a, moments="s") - skewness, -50, 50)
    scale = np.sqrt(variance / skewnorm.var(shape))
    return shape, -scale * skewnorm.mean(shape), scale


def logistic_map(seed, particles):
    """Eq. 3.18."""
    random, Q, R = np.random.default_rng(seed), 7e-14, 8e-5
    process, (shape, location, scale) = skew_normal(Q, 0.6), skew_normal(R, -0.9)

    def move(x, _):
        return 3.91 * x * (1 - x) + skewnorm.rvs(*process, size=x.shape, random_state=random)

    def log_likelihood(x, y):
        z = (y - x[0] - location) / scale
        return log_ndtr(shape * z) - z * z / 2

    truth = [random.normal(0.3, 0.01, 1)]
    for t in range(59):
        truth.append(move(truth[-1], t))
    measured = truth + skewnorm.rvs(shape, location, scale, size=(60, 1), random_state=random)
    cloud = random.normal(0.3, 0.01, (1, particles))
    mean, std = bootstrap_filter(cloud, move, log_likelihood, measured, random)
    state = Variable("3.91 * x * (1 - x)", initial=0.3, std=0.01, noise=Q**0.5)
    model = Equations({"x": state}, {"y": Output("x", noise=R**0.5)}, method="discrete")
    return Case(model, measured, "x", mean[:, 0], std[:, 0])


def bimodal(seed, particles):
    """Eq. 3.20."""
    random, drive = np.random.default_rng(seed), 8 * np.cos(1.2 * np.arange(1, 101))

    def move(x, t):
        return x / 2 + 25 * x / (1 + x * x) + drive[t] + random.normal(size=x.shape)

    truth = [random.normal(0, 2, 1)]
    for t in range(len(drive) - 1):
        truth.append(move(truth[-1], t))
    measured = random.normal(np.square(truth) / 20, 10**0.5)
    cloud = random.normal(0, 2, (1, particles))
    mean, std = bootstrap_filter(
        cloud, move, lambda x, y: -((y - x[0] ** 2 / 20) ** 2) / 20, measured, random
    )
    state = Variable("x / 2 + 25 * x / (1 + x**2) + drive", std=2.0, noise=1.0)
    output = Output("x**2 / 20", noise=10**0.5)
    model = Equations({"x": state}, {"y": output}, inputs=["drive"], method="discrete")
    return Case(model, np.c_[drive, measured], "x", mean[:, 0], std[:, 0])


SYMMETRIC = Gaussian(points="symmetric")
KURTOSIS = Gaussian(points="symmetric", noise="augmented", process_kurtosis=OUTLIER_KURTOSIS)
SKEWED = Gaussian("csn", process_skewness=0.6, output_skewness=-0.9)
COMPARISONS = {
    outliers: [("`ukf`", SYMMETRIC, "fails"), ("`ukf` with the kurtosis", KURTOSIS, "close")],
    logistic_map: [("`ukf`", SYMMETRIC, "variance is off"), ("`csn`", SKEWED, "close")],
    bimodal: [
        ("`ukf`", SYMMETRIC, "poor"),
        ("`csn`", Gaussian("csn"), "poor"),
        ("`enkf`", Gaussian("enkf"), ""),
        ("`engm`", Mixture("engm"), "close"),
    ],
}


def median_errors(cases, recipe):
    return np.median([case.errors(recipe) for case in cases], axis=0)


def rows(quick):
    records, particles = (3, 5000) if quick else (7, 100_000)
    for make, comparisons in COMPARISONS.items():
        cases = [make(seed, particles) for seed in range(records)]
        for name, recipe, published in comparisons:
            ours = "mean {:.2f}, std {:.2f}".format(*median_errors(cases, recipe))
            yield f"{make.__name__.replace('_', ' ').capitalize()}, {name}", published, ours
