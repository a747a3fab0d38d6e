"""The stages that watch a building in a wind of known spectrum."""

import copy
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from structwatch.filters.arrays import Flags, Floats
from structwatch.filters.conditioning.ambient import AmbientNoise
from structwatch.filters.conditioning.conditioner import Conditioner
from structwatch.filters.conditioning.levels import Levels
from structwatch.filters.estimators.signals import Signals
from structwatch.filters.models.contract import Model
from structwatch.filters.wind.model import Windswept

_AVERAGING_S = 30.0
# The mean speed is at least this share of the configured one. An anemometer that stalls must not
# leave the model with no load at all.
_CALMEST_SHARE = 0.05
_FASTEST_M_S = 150.0
# Above its peak, the spectrum of gusts grows with this power of the mean speed (Kolmogorov 1941).
_GUST_EXPONENT = 8 / 3
# The share by which a stiffness is typically out, even in the right spectrum, unless every sensor
# reads a deflection. `make validate ARGS=stated_wind` measures how well these cover the truth.
_LINEAR_BIAS, _NONLINEAR_BIAS = 0.055, 0.2


class WindConditioner(Conditioner):
    """Keeps the mean of a deflection channel, which the model explains by the mean wind."""

    def __init__(self, model: Model, dt: float, tick_samples: int, ticks_kept: int) -> None:
        super().__init__(model, dt, tick_samples, ticks_kept)
        self._whole = cast(Windswept, model).deflection_columns

    def condition(self, samples: Floats, start: int) -> Levels:
        levels, whole = super().condition(samples, start), self._whole
        refused = np.isnan(levels.values[:, whole])
        levels.values[:, whole] = np.where(refused, np.nan, samples[:, whole])
        return levels


class WindNoise(AmbientNoise):
    """The spectrum states the load, so the only noise to find is the sensors'."""

    # Here a real loss can look like a gain that is wrong by a sixth. This error is set so that such
    # a gain is too faint to be named as a sensor fault.
    _assumed_error = 0.07

    def __init__(self, model: Model, feedthrough: Floats) -> None:
        super().__init__(model, feedthrough)
        self._model = cast(Windswept, model)
        self._configured = self._model.wind.mean_speeds[-1]
        self._is_stated = np.array([channel.noise is not None for channel in model.channels])

    def weigh(self, levels: Levels, excluded: Flags, signals: Signals) -> None:
        super().weigh(levels, excluded, signals)
        stated = self.errors.stated
        # Gusts shake an accelerometer directly, and so add to its measured white noise. A stated
        # noise is therefore preferred.
        signals.output_variance[:] = np.where(self._is_stated, stated, levels.white_noise + stated)
        share = self._model.mean_speeds[-1] / self._configured if self._configured else 1.0
        signals.load_variance[:] = share**_GUST_EXPONENT

    def stiffness_bias(self, part: int) -> float:
        model = self._model
        if len(model.deflection_columns) == len(model.channels):
            return 0.0
        is_hysteretic = any(state.name == f"r{part + 1}" for state in model.loaded.states)
        cubic = model.parameters[model.row_of(model.parts[part].nonlinearity)]
        return _NONLINEAR_BIAS if is_hysteretic or cubic.value or not cubic.fixed else _LINEAR_BIAS


class Anemometer:
    """Keeps the mean speeds of `model`, its own copy, in step with the readings."""

    def __init__(self, model: Windswept) -> None:
        self.model = model = copy.copy(model)
        model.description = model.description._replace(constants=model.description.constants.copy())
        self._reading, self._ticks_read = np.full((), np.nan), np.zeros(())

    def read(self, readings: Floats) -> None:
        """Keep the latest plausible reading."""
        real = readings[(readings >= 0) & (readings < _FASTEST_M_S)]
        if real.size:
            self._reading[...] = real[-1]

    def end_tick(self, tick_s: float) -> None:
        if not np.isnan(self._reading):
            wind, speeds = self.model.wind, self.model.mean_speeds
            self._ticks_read += 1
            share = max(float(self._reading) / wind.speed_m_s, _CALMEST_SHARE)
            rate = max(1 / float(self._ticks_read), tick_s / _AVERAGING_S)
            speeds += min(rate, 1.0) * (share * wind.mean_speeds - speeds)

    def arrays(self) -> dict[str, NDArray[Any]]:
        return {
            "wind_reading": self._reading,
            "wind_ticks_read": self._ticks_read,
            "wind_speeds": self.model.mean_speeds,
        }
