"""One filtering problem, for structwatch and in the general form that its peers take.

It is a shear building with every stiffness and damping unknown. With `hysteretic` it is the example
of Olivier 2017, section 1.2: the lowest storey is a Bouc-Wen spring, with three more unknowns.
Without, it is the daemon's default model, whose one more unknown is the drag on the floors.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from structwatch.filters import BoucWen, Channel, Filter, Prior, ShearBuilding, simulate
from structwatch.filters.arrays import Floats

RATE_HZ = 100.0
MASS = 1e5


class Case:
    def __init__(self, storeys: int, samples: int, hysteretic: bool = True) -> None:
        self.storeys, self.hysteretic, n = storeys, hysteretic, storeys
        mass, stiffness = np.full(n, MASS), np.full(n, 1e8)
        self.guesses = stiffness * np.linspace(0.85, 1.15, n)

        def building(k: Floats, spring: BoucWen, **options: Any) -> ShearBuilding:
            if hysteretic:
                options |= {"springs": {1: spring}, "priors": {"drag": Prior(value=0, fixed=True)}}
            return ShearBuilding(mass, k, **options)

        truth = building(stiffness, BoucWen(2000, 1000))
        self.record = simulate(truth, RATE_HZ, samples / RATE_HZ, noise=0.1, level=1.0)
        noise = 0.1 * self.record.std(axis=0)
        channels = [
            Channel(channel.name, channel.floor, noise=std)
            for channel, std in zip(truth.channels, noise, strict=True)
        ]
        self.model = model = building(self.guesses, BoucWen(1600, 1200), channels=channels)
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

    def flops(self) -> float:
        """The additions and multiplications that one sample needs.

        Symmetric and triangular matrices count by half. Padding, exponentials, drawing the points
        and the model's unused terms do not count.
        """
        n, s, m = len(self.mean), len(self.model.states), self.storeys
        points = 2 * n + 1
        factors = 2 * n**3 / 3
        prediction = s * (n - s) ** 2 + s**2 * points
        update = m**2 * points + m * n**2 + m**3 / 3 + m**2 * n + m * n**2
        # A storey's shear, its floor's acceleration and its drift's take 6; its two states take 7.
        return factors + prediction + update + points * 4 * self.substeps * m * 13

    def equations(self, xp: Any, compile_: Callable[[Any], Any] = lambda f: f) -> tuple[Any, Any]:
        """`step(vector, inputs)` and `observe(vector, inputs)`, on numpy or jax.numpy."""
        n, substeps, hysteretic = self.storeys, self.substeps, self.hysteretic
        h, zero = 1 / RATE_HZ / substeps, xp.zeros(1)
        count = len(self.mean) - len(self.model.states)
        positive = count - hysteretic

        @compile_
        def split(vector: Any) -> tuple[Any, Any]:
            return xp.concatenate((xp.exp(vector[:positive]), vector[positive:count])), vector[
                count:
            ]

        @compile_
        def accelerations(x: Any, parameters: Any) -> Any:
            drifts = xp.concatenate((x[-1:], x[1:n])) if hysteretic else x[:n]
            shear = parameters[:n] * drifts + parameters[n : 2 * n] * x[n : 2 * n]
            return (xp.concatenate((shear[1:], zero)) - shear) / MASS

        @compile_
        def rates(x: Any, parameters: Any, ground: Any) -> Any:
            floors = accelerations(x, parameters)
            relative = floors - xp.concatenate((zero + ground, floors[:-1]))
            if not hysteretic:
                return xp.concatenate((x[n:], relative - parameters[-1] * x[n:]))
            beta, gamma, exponent = parameters[-3], parameters[-2], parameters[-1]
            v, r = x[n : n + 1], x[-1]
            saturation = xp.abs(r) ** exponent * (xp.copysign(1.0, v * r) * beta + gamma)
            return xp.concatenate((x[n : 2 * n], relative, v * (1 - saturation)))

        @compile_
        def step(vector: Any, inputs: Any) -> Any:
            parameters, x = split(vector)
            slope = (inputs[1] - inputs[0]) / substeps
            for substep in range(substeps):
                ground = inputs[0] + slope * substep
                first = rates(x, parameters, ground)
                second = rates(x + h / 2 * first, parameters, ground + slope / 2)
                third = rates(x + h / 2 * second, parameters, ground + slope / 2)
                fourth = rates(x + h * third, parameters, ground + slope)
                x = x + h / 6 * (first + 2 * (second + third) + fourth)
            return xp.concatenate((vector[:count], x))

        @compile_
        def observe(vector: Any, _inputs: Any) -> Any:
            parameters, x = split(vector)
            floors = accelerations(x, parameters)
            return floors if hysteretic else floors - parameters[-1] * xp.cumsum(x[n:])

        return step, observe
