"""Conditioning for a model that states its own noise, and whose mean may matter.

Samples are screened, and otherwise passed on as they are: no high-pass, and no gate for quiet.
"""

import numpy as np

from structwatch.filters.arrays import Flags, Floats
from structwatch.filters.conditioning.conditioner import Conditioner
from structwatch.filters.conditioning.levels import Levels, Rates, measure_levels
from structwatch.filters.conditioning.noise import NoiseModel
from structwatch.filters.conditioning.screening import ABSURD, GOOD, screen_samples
from structwatch.filters.estimators.signals import Signals
from structwatch.filters.models.contract import Model

# The units are unknown, but only a logger's error code is this large in any of them.
_ABSURD = 1e15
_MEMORY_SAMPLES = 500
# The gap to an input's last sample has twice its variance, and acts for longer than white noise.
_GUESSED_INPUT_GAIN = 10.0


class StatedNoiseConditioner(Conditioner):
    """A missing input is guessed to be its last sample, with the variance `white_noise`.

    An input may step, or stand still for as long as it likes, so it is only checked for size.
    """

    def __init__(self, model: Model, dt: float, tick_samples: int, ticks_kept: int) -> None:
        super().__init__(model, dt, tick_samples, ticks_kept)
        self._inputs = model.input_columns

    def condition(self, samples: Floats, start: int) -> Levels:
        first, inputs = self._tick_start + start, self._inputs
        verdicts = self.verdicts[start : start + len(samples)]
        levels = self.past.rows(first, first + len(samples))
        screen_samples(self.screen, samples, verdicts)
        verdicts[:, inputs] = np.where(verdicts[:, inputs] > ABSURD, GOOD, verdicts[:, inputs])
        measure_levels(self.meters, self._rates, samples, verdicts, levels)
        unusable = np.isnan(levels.values)
        levels.values[:] = np.where(unusable, np.nan, samples)
        levels.white_noise[:] = _GUESSED_INPUT_GAIN * levels.slow_power * unusable
        for column in inputs[unusable[:, inputs].any(axis=0)]:
            for row in first + np.flatnonzero(unusable[:, column]):
                self.past.values[row, column] = self.past.values[row - 1, column]
        return levels

    @staticmethod
    def _choose(model: Model, dt: float) -> tuple[Floats, Floats, Rates]:
        rate = 1 / _MEMORY_SAMPLES
        rates = Rates(offset=rate, power=rate, slow_power=rate, white_noise=rate, band_edge=0.0)
        return np.full(len(model.channels), _ABSURD), np.zeros(len(model.channels)), rates


class StatedNoise(NoiseModel):
    """Each channel's noise is what the model says, and nothing is learnt."""

    is_learnt = False

    def __init__(self, model: Model, feedthrough: Floats) -> None:
        super().__init__(model, feedthrough)
        for channel in model.channels:
            if channel.noise is None and not channel.is_input:
                raise ValueError(f"output {channel.name} needs a noise")
        self.errors.stated[:] = [(channel.noise or 0.0) ** 2 for channel in model.channels]

    def weigh(self, levels: Levels, excluded: Flags, signals: Signals) -> None:
        inputs, outputs, stated = self.errors.inputs, self.errors.outputs, self.errors.stated
        guessed = levels.white_noise[:, inputs]
        signals.inputs[:] = levels.values[:, inputs]
        signals.outputs[:] = np.where(excluded[outputs], np.nan, levels.values[:, outputs])
        signals.load_variance[:] = stated[inputs] + guessed
        passed_on = (signals.load_variance[:, None] * self.errors.feedthrough).sum(axis=2)
        signals.output_variance[:] = stated[outputs] + passed_on
        signals.learning[:] = ~(guessed.any(axis=1) | np.isnan(signals.outputs).all(axis=1))

    def response_level(self, levels: Levels, excluded: Flags, row: int = -1) -> float:
        """Whatever depends on the amplitude belongs in the equations, so all motion is alike."""
        return 1.0

    def sensor_noise(self, white_noise: Floats) -> Floats:
        noise: Floats = np.sqrt(self.errors.stated)
        return noise
