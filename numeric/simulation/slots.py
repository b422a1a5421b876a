"""The D-policy queue, slot by slot, with every customer's arrival time and service time."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from numeric.errors import OutOfReach
from numeric.simulation.by_state import present
from numeric.simulation.engine import LONGEST_CYCLE, Record, State, Statistic, mean, ratio
from numeric.simulation.station import Draw

_PILOT_LANES = 32


def _slot(record: Record) -> Any:
    return 1


def _departed(record: Record) -> Any:
    return record.departed


def _ended(record: Record) -> Any:
    return record.ended


@dataclass(frozen=True, eq=False)
class Slots:
    """``arrivals`` is indexed by the batch size, the phase, and the next phase."""

    arrivals: Any
    service: Draw
    threshold: int

    @cached_property
    def _outcomes(self) -> Any:
        """Each phase's cumulative chances, raised by its number so that one search serves all."""
        rows = np.cumsum(
            self.arrivals.transpose(1, 0, 2).reshape(self.arrivals.shape[1], -1), axis=1
        )
        return (rows / rows[:, -1:] + np.arange(len(rows))[:, None]).ravel()

    def _empty(self, lanes: int, phase: int) -> State:
        counts = {
            name: np.zeros(lanes, dtype=int)
            for name in ("clock", "work", "present", "head", "served")
        }
        queue = {name: np.zeros((lanes, 16), dtype=int) for name in ("came", "needs")}
        return State(
            phase=np.full(lanes, phase),
            home=np.full(lanes, phase),
            busy=np.zeros(lanes, dtype=bool),
            **counts,
            **queue,
        )

    def start(self, lanes: int, chance: np.random.Generator) -> State:
        """Empty, in a phase in which busy periods often end."""
        pilot, seen = self._empty(_PILOT_LANES, 0), []
        for _ in range(LONGEST_CYCLE):
            ended = self.step(pilot, chance)[0].ended
            seen += pilot.phase[ended].tolist()
            if len(seen) >= _PILOT_LANES // 2:
                return self._empty(lanes, int(np.bincount(seen).argmax()))
        raise OutOfReach(f"a regenerative cycle took more than {LONGEST_CYCLE:,} slots")

    def _admit(self, state: State, lanes: Any, chance: np.random.Generator) -> None:
        room = state.needs.shape[1]
        if state.present[lanes].max() == room:  # a ring keeps its order when it is laid out twice
            state.came, state.needs, room = (
                np.tile(state.came, 2),
                np.tile(state.needs, 2),
                2 * room,
            )
        place, needs = (
            (state.head[lanes] + state.present[lanes]) % room,
            self.service(chance, lanes.size).astype(int),
        )
        state.came[lanes, place], state.needs[lanes, place] = state.clock[lanes], needs
        state.present[lanes] += 1
        state.work[lanes] += needs

    def step(self, state: State, chance: np.random.Generator) -> tuple[Record, Any]:
        lanes, was_busy, found = np.arange(state.phase.size), state.busy, state.present
        state.clock += 1
        state.work -= was_busy
        state.served += was_busy
        head = state.head % state.needs.shape[1]
        needs, stayed = state.needs[lanes, head], state.clock - state.came[lanes, head]
        departed = was_busy & (state.served == needs)
        state.served *= ~departed
        state.head, state.present = state.head + departed, found - departed

        outcome = np.searchsorted(
            self._outcomes, state.phase + chance.random(lanes.size), side="right"
        )
        batch, state.phase = np.divmod(outcome % self.arrivals[:, 0].size, self.arrivals.shape[1])
        for position in range(batch.max()):
            self._admit(state, np.flatnonzero(batch > position), chance)

        state.busy = state.work > self.threshold * ~was_busy
        record = Record(
            present=found,
            idle=~was_busy,
            batch=batch,
            departed=departed,
            stayed=stayed,
            needs=needs,
            left=state.present,
            ended=was_busy & ~state.busy,
        )
        return record, (state.work == 0) & (state.phase == state.home)

    @property
    def statistics(self) -> dict[str, Callable[..., Statistic]]:
        return {
            "L": lambda: ratio(present, _slot),
            "L_dep": lambda: mean(lambda r: r.left, _departed),
            "W": lambda: mean(lambda r: r.stayed, _departed),
            "Wq": lambda: mean(lambda r: r.stayed - r.needs, _departed),
            "P": lambda n: ratio(lambda r: r.present == n, _slot),
            "P_dep": lambda n: mean(lambda r: r.left == n, _departed),
            "P_sojourn": lambda n: mean(lambda r: r.stayed == n, _departed),
            "E_idle": lambda: ratio(lambda r: r.idle, _ended),
            "E_cycle": lambda: ratio(_slot, _ended),
            "P_special": lambda: mean(lambda r: r.idle, lambda r: r.batch),
            "lam": lambda: ratio(lambda r: r.batch, _slot),
            "lam_g": lambda: ratio(lambda r: r.batch > 0, _slot),
            "rho": lambda: ratio(lambda r: ~r.idle, _slot),
            "pgf": lambda z: ratio(lambda r: z**r.present, _slot),
            "pgf_dep": lambda z: mean(lambda r: z**r.left, _departed),
            "pgf_sojourn": lambda w: mean(lambda r: w**r.stayed, _departed),
        }
