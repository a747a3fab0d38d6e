"""What the spectra say of the structure, and of how its sensors are set up."""

import numpy as np
from scipy.signal import csd, find_peaks

from structwatch.adapters.errors import InputError
from structwatch.daemon.proposal.sensors import ProposedSensor

_FEWEST_SAMPLES = 512
_LEAST_COHERENCE = 0.5
# Below the first mode a floor moves with the ground. The nearest wrong unit, g, is 9.8 times off.
_SUSPECT_GAIN = 5.0
_SUSPECT_PEAK_M_S2 = 50.0  # Above any acceleration yet recorded in an earthquake.


class Survey:
    """Gives each sensor its floor and sign. `sensors[0]` is the ground's."""

    def __init__(self, sensors: list[ProposedSensor], rate_hz: float) -> None:
        self._ground, *self._floors = sensors
        motion = np.array([sensor.motion for sensor in sensors])
        if motion.shape[1] < _FEWEST_SAMPLES:
            file = self._ground.found.source.file
            raise InputError(f"{file}: a spectrum needs at least {_FEWEST_SAMPLES} samples")
        window = min(motion.shape[1] // 4, max(256, round(10 * rate_hz)))
        self._hz, cross = csd(motion[:1], motion, rate_hz, nperseg=window, nfft=2 * window)
        power = csd(motion, motion, rate_hz, nperseg=window, nfft=2 * window)[1].real
        self._transfer = cross[1:] / power[0]
        self._coherence = abs(cross[1:]) ** 2 / (power[0] * power[1:])
        self._is_usable = (self._hz > 2.5 * rate_hz / window) & (self._hz < 0.4 * rate_hz)
        self._response = power[-1]
        peaks = self._find_peaks()
        self.warnings: list[str] = []
        self.storeys = self._place_floors(peaks[0])
        self.peaks_hz = [float(self._hz[peak]) for peak in peaks[: self.storeys]]
        self._check_polarity(peaks[0])
        self._check_units(peaks[0])

    def _find_peaks(self) -> list[int]:
        """Of the top sensor over the ground, where it moves enough to be more than noise."""
        gain = abs(self._transfer[-1]) * self._is_usable
        peaks = find_peaks(np.log(gain + 1e-3 * gain.max()), prominence=np.log(2.5))[0]
        peaks = peaks[self._response[peaks] > 1e-3 * self._response[self._is_usable].max()]
        found: list[int] = []
        for peak in sorted(peaks, key=lambda peak: -gain[peak]):
            is_apart = all(abs(np.log(peak / other)) > 0.2 for other in found)
            if is_apart and gain[peak] > gain[found[:1]].sum() / 4:
                found.append(int(peak))
        if not found:
            raise InputError(
                f"{self._floors[-1].name} shows no resonance against {self._ground.name}; "
                "use a stronger record, or choose columns with --channel COLUMN=FLOOR"
            )
        return sorted(found)

    def _place_floors(self, peak: int) -> int:
        """Where a uniform building's first mode has the amplitudes that were measured."""
        if all(sensor.floor for sensor in self._floors):
            return max(sensor.floor or 0 for sensor in self._floors)
        amplitudes = abs(self._transfer[:, peak])
        order = np.argsort(amplitudes)
        shares, count = amplitudes[order] / amplitudes.max(), len(order)

        def misfit(floors: list[int]) -> float:
            shape = np.sin(np.pi * np.array(floors) / (2 * floors[-1] + 1))
            # A floor without a sensor is penalised, so it is added only for a clearly better fit.
            return float(abs(shape / shape[-1] - shares).max()) + 0.1 * (floors[-1] - count)

        layouts = [[n + (n >= bare) for n in range(1, count + 1)] for bare in range(1, count + 2)]
        floors = min(layouts, key=misfit)
        for at, floor in zip(order, floors, strict=True):
            self._floors[at].floor = floor
        self.warnings.append("the floors are guessed from how much each sensor moves; check them")
        return floors[-1]

    def _check_polarity(self, peak: int) -> None:
        """Up to the first mode, every floor lags the ground by between 0 and 90 degrees."""
        band = slice(peak // 2, peak + 1)
        turned = self._transfer[:, band] * np.exp(0.25j * np.pi)
        is_reversed = (turned.real * self._coherence[:, band]).sum(axis=1) < 0
        odd = [one for one, reverse in zip(self._floors, is_reversed, strict=True) if reverse]
        for sensor in [self._ground] if is_reversed.all() else odd:
            sensor.sign = -1
            self.warnings.append(f"{sensor.name} points against the others, so it has sign = -1")

    def _check_units(self, peak: int) -> None:
        band = slice(max(1, peak // 3), peak * 2 // 3 + 1)
        spectra = zip(self._floors, self._transfer[:, band], self._coherence[:, band], strict=True)
        for sensor, transfer, coherence in spectra:
            if len(gains := abs(transfer[coherence > _LEAST_COHERENCE])):
                gain = float(np.median(gains))
                if not 1 / _SUSPECT_GAIN < gain < _SUSPECT_GAIN:
                    self.warnings.append(
                        f"{sensor.name} reads {gain:.2g} times {self._ground.name} in slow motion, "
                        "where they should agree; one of them likely has another unit"
                    )
        for sensor in (self._ground, *self._floors):
            largest = abs(sensor.motion).max()
            if sensor.needs_scale:
                self.warnings.append(f"{sensor.name} is in {sensor.stated_unit}; set its scale")
            elif not sensor.stated_unit and largest > _SUSPECT_PEAK_M_S2:
                self.warnings.append(
                    f"{sensor.name} reaches {largest:.3g}, which is unlikely in m/s2; "
                    'set its unit, such as "gal" or "mg", or its scale'
                )
