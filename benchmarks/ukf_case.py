"""One filtering problem, for structwatch and in the general form that its peers take.

It is the example of Olivier 2017, section 1.2: a shear building on a Bouc-Wen storey, with every
stiffness and damping and three hysteresis parameters unknown.
"""

from typing import Any

import numpy as np

from structwatch.filters import BoucWen, Channel, Filter, Prior, ShearBuilding, simulate
from structwatch.filters.arrays import Floats

RATE_HZ = 100.0
MASS = 1e5


class Case:
    def __init__(self, storeys: int, samples: int) -> None:
        self.storeys = n = storeys
        mass, stiffness = np.full(n, MASS), np.full(n, 1e8)
        no_drag = {"drag": Prior(value=0, fixed=True)}
        truth = ShearBuilding(mass, stiffness, springs={1: BoucWen(2000, 1000)}, priors=no_drag)
        self.record = simulate(truth, RATE_HZ, samples / RATE_HZ, noise=0.1, level=1.0)
        noise = 0.1 * self.record.std(axis=0)
        self.model = model = ShearBuilding(
            mass,
            stiffness * np.linspace(0.85, 1.15, n),
            springs={1: BoucWen(1600, 1200)},
            priors=no_drag,
            channels=[
                Channel(channel.name, channel.floor, noise=std)
                for channel, std in zip(truth.channels, noise, strict=True)
            ],
        )
        self.substeps = model.substeps(1 / RATE_HZ)
        sizes = np.array([state.size for state in model.states])
        self._process, self._initial = (1e-3 * sizes) ** 2, (1e-2 * sizes) ** 2
        self._process[n] += (noise[0] / RATE_HZ) ** 2

        estimated = [parameter for parameter in model.parameters if not parameter.fixed]
        guesses = [np.log(each.value) if each.positive else each.value for each in estimated]
        self.mean = np.concatenate([guesses, np.zeros(len(sizes))])
        self.P = np.diag([*(each.spread**2 for each in estimated), *self._initial])
        self.Q = np.diag([*(each.drift**2 / RATE_HZ for each in estimated), *self._process])
        self.R = np.diag(noise[1:] ** 2)
        self.alpha = float(np.sqrt(3 / len(self.mean)))
        ground = self.record[:, 0]
        self.inputs = np.column_stack([np.roll(ground, 1), ground])

    def structwatch(self, samples: int) -> Floats:
        """The stiffnesses at each sample."""
        ukf = Filter(
            self.model,
            RATE_HZ,
            process_covariance=np.diag(self._process),
            initial_covariance=np.diag(self._initial),
        )
        mean = ukf.run(self.record[:samples]).mean
        return np.column_stack([mean[f"k{storey + 1}"] for storey in range(self.storeys)])

    def equations(self, xp: Any) -> tuple[Any, Any]:
        """`step(vector, inputs)` and `observe(vector, inputs)`, on numpy or jax.numpy."""
        n, h = self.storeys, 1 / RATE_HZ / self.substeps
        zero = xp.zeros(1)

        def split(vector: Any) -> tuple[Any, Any]:
            positive = xp.exp(vector[: 2 * n + 2])
            parameters = positive[:n], positive[n : 2 * n], positive[-2], positive[-1]
            return (*parameters, vector[2 * n + 2]), vector[2 * n + 3 :]

        def accelerations(x: Any, parameters: Any) -> Any:
            k, c = parameters[:2]
            shear = k * xp.concatenate([x[-1:], x[1:n]]) + c * x[n : 2 * n]
            return (xp.concatenate([shear[1:], zero]) - shear) / MASS

        def rates(x: Any, parameters: Any, ground: Any) -> Any:
            beta, gamma, exponent = parameters[2:]
            floors, v, r = accelerations(x, parameters), x[n : n + 1], x[-1]
            saturation = xp.abs(r) ** exponent * (xp.copysign(1.0, v * r) * beta + gamma)
            below = xp.concatenate([zero + ground, floors[:-1]])
            return xp.concatenate([x[n : 2 * n], floors - below, v * (1 - saturation)])

        def step(vector: Any, inputs: Any) -> Any:
            parameters, x = split(vector)
            slope = (inputs[1] - inputs[0]) / self.substeps
            for substep in range(self.substeps):
                ground = inputs[0] + slope * substep
                first = rates(x, parameters, ground)
                second = rates(x + h / 2 * first, parameters, ground + slope / 2)
                third = rates(x + h / 2 * second, parameters, ground + slope / 2)
                fourth = rates(x + h * third, parameters, ground + slope)
                x = x + h / 6 * (first + 2 * (second + third) + fourth)
            return xp.concatenate([vector[: 2 * n + 3], x])

        def observe(vector: Any, _inputs: Any) -> Any:
            parameters, x = split(vector)
            return accelerations(x, parameters)

        return step, observe
