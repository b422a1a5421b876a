"""A finite chain whose states and rates have been listed."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from numeric.simulation.engine import Record, State, Statistic

_PILOT_LANES = 64


class ListedChain:
    """A record's ``present`` is the position of the state."""

    def __init__(
        self,
        rows: Sequence[Mapping[int, float]],
        statistics: Mapping[str, Callable[..., Statistic]],
    ) -> None:
        self.statistics = statistics
        rows = [row or {position: 1.0} for position, row in enumerate(rows)]
        width = max(map(len, rows))
        self._targets = np.array([[*row, *[0] * (width - len(row))] for row in rows])
        self._rates = np.cumsum(
            [[*row.values(), *[0] * (width - len(row))] for row in rows], axis=1
        )

    def start(self, lanes: int, chance: np.random.Generator) -> State:
        """In the state that a pilot run visits most."""
        pilot = State(present=np.zeros(_PILOT_LANES, dtype=int), home=0)
        visited = [
            self.step(pilot, chance)[0].present for _ in range(200 + min(len(self._rates), 20_000))
        ]
        home = int(np.bincount(np.ravel(visited[len(visited) // 2 :])).argmax())
        return State(present=np.full(lanes, home), home=np.full(lanes, home))

    def step(self, state: State, chance: np.random.Generator) -> tuple[Record, Any]:
        present, rates = state.present, self._rates[state.present]
        chosen = (chance.random(present.size)[:, None] * rates[:, -1:] >= rates[:, :-1]).sum(axis=1)
        state.present = self._targets[present, chosen]
        held = chance.standard_exponential(present.size) / rates[:, -1]
        return Record(time=held, present=present), state.present == state.home
