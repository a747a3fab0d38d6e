"""A model made of equations, from its configuration."""

import json

from structwatch.adapters.errors import InputError
from structwatch.daemon.config import StructureConfig
from structwatch.daemon.config.equations import EquationsConfig
from structwatch.filters import Equations, Output, Prior, Variable
from structwatch.filters.models.equations import DefinitionError


def build_equations(structure: StructureConfig, model: EquationsConfig) -> Equations:
    channels = [channel for channel in structure.channels if not channel.is_slow]
    try:
        equations = Equations(
            states={name: Variable(**state.model_dump()) for name, state in model.states.items()},
            outputs={
                c.name: Output(c.formula, c.noise_si) for c in channels if c.formula is not None
            },
            parameters={
                name: Prior(**parameter.model_dump(exclude={"signed"}))
                for name, parameter in model.parameters.items()
            },
            inputs={c.name: c.noise_si for c in channels if c.is_input},
            signed=[name for name, parameter in model.parameters.items() if parameter.signed],
            stiffnesses=model.stiffnesses or (),
            method=model.method,
            substeps=model.substeps,
        )
        equations.check_rate(structure.sample_rate_hz)
    except DefinitionError as error:
        raise InputError(f"{structure.origin}.{_key(error)}: {error.cause}") from error
    except ValueError as error:
        raise InputError(f"{structure.origin}.model: {error}") from error
    for channel in channels:
        if channel.is_input and not equations.degree_in([channel.name]):
            raise InputError(
                f"{structure.origin}.{_channel_key(channel.name)}: no formula uses this input; "
                "if it is an output, give it a formula"
            )
    return equations


def _key(error: DefinitionError) -> str:
    is_channel = error.role in ("input", "output")
    table = _channel_key(error.name) if is_channel else f"model.{error.role}.{error.name}"
    return f"{table}.formula" if error.in_formula else table


def _channel_key(name: str) -> str:
    return f"channel[{json.dumps(name, ensure_ascii=False)}]"
