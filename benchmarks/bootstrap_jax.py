"""The bootstrap filter in JAX, as one jitted scan, and a search for its fastest settings."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from duffing import INITIAL, NOISE, PROCESS, acceleration, step
from harness import median_seconds
from jax import lax

from structwatch.filters.arrays import Floats

jax.config.update("jax_enable_x64", True)

Run = Callable[[], tuple[Floats, Floats]]


class Settings(NamedTuple):
    generator: str = "threefry2x32"
    bulk: int = 10
    """The samples whose noise is drawn at once."""
    search: str = "count"
    """A method of `searchsorted`, or `count`, which needs no search."""
    layout: str = "apart"
    """An array for each state, or one with the states as its `rows` or `columns`."""


_CHOICES = {
    "bulk": (1, 10, 100),
    "generator": ("threefry2x32", "threefry4x32", "philox4x32", "rbg", "unsafe_rbg"),
    "search": ("count", "scan", "scan_unrolled"),
    "layout": ("apart", "rows", "columns"),
}


def fastest(record: Floats, particles: int) -> tuple[Settings, Run]:
    """Each setting in turn is given the best of its choices."""

    @functools.cache
    def compiled(settings: Settings) -> Run:
        jitted, y = (
            jax.jit(functools.partial(_filter, settings, particles)),
            jnp.asarray(record[:, 0]),
        )

        def run() -> tuple[Floats, Floats]:
            mean, variance = jitted(jax.random.key(0, impl=settings.generator), y)
            return np.asarray(mean), np.sqrt(variance)

        run()
        return run

    best = Settings()
    for name, choices in _CHOICES.items():
        options = {
            str(each): best._replace(**{name: each}) for each in choices if _is_known(name, each)
        }
        seconds = median_seconds({key: compiled(each) for key, each in options.items()}, rounds=3)
        best = options[min(seconds, key=seconds.__getitem__)]
    return best, compiled(best)


def _is_known(name: str, choice: Any) -> bool:
    """Older releases of JAX have fewer generators."""
    try:
        return name != "generator" or jax.random.key(0, impl=choice) is not None
    except ValueError:
        return False


def _ancestors(weights: Any, offset: Any, search: str) -> Any:
    """Systematic resampling."""
    count, below = len(weights), jnp.cumsum(weights)[:-1]
    if search != "count":
        return jnp.searchsorted(below, (jnp.arange(count) + offset) / count, method=search)
    starts = (below * count + offset).astype(jnp.int32)
    marks = jnp.zeros(count, jnp.int32).at[starts].add(1, mode="drop", indices_are_sorted=True)
    return jnp.cumsum(marks)


def _filter(settings: Settings, particles: int, key: Any, record: Any) -> tuple[Any, Any]:
    def pack(x: Any, v: Any) -> Any:
        axis = int(settings.layout == "columns")
        return (x, v) if settings.layout == "apart" else jnp.stack([x, v], axis)

    def one_sample(carry: Any, given: Any) -> Any:
        (states, log_weights), (y, offset, noise) = carry, given
        x, v = states.T if settings.layout == "columns" else states
        log_weights -= 0.5 * ((y - acceleration(x, v)) / NOISE) ** 2
        log_weights -= log_weights.max()
        weights = jnp.exp(log_weights)
        weights /= weights.sum()
        mean = jnp.stack([weights @ x, weights @ v])
        variance = jnp.stack([weights @ (x - mean[0]) ** 2, weights @ (v - mean[1]) ** 2])

        def resampled() -> Any:
            chosen = _ancestors(weights, offset, settings.search)
            return x[chosen], v[chosen], jnp.zeros(particles)

        uneven = weights @ weights > 2 / particles
        *kept, logs = lax.cond(uneven, resampled, lambda: (x, v, log_weights))
        moved = step(*kept)
        states = pack(*(moved[i] + PROCESS[i] * noise[i] for i in range(2)))
        return (states, logs), (mean, variance)

    def one_bulk(carry: Any, given: Any) -> Any:
        y, offsets, own_key = given
        noise = jax.random.normal(own_key, (settings.bulk, 2, particles))
        return lax.scan(one_sample, carry, (y, offsets, noise))

    first_key, offset_key, noise_key = jax.random.split(key, 3)
    first = pack(*(INITIAL[:, None] * jax.random.normal(first_key, (2, particles))))
    bulks = record.reshape(-1, settings.bulk)
    given = (
        bulks,
        jax.random.uniform(offset_key, bulks.shape),
        jax.random.split(noise_key, len(bulks)),
    )
    mean, variance = lax.scan(one_bulk, (first, jnp.zeros(particles)), given)[1]
    return mean.reshape(-1, 2), variance.reshape(-1, 2)
