"""A chain whose states are numbered as they are met, and in which clocks may run."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from numeric.simulation.engine import Record, State, Statistic

_PILOT_LANES, _UNKNOWN = 64, -2
Draw = Callable[[np.random.Generator, int], Any]


@dataclass(frozen=True)
class Moves:
    """By the target: the rates, and the chances when the state's ``clock`` rings. -1 is no clock."""

    rates: Mapping[int, float]
    rings: Mapping[int, float]
    clock: int


class _Choices:
    """For each state, its targets and the running totals of their weights."""

    def __init__(self) -> None:
        self._targets, self.totals = np.zeros((1, 1), dtype=int), np.zeros((1, 1))

    def enter(self, position: int, weights: Mapping[int, float]) -> None:
        height, width = self.totals.shape
        if position >= height or len(weights) > width:
            more = ((0, (position + 1) * (position >= height)), (0, max(len(weights) - width, 0)))
            self._targets, self.totals = (
                np.pad(x, more, "edge") for x in (self._targets, self.totals)
            )
        padding = [0] * (self.totals.shape[1] - len(weights))
        self._targets[position] = [*weights, *padding]
        self.totals[position] = np.cumsum([*weights.values(), *padding])

    def drawn(self, present: Any, chance: np.random.Generator) -> Any:
        totals = self.totals[present]
        marks = chance.random(present.size)[:, None] * totals[:, -1:]
        return self._targets[present, (marks >= totals[:, :-1]).sum(axis=1)]


class ListedChain:
    """A record's ``present`` is the position of the state, and ``rang`` says whether a clock ended it.

    The chain regenerates when it enters its home state and no clock runs on from before.
    """

    def __init__(
        self,
        moves_of: Callable[[int], Moves],
        draws: Sequence[Draw],
        pilot_steps: int,
        statistics: Mapping[str, Callable[..., Statistic]],
    ) -> None:
        self.statistics, self._moves_of, self._pilot_steps = statistics, moves_of, pilot_steps
        self._draws, self._clocks = draws, np.full(1, _UNKNOWN)
        self._rates, self._rings = _Choices(), _Choices()

    def _meet(self, present: Any) -> None:
        if (highest := int(present.max())) >= len(self._clocks):
            self._clocks = np.pad(self._clocks, (0, highest + 1), constant_values=_UNKNOWN)
        for position in map(int, np.unique(present[self._clocks[present] == _UNKNOWN])):
            moves = self._moves_of(position)
            self._clocks[position] = moves.clock
            self._rates.enter(position, moves.rates or {position: float(moves.clock < 0)})
            self._rings.enter(position, moves.rings)

    def at(self, home: int, lanes: int, chance: np.random.Generator) -> State:
        state = State(
            present=np.full(lanes, home), home=np.full(lanes, home), left=np.full(lanes, np.inf)
        )
        self._meet(state.present)
        self._wind(state, np.ones(lanes, dtype=bool), chance)
        return state

    def _wind(self, state: State, fresh: Any, chance: np.random.Generator) -> None:
        state.left[fresh] = np.inf
        for clock, draw in enumerate(self._draws):
            own = fresh & (self._clocks[state.present] == clock)
            state.left[own] = draw(chance, int(own.sum()))

    def start(self, lanes: int, chance: np.random.Generator) -> State:
        """In the state where a pilot run most often starts afresh."""
        pilot, visited = self.at(0, _PILOT_LANES, chance), [np.zeros(1, dtype=int)]
        for _ in range(self._pilot_steps):
            fresh = self.step(pilot, chance)[0].fresh
            visited.append(pilot.present[fresh])
        starts = np.concatenate(visited)
        return self.at(int(np.bincount(starts[starts.size // 2 :]).argmax()), lanes, chance)

    def step(self, state: State, chance: np.random.Generator) -> tuple[Record, Any]:
        present, state.present = state.present, self._rates.drawn(state.present, chance)
        with np.errstate(divide="ignore"):
            held = chance.standard_exponential(present.size) / self._rates.totals[present, -1]
        rang = state.left <= held
        if self._draws:
            held = np.minimum(held, state.left)
            state.present[rang] = self._rings.drawn(present[rang], chance)
        self._meet(state.present)
        before, now = self._clocks[present], self._clocks[state.present]
        fresh = rang | (before != now) | (now < 0)
        if self._draws:
            state.left = state.left - held
            self._wind(state, fresh, chance)
        return Record(time=held, present=present, rang=rang, fresh=fresh), fresh & (
            state.present == state.home
        )
