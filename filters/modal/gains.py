"""A sensor whose gain has changed, seen as the same change at its place in every mode's shape."""

import numpy as np

from structwatch.filters.arrays import Flags, Floats, Ints
from structwatch.filters.detection.sensors import Sensors
from structwatch.filters.modal.baseline import ModalBaseline
from structwatch.filters.modal.measurement import Modes

# Damage changes a shape too, but by less than the first of these, and not alike in two modes.
_FAULTY, _RECOVERED = 0.25, 0.1
_CLEARLY_MOVING = 0.4  # of the RMS over the channels
_WINDOWS = 3


class Gains:
    def __init__(self, outputs: Ints, sensors: Sensors) -> None:
        self._outputs, self._sensors = outputs, sensors
        self.windows = np.zeros(len(outputs), dtype=np.int64)
        """In a row, for which each channel has seemed other than it is taken to be."""
        self._gains = np.ones(len(outputs))

    def suspects(self, baseline: ModalBaseline, modes: Modes) -> Flags:
        """Returns the outputs whose shapes cannot be trusted."""
        used = baseline.established & modes.present
        gains, stds = _gains(
            baseline.known_shapes[used], modes.shapes[used], modes.shape_stds[used]
        )
        errors, distrusted = np.abs(gains - 1), self._sensors.miscalibrated[self._outputs]
        wrong = errors - 4 * stds > _FAULTY
        wrong &= errors == np.max(errors, initial=0.0, where=wrong & ~distrusted)
        self.windows[:] = np.where(
            np.where(distrusted, errors + stds < _RECOVERED, wrong), self.windows + 1, 0
        )
        self._gains = gains
        return distrusted | wrong

    def conclude(self, is_otherwise_calm: bool) -> None:
        """A sensor is only blamed if the modes show no change without it."""
        distrusted = self._sensors.miscalibrated[self._outputs]
        self.windows *= distrusted | is_otherwise_calm
        for output in np.flatnonzero(self.windows >= _WINDOWS).tolist():
            self.windows[output] = 0
            if distrusted[output]:
                self._sensors.trust(int(self._outputs[output]))
            else:
                self._sensors.distrust(int(self._outputs[output]), float(self._gains[output]), [])


def _gains(known: Floats, shapes: Floats, stds: Floats) -> tuple[Floats, Floats]:
    """Each channel's gain beside the others', and its std. NaN unless two others can tell."""
    ratios, weights = np.zeros((2, *known.shape))
    for mode, (healthy, now, std) in enumerate(zip(known, shapes, stds, strict=True)):
        moving = (np.abs(healthy) > _CLEARLY_MOVING / len(healthy) ** 0.5) & ~np.isnan(now)
        if np.count_nonzero(moving) > 2:
            ratio = now[moving] / healthy[moving]
            usual = np.sort(ratio)[len(ratio) // 2] or 1.0
            ratios[mode, moving] = ratio / usual
            weights[mode, moving] = 1 / ((std[moving] / healthy[moving] / usual) ** 2 + 0.03**2)
    modes, total = np.count_nonzero(weights, axis=0), weights.sum(axis=0)
    total = np.where(modes > 0, total, np.nan)
    gains = np.sum(weights * ratios, axis=0) / total
    disagreement = np.sum(weights * (ratios - gains) ** 2, axis=0) / total
    # One mode alone cannot tell a gain from damage, unless the gain is far out.
    return gains, np.sqrt(
        (1 / total + disagreement / np.maximum(modes, 1)) + 0.08**2 * (modes == 1)
    )
