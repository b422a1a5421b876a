"""A chain whose states are numbered as they are met."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from numeric.simulation.engine import Record, State, Statistic

_PILOT_LANES = 64


class ListedChain:
    """A record's ``present`` is the position of the state."""

    def __init__(
        self,
        row_of: Callable[[int], Mapping[int, float]],
        width: int,
        pilot_steps: int,
        statistics: Mapping[str, Callable[..., Statistic]],
    ) -> None:
        self.statistics, self._row_of, self._pilot_steps = statistics, row_of, pilot_steps
        self._targets, self._rates = np.zeros((1, width), dtype=int), np.zeros((1, width))

    def _meet(self, present: Any) -> None:
        if (highest := int(present.max())) >= len(self._rates):
            more = ((0, highest + 1), (0, 0))
            self._targets, self._rates = np.pad(self._targets, more), np.pad(self._rates, more)
        for position in map(int, np.unique(present[self._rates[present, -1] == 0])):
            row = self._row_of(position) or {position: 1.0}
            padding = [0] * (self._rates.shape[1] - len(row))
            self._targets[position] = [*row, *padding]
            self._rates[position] = np.cumsum([*row.values(), *padding])

    def start(self, lanes: int, chance: np.random.Generator) -> State:
        """In the state that a pilot run visits most."""
        pilot = State(present=np.zeros(_PILOT_LANES, dtype=int), home=0)
        visited = [self.step(pilot, chance)[0].present for _ in range(self._pilot_steps)]
        home = int(np.bincount(np.ravel(visited[len(visited) // 2 :])).argmax())
        return State(present=np.full(lanes, home), home=np.full(lanes, home))

    def step(self, state: State, chance: np.random.Generator) -> tuple[Record, Any]:
        self._meet(state.present)
        present, rates = state.present, self._rates[state.present]
        chosen = (chance.random(present.size)[:, None] * rates[:, -1:] >= rates[:, :-1]).sum(axis=1)
        state.present = self._targets[present, chosen]
        held = chance.standard_exponential(present.size) / rates[:, -1]
        return Record(time=held, present=present), state.present == state.home
