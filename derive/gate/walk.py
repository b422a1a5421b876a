"""A seeded run of a chain, for what no listing can hold."""

import math
import random
from bisect import bisect
from collections.abc import Callable, Iterator
from functools import cache
from itertools import accumulate, islice

import numpy as np

from derive.gate.arithmetic import NoReference
from derive.gate.chain import PlainChain, State
from derive.gate.references import Estimate

_MOVES_FOR_A_MEAN, _BATCHES, _STANDARD_ERRORS = 60_000, 30, 8
_MOVES_TO_RUN_AWAY, _FAR = 16_000, 120


def walk(chain: PlainChain) -> Iterator[tuple[State, float]]:
    """The states that it passes, each with its mean holding time."""

    @cache
    def choices(state: State) -> tuple[list[State], list[float]]:
        rates = chain.moves(state)
        return list(rates) or [state], list(accumulate(rates.values())) or [1.0]

    chance, state = random.Random(0), chain.states[0]
    while True:
        targets, totals = choices(state)
        yield state, 1 / totals[-1]
        state = targets[bisect(totals, chance.random() * totals[-1], hi=len(targets) - 1)]


def simulated_mean(
    chain: PlainChain, function: Callable[[State], float]
) -> tuple[Estimate, set[State]]:
    """By batch means, with the states that were seen. The error is infinite unless the batches look independent."""
    states, times = zip(*islice(walk(chain), _MOVES_FOR_A_MEAN), strict=True)
    # The first batch is the warm-up.
    values, holding = (
        np.reshape(x, (_BATCHES, -1))[1:] for x in (list(map(cache(function), states)), times)
    )
    mean, scale = ((x * holding).sum() / holding.sum() for x in (values, abs(values)))
    gaps = ((values - mean) * holding).sum(axis=1) / holding.sum(axis=1).mean()
    if not gaps.any():
        raise NoReference("the measure did not vary in a simulation")
    is_mixed = gaps[1:] @ gaps[:-1] < 0.4 * (gaps @ gaps)
    error = _STANDARD_ERRORS * gaps.std(ddof=1) / math.sqrt(len(gaps)) if is_mixed else math.inf
    return Estimate(mean, error, scale), set(states)


def runs_away(chain: PlainChain, constant: int) -> bool:
    """Whether it climbs steadily to far above ``constant``. That is evidence, and no proof."""
    heights = [sum(state[:-1]) for state, _ in islice(walk(chain), _MOVES_TO_RUN_AWAY)]
    eighth = len(heights) // 8
    return min(heights[-eighth:]) > max(2 * max(heights[:eighth]), 2 * constant + _FAR)
