"""What happens to a simulated structure: how long it is shaken, by what, and what breaks."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from structwatch.adapters.errors import InputError, suggest
from structwatch.daemon.config import StructureConfig
from structwatch.daemon.monitoring.monitor import UnitConversion
from structwatch.daemon.offline.records import read_excitation
from structwatch.filters import Damage, simulate
from structwatch.filters.arrays import Floats
from structwatch.filters.models.contract import Model

_DEFAULT_SECONDS = 180.0
_TEMPERATURE_C = 20.0
_MOST_VALUES = 50_000_000  # A simulated record is held in memory: this is 400 MB a copy.

_UNSIGNED = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_DAMAGE = re.compile(
    rf"(?P<name>\w+)=(?:(?P<percent>[+-]{_UNSIGNED})%|(?P<value>[+-]?{_UNSIGNED}))"
    rf"@(?P<at_s>{_UNSIGNED})"
)


class Scenario:
    """The options of `structwatch simulate`, checked against one structure."""

    def __init__(
        self,
        structure: StructureConfig,
        *,
        seconds: float | None = None,
        damage: Sequence[str] = (),
        input_record: Path | None = None,
    ) -> None:
        self._structure = structure
        self._model = structure.build_model()
        rate_hz = structure.sample_rate_hz
        inputs = None if input_record is None else _read_inputs(input_record, structure)
        if seconds is None:
            seconds = _DEFAULT_SECONDS if inputs is None else len(inputs) / rate_hz
        longest_s = _MOST_VALUES / len(structure.channels) / rate_hz
        if not 2 / rate_hz <= seconds <= longest_s:
            raise InputError(f"--seconds must be from {2 / rate_hz:g} to {longest_s:.0f}")
        self._seconds = seconds
        self._inputs = inputs
        self._damage = [parse_damage(text, self._model, seconds) for text in damage]

    def record(self, *, noise: float | None, level: float, seed: int) -> Floats:
        """Samples `[n, channels]` as the logger would give them, in the configured units."""
        try:
            samples = simulate(
                self._model,
                self._structure.sample_rate_hz,
                self._seconds,
                damage=self._damage,
                noise=noise,
                level=level,
                inputs=self._inputs,
                seed=seed,
            )
        except ValueError as error:
            raise InputError(f"cannot simulate {self._structure.name}: {error}") from error
        wind = self._structure.wind
        for channel in self._structure.columns[samples.shape[1] :]:
            steady = wind.speed_m_s if wind and channel.quantity == "wind_speed" else _TEMPERATURE_C
            samples = np.column_stack([samples, np.full(len(samples), steady)])
        return UnitConversion(self._structure).from_si(samples)


def parse_damage(text: str, model: Model, seconds: float) -> Damage:
    """Read `k4=-20%@30`, a change from the configured value, or `cubic4=5e11@30`, a new value."""

    def refusal(cause: str) -> InputError:
        return InputError(f"--damage {text}: {cause}")

    parts = _DAMAGE.fullmatch(text.replace(" ", ""))
    if parts is None:
        raise refusal("write a signed change as k4=-20%@30, or a new value as cubic4=5e11@30")
    name, at_s = parts["name"], float(parts["at_s"])
    configured = {parameter.name: parameter for parameter in model.parameters}
    if name not in configured:
        raise refusal(f"the model has no such parameter; {suggest(name, configured)}")
    if at_s >= seconds:
        raise refusal(f"the record ends at {seconds:g} s; choose an earlier time or more --seconds")
    if parts["value"]:
        value = float(parts["value"])
    elif configured[name].value == 0:
        raise refusal(f"{name} is 0, so a percentage changes nothing; give a new value")
    else:
        value = configured[name].value * (1 + float(parts["percent"]) / 100)
    if not math.isfinite(value):
        raise refusal("the value is too large")
    if configured[name].positive and value <= 0:
        raise refusal(f"{name} must stay above 0")
    return Damage(name, at_s, value)


def _read_inputs(path: Path, structure: StructureConfig) -> Floats:
    channels = [channel for channel in structure.channels if channel.is_input]
    if not channels:
        raise InputError(f"{path}: {structure.name} has no input channel to excite")
    inputs = read_excitation(path, structure)
    if (missing := np.isnan(inputs).any(axis=1)).any():
        at_s = missing.argmax() / structure.sample_rate_hz
        raise InputError(f"{path}: a sample is missing {at_s:g} s in; an excitation needs them all")
    inputs *= [channel.si_per_sample for channel in channels]
    return inputs
