"""Independent runs of a listed chain from its first state, each until it is over or a time has passed."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from numeric.simulation.engine import Record, State, Statistic, mean, variance
from numeric.simulation.listed import ListedChain

OfStates = Callable[[Any], Any]


@dataclass(frozen=True)
class Trials:
    """A record that has ``ended`` holds a run's ``cost``, whether it was ``late``, and its ``last`` state."""

    chain: ListedChain
    is_over: OfStates
    running: OfStates
    horizon: float
    is_discrete: bool
    statistics: Mapping[str, Callable[..., Statistic]] = field(default_factory=dict)

    def start(self, lanes: int, chance: np.random.Generator) -> State:
        state = self.chain.at(0, lanes, chance)
        state.age, state.cost = np.zeros((2, lanes))
        return state

    def step(self, state: State, chance: np.random.Generator) -> tuple[Record, Any]:
        moved, _ = self.chain.step(state, chance)
        is_running = self.is_over(moved.present) == 0
        held = is_running * (1.0 if self.is_discrete else moved.time)
        age, cost = state.age + held, state.cost + held * self.running(moved.present)
        late = age > self.horizon
        last = np.where(late | ~is_running, moved.present, state.present)
        ended = late | (self.is_over(last) > 0)
        state.present, state.age, state.cost = (
            np.where(ended, 0, x) for x in (state.present, age, cost)
        )
        return Record(ended=ended, late=late, last=last, cost=cost), ended


def over_runs(of: Callable[[Record], Any], *, spread: bool = False) -> Statistic:
    return (variance if spread else mean)(of, lambda record: record.ended)
