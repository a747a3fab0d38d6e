"""Samples that no structure produced, found channel by channel without any model."""

import math
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from structwatch.filters.arrays import Flags, Floats
from structwatch.filters.jit import brief_kernel, inline

GOOD, MISSING, ABSURD, STUCK, CLIPPED, SUSPECT, SPIKE = range(7)
"""Verdicts on a sample. A SUSPECT jump is held back; SPIKE marks a good sample a little
later, once the signal has come back and stayed calm. A real jolt rings, and is not marked."""

Verdicts = NDArray[np.int64]

_JUMP_SIGMAS = 6.0
_LONGEST_SPIKE = 3  # samples
_CALM_AFTER_SPIKE, _CALM_SIGMAS = 8, 3.5  # samples, and their largest step
_SETTLING = 30  # samples before a channel's steps are known well enough to judge a jump
_STEP_MEMORY = 40  # samples
_REPEAT_MEMORY = 2000  # samples
_LOG_CHANCE_OF_STUCK = math.log(1e-9)
# A rail is only told from the rounding of a weak signal when it lies this many counts from rest.
_COUNTS_TO_A_RAIL = 50.0
_HITS_OF_A_RAIL = 3
_LONGEST_PADDING = 30_000  # samples
_COUNTS_OF_MOTION = 4.0


class Screen(NamedTuple):
    """One entry a channel; `rail` and `rail_hits` have a row for each sign."""

    limit: Floats
    """No real sample is larger."""
    faint: Floats
    """A jump below this is held back like any other, but is no sign of a fault."""
    is_input: Flags
    seen: Floats
    last: Floats
    """The last sample that was passed."""
    last_raw: Floats
    rest: Floats
    step_power: Floats
    resolution: Floats
    suspect: Floats
    calm_needed: Floats
    repeats: Floats
    repeat_share: Floats
    approach: Floats
    rail_hits: Floats
    rail: Floats

    @classmethod
    def create(cls, limit: Floats, faint: Floats, is_input: Flags) -> Self:
        n = len(limit)
        return cls(
            limit=limit,
            faint=faint,
            is_input=is_input,
            seen=np.zeros(n),
            last=np.zeros(n),
            last_raw=np.full(n, np.nan),
            rest=np.zeros(n),
            step_power=np.zeros(n),
            resolution=np.full(n, np.inf),
            suspect=np.zeros(n),
            calm_needed=np.zeros(n),
            repeats=np.zeros(n),
            repeat_share=np.full(n, 0.5),
            approach=np.zeros(n),
            rail_hits=np.zeros((2, n)),
            rail=np.full((2, n), np.nan),
        )


@inline
def _is_stuck(screen: Screen, c: int, x: float) -> bool:
    """Whether a run of equal samples is too long for chance, given how often this one repeats."""
    if x == screen.last_raw[c]:
        screen.repeats[c] += 1
        return bool(screen.repeats[c] * math.log(screen.repeat_share[c]) < _LOG_CHANCE_OF_STUCK)
    # A run counts only once it has ended, and a stuck one no more than the longest plausible one.
    longest = _LOG_CHANCE_OF_STUCK / math.log(screen.repeat_share[c]) if screen.repeats[c] else 0.0
    run = min(screen.repeats[c], longest)
    weight = (run + 1) / min(screen.seen[c] + run + 10, _REPEAT_MEMORY + run)
    share = screen.repeat_share[c] + weight * (run / (run + 1) - screen.repeat_share[c])
    screen.repeat_share[c], screen.repeats[c] = max(share, 0.05), 0
    return False


@inline
def _is_at_rest(screen: Screen, c: int, x: float) -> bool:
    """A coarse converter repeats itself on a still structure. Then no other channel moves.

    The ground may be still beneath a structure that sways in the wind.
    """
    if not (screen.is_input[c] and screen.resolution[c] < math.inf):
        for other in range(screen.limit.size):
            lively = screen.step_power[other] > (_COUNTS_OF_MOTION * screen.resolution[other]) ** 2
            if lively and not screen.repeats[other]:
                return False
    return bool(abs(x - screen.rest[c]) <= _COUNTS_OF_MOTION * screen.resolution[c])


@inline
def _is_padding(screen: Screen, row: Floats, c: int) -> bool:
    """Agencies add zeros to the ends of all of a record's channels."""
    for x in row:
        if x != 0.0:
            return False
    return bool(screen.repeats[c] < _LONGEST_PADDING)


@inline
def _is_clipped(screen: Screen, c: int, x: float) -> bool:
    """A rail is a value that the signal runs into, stays at, and does not pass, time after time.

    Rounding flattens a smooth peak too, but the signal creeps up to that.
    """
    side, count = 0 if x > screen.rest[c] else 1, screen.resolution[c]
    height = abs(x - screen.rest[c])
    if not screen.repeats[c]:
        screen.approach[c] = height - abs(screen.last_raw[c] - screen.rest[c])
    if height > abs(screen.rail[side, c] - screen.rest[c]):
        screen.rail[side, c] = math.nan
    abrupt = screen.approach[c] > _COUNTS_OF_MOTION * count and height > _COUNTS_TO_A_RAIL * count
    if screen.repeats[c] == 1 and abrupt:
        if x == screen.rail[side, c]:
            screen.rail_hits[side, c] += 1
        elif math.isnan(screen.rail[side, c]) or screen.rail_hits[side, c] < _HITS_OF_A_RAIL:
            screen.rail[side, c], screen.rail_hits[side, c] = x, 1
    return bool(x == screen.rail[side, c] and screen.rail_hits[side, c] >= _HITS_OF_A_RAIL)


@inline
def _jump(screen: Screen, c: int, x: float) -> float:
    """The step from the last good sample, in units of the channel's usual step."""
    usual = math.sqrt(screen.step_power[c]) + screen.resolution[c]
    return float(abs(x - screen.last[c]) / usual) if screen.seen[c] > _SETTLING else 0.0


@inline
def _ends_spike(screen: Screen, c: int, x: float) -> bool:
    if screen.suspect[c]:
        # A second jump before the first has settled is ringing.
        screen.calm_needed[c] = 0 if screen.calm_needed[c] else _CALM_AFTER_SPIKE
    elif screen.calm_needed[c]:
        calm = _jump(screen, c, x) < _CALM_SIGMAS
        screen.calm_needed[c] = screen.calm_needed[c] - 1 if calm else 0
        return calm and not screen.calm_needed[c]
    return False


@inline
def _accept(screen: Screen, c: int, x: float) -> None:
    step = abs(x - screen.last[c]) if screen.seen[c] else 0.0
    screen.seen[c] += 1
    screen.step_power[c] += (step**2 - screen.step_power[c]) / min(screen.seen[c], _STEP_MEMORY)
    screen.rest[c] += (x - screen.rest[c]) / min(screen.seen[c], _REPEAT_MEMORY)
    if 0.0 < step < screen.resolution[c]:
        screen.resolution[c] = step
    screen.last[c], screen.suspect[c] = x, 0


@brief_kernel
def screen_samples(screen: Screen, samples: Floats, verdicts: Verdicts) -> None:
    """Judge each sample. A jump that several channels share, or that lasts, is a real shock."""
    for t in range(samples.shape[0]):
        jumping, is_padded = 0, False
        for c in range(samples.shape[1]):
            x, verdict = samples[t, c], GOOD
            if math.isnan(x):
                verdict = MISSING
            elif abs(x) > screen.limit[c]:
                verdict = ABSURD
            else:
                stuck = _is_stuck(screen, c, x) and not _is_at_rest(screen, c, x)
                clipped = _is_clipped(screen, c, x)
                screen.last_raw[c] = x
                if stuck and _is_padding(screen, samples[t], c):
                    is_padded = True
                elif stuck or clipped:
                    verdict = CLIPPED if clipped else STUCK
                elif _jump(screen, c, x) > _JUMP_SIGMAS:
                    verdict = SUSPECT
                    jumping += 1
            verdicts[t, c] = verdict
        for c in range(samples.shape[1]):
            if is_padded:  # a channel that passed for still would make the others look missing
                verdicts[t, c] = MISSING
            if verdicts[t, c] == SUSPECT:
                if jumping == 1 and screen.suspect[c] < _LONGEST_SPIKE:
                    screen.suspect[c] += 1
                    if abs(samples[t, c] - screen.last[c]) < screen.faint[c]:
                        verdicts[t, c], screen.calm_needed[c] = MISSING, _CALM_AFTER_SPIKE
                    continue
                verdicts[t, c], screen.calm_needed[c] = GOOD, 0
                screen.step_power[c] = ((samples[t, c] - screen.last[c]) / 2) ** 2
            elif verdicts[t, c] != GOOD:
                continue
            elif _ends_spike(screen, c, samples[t, c]):
                verdicts[t, c] = SPIKE
            _accept(screen, c, samples[t, c])
