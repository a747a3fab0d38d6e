"""The variational family, and its evidence lower bound (Lund et al. 2021, Eqs. 9, 10 and 13).

Each state's history is Gaussian, with a bidiagonal factor of its covariance. The parameters are
independent Gaussians.
"""

import math

import numpy as np

from structwatch.filters.arrays import Floats
from structwatch.filters.batch.density import Density


class Guide:
    """A member of the family is one vector `phi`, which is 0 at the start that is given.

    The paper moves the means themselves. Neighbouring states are so tightly correlated that this
    takes hours, so here `phi` holds them in coordinates in which the density's curvature is about 1
    in every direction. The family and its best member are the same.
    """

    def __init__(self, density: Density, x: Floats, point: Floats, covariance: Floats) -> None:
        self._density, self._x, self._point = density, x, point
        self._curvature = curvature = density.curvature(x, point)
        self._chol = np.linalg.cholesky(covariance)
        self._W = np.array([curvature.solve(each).ravel() for each in curvature.cross])
        self._x_scale, self._scale = curvature.in_states**-0.5, curvature.in_parameters**-0.5
        self.dimensions = x.size + len(point)
        self.size = 3 * x.size + 2 * len(point)

    def parameters(self, phi: Floats) -> tuple[Floats, Floats]:
        """Return the mean and the standard deviation of each parameter."""
        mean, log_std = phi[3 * self._x.size :].reshape(2, -1)
        return self._point + self._chol @ mean, self._scale * np.exp(log_std)

    def bound(self, phi: Floats, eta: Floats) -> tuple[float, Floats]:
        """The ELBO from one standard normal draw of `dimensions` numbers, and its gradient."""
        shape, size = self._x.shape, self._x.size
        x_mean, log_diagonal, below = phi[: 3 * size].reshape(3, *shape)
        eta_x, eta_point = eta[:size].reshape(shape), eta[size:]
        eta_before = np.zeros(shape)
        eta_before[:, 1:] = eta_x[:, :-1]
        mean, std = self.parameters(phi)
        diagonal = self._x_scale * np.exp(log_diagonal)
        following = ((mean - self._point) @ self._W).reshape(shape)
        x = self._x + self._curvature.solve(x_mean - following, transposed=True)
        x += diagonal * eta_x + self._x_scale * below * eta_before

        log_density, by_x, by_point = self._density(x, mean + std * eta_point)
        entropy = np.log(diagonal).sum() + np.log(std).sum()
        entropy += 0.5 * self.dimensions * math.log(2 * math.pi * math.e)
        by_x_mean = self._curvature.solve(by_x).ravel()
        gradients = (
            by_x_mean,
            by_x * diagonal * eta_x + 1,
            by_x * self._x_scale * eta_before,
            (by_point - self._W @ by_x_mean) @ self._chol,
            by_point * std * eta_point + 1,
        )
        return log_density + float(entropy), np.concatenate([each.ravel() for each in gradients])
