"""A chain on 0, 1, 2, ... with any rates and jumps."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from math import inf
from typing import Any

import numpy as np

from numeric.simulation.by_state import ByState, first_fall, of_number, time
from numeric.simulation.engine import Record, State, Statistic, mean
from numeric.simulation.station import Draw


@dataclass(frozen=True)
class Walk:
    """Each of ``jumps`` is a size, or a way to draw one, and its rate. None goes below 0."""

    jumps: Sequence[tuple[int | Draw, ByState]]
    own: Mapping[str, ByState]
    servers: float = 0
    last: float = inf

    def _sizes(self, chance: np.random.Generator, lanes: int) -> Any:
        return np.array(
            [
                size(chance, lanes) if callable(size) else np.full(lanes, size)
                for size, _ in self.jumps
            ],
            dtype=int,
        )

    def start(self, lanes: int, chance: np.random.Generator) -> State:
        sizes = self._sizes(chance, 1_000).mean(axis=1)

        def drift(states: Any) -> Any:
            return sum(
                np.maximum(size, -states) * rate(states)
                for size, (_, rate) in zip(sizes, self.jumps, strict=True)
            )

        # A chain that rises by more than one may never meet a given state, but it does meet 0.
        home = first_fall(drift, self.last) if sizes.max() <= 1 else 0
        return State(present=np.full(lanes, home), home=np.full(lanes, home))

    def step(self, state: State, chance: np.random.Generator) -> tuple[Record, Any]:
        present, lanes = state.present, state.present.size
        rates = np.cumsum([rate(present) for _, rate in self.jumps], axis=0)
        stuck = rates[-1] == 0
        chosen = np.minimum((chance.random(lanes) * rates[-1] >= rates).sum(axis=0), len(rates) - 1)
        jump = self._sizes(chance, lanes)[chosen, np.arange(lanes)] * ~stuck
        state.present = np.maximum(present + jump, 0)
        held = chance.standard_exponential(lanes) / (rates[-1] + stuck)
        return Record(
            time=held, present=present, entered=np.maximum(jump, 0)
        ), state.present == state.home

    @property
    def statistics(self) -> dict[str, Callable[..., Statistic]]:
        def own(function: ByState) -> Statistic:
            return mean(lambda r: function(r.present), time)

        means = {name: partial(own, function) for name, function in self.own.items()}
        return {**of_number(self.servers), **means}
