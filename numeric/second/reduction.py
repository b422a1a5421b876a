"""The balance and the backward equations of a listed chain, in plain doubles."""

from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import Any

import numpy as np

Floats = Any
_LARGE = 1e150


class StateReduction:
    """Takes the states out of a chain one by one, from the last, and passes their flows on.

    Taking out k adds q(i, k) q(k, j) / q(k) to the rate from i to j, where q(k) is the rate out of k.
    Nothing is subtracted, so small probabilities keep their digits. ``exits`` are the rates at which
    the chain ends. See Grassmann, Taksar and Heyman, Regenerative Analysis and Steady State
    Distributions for Markov Chains.

    >>> StateReduction([{1: 1.0}, {0: 3.0}], [0, 0]).stationary()
    array([0.75, 0.25])
    >>> StateReduction([{1: 1.0}, {0: 3.0}], [0, 1]).gathered(np.ones(2))
    array([5., 4.])
    """

    def __init__(self, rows: Sequence[Mapping[int, float]], exits: Floats) -> None:
        self._rates = np.zeros((len(rows), len(rows)))
        for source, row in enumerate(rows):
            self._rates[source, list(row)] = list(row.values())
        self._first_sources = first_sources(rows)
        self._exits = np.array(exits, dtype=float)
        self._out = np.ones(len(rows))
        # One state of each class that the chain neither leaves nor ends in.
        self.closed: list[int] = []
        for state in reversed(range(len(rows))):
            self._take_out(state)

    def _sources(self, state: int) -> slice:
        return slice(self._first_sources[state], state)

    def _take_out(self, state: int) -> None:
        sources, targets = self._sources(state), self._rates[state, :state].nonzero()[0]
        onward, inward = self._rates[state, targets], self._rates[sources, state]
        out = onward.sum() + self._exits[state]
        if out == 0:
            self.closed.append(state)
            self._exits[sources] += inward
            return
        self._out[state] = out
        self._rates[sources, targets] += inward[:, None] * (onward / out)
        if self._exits[state]:
            self._exits[sources] += inward * (self._exits[state] / out)

    def stationary(self) -> Floats:
        """Solves P Q = 0 for a chain with no exits and one closed class."""
        (first,) = self.closed
        weights = np.zeros(len(self._out))
        weights[first] = 1
        for state in range(first + 1, len(weights)):
            sources = self._sources(state)
            weights[state] = weights[sources] @ self._rates[sources, state] / self._out[state]
            if weights[state] > _LARGE:
                weights /= weights[state]
        return weights / weights.sum()

    def gathered(self, income: Floats) -> Floats:
        """Solves -Q u = income, so that u is what the chain gathers from each state until it ends.

        Nothing is gathered from a closed class on.
        """
        total = np.array(income, dtype=float)
        for state in reversed(range(len(total))):
            total[state] = 0 if state in self.closed else total[state] / self._out[state]
            sources = self._sources(state)
            total[sources] += self._rates[sources, state] * total[state]
        for state in range(len(total)):
            total[state] += self._rates[state, :state] @ total[:state] / self._out[state]
        return total


def first_sources(rows: Sequence[Mapping[int, float]]) -> list[int]:
    """For each state, the first that leads to it or to a later one. No reduction adds an earlier source."""
    first = list(range(len(rows)))
    for source in reversed(range(len(rows))):
        for target in rows[source]:
            first[target] = min(source, target)
    return list(accumulate(reversed(first), min))[::-1]
