"""One server and the work before it, followed from one arrival to the next."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np

from numeric.simulation.by_state import of_times, time
from numeric.simulation.engine import Record, State, Statistic, mean, ratio, variance
from numeric.simulation.station import Draw


def _each(record: Record) -> Any:
    return 1


def _ended(record: Record) -> Any:
    return record.ended


@dataclass(frozen=True)
class SingleServer:
    """A customer who would wait longer than ``patience`` stays away."""

    lam: float
    service: Draw
    patience: float = inf

    def start(self, lanes: int, chance: np.random.Generator) -> State:
        return State(work=np.zeros(lanes))

    def step(self, state: State, chance: np.random.Generator) -> tuple[Record, Any]:
        found, lanes = state.work, state.work.size
        lost = found > self.patience
        after = found + self.service(chance, lanes) * ~lost
        gap = chance.standard_exponential(lanes) / self.lam
        state.work = np.maximum(after - gap, 0)
        ended = state.work == 0
        return Record(found=found, after=after, lost=lost, time=gap, ended=ended), ended

    @property
    def statistics(self) -> dict[str, Callable[..., Statistic]]:
        def at_most(x: float) -> Statistic:
            return ratio(lambda r: np.maximum(r.time - np.maximum(r.after - x, 0), 0), time)

        return of_times(lambda r: r.found, lambda r: r.after, _each) | {
            "service_level": lambda x: ratio(lambda r: r.found <= x, _each),
            "W": lambda: ratio(lambda r: r.after, _each),
            "Wq": lambda: ratio(lambda r: r.found, _each),
            "L": lambda: ratio(lambda r: r.after, time),
            "Lq": lambda: ratio(lambda r: r.found, time),
            "F": at_most,
            "P0": lambda: at_most(0),
            "P_loss": lambda: ratio(lambda r: r.lost, _each),
            "E_B": lambda: ratio(lambda r: np.minimum(r.after, r.time), _ended),
        }


@dataclass(frozen=True)
class BusyPeriod:
    """From work ``start_at`` until it is 0, or with ``to_exit`` until it first passes ``level``.

    An arrival is lost while the work is above that level.
    """

    lam: float
    jump: Draw
    level: float
    start_at: float
    drain: float = 1
    to_exit: bool = False

    def start(self, lanes: int, chance: np.random.Generator) -> State:
        counts = {
            name: np.zeros(lanes) for name in ("age", "exit_time", "exit_work", "crossings", "lost")
        }
        return State(work=np.full(lanes, self.start_at), **counts)

    def step(self, state: State, chance: np.random.Generator) -> tuple[Record, Any]:
        lanes = state.work.size
        gap = np.minimum(
            chance.standard_exponential(lanes) / self.lam, left := state.work / self.drain
        )
        emptied, found = gap == left, state.work - self.drain * gap
        joins = ~emptied & (found <= self.level)
        work = np.where(emptied, 0, found + self.jump(chance, lanes) * joins)
        crosses, age = joins & (work > self.level), state.age + gap
        first = state.crossings == 0
        ended = emptied | (crosses & self.to_exit)
        record = Record(
            work=work,
            age=age,
            exit_time=np.where(first, age, state.exit_time),
            exit_work=np.where(first, work, state.exit_work),
            crossings=state.crossings + crosses,
            lost=state.lost + ~(emptied | joins),
        )
        for name, values in vars(record).items():
            setattr(state, name, np.where(ended, self.start_at if name == "work" else 0, values))
        record.ended = ended
        return record, ended

    @property
    def statistics(self) -> dict[str, Callable[..., Statistic]]:
        def moments(name: str, of: Callable[[Record], Any]) -> dict[str, Callable[..., Statistic]]:
            return {
                f"E_{name}": lambda: mean(of, _ended),
                f"E_{name}2": lambda: mean(lambda r: of(r) ** 2, _ended),
                f"Var_{name}": lambda: variance(of, _ended),
            }

        def from_the_level(record: Record) -> Any:
            return record.age - record.exit_time - (record.exit_work - self.level) / self.drain

        exits = {
            "P_empty": lambda: mean(lambda r: r.crossings == 0, _ended),
            "P_cross": lambda: mean(lambda r: r.crossings > 0, _ended),
            **moments("T", lambda r: r.exit_time),
            **moments("XT", lambda r: r.exit_work),
        }
        if self.to_exit:
            return exits
        return exits | {
            **moments("B", lambda r: r.age),
            **moments("N", lambda r: r.crossings),
            "E_BK": lambda: mean(from_the_level, lambda r: r.ended & (r.crossings > 0)),
            "P_N": lambda n: mean(lambda r: r.crossings == n, _ended),
            "P_no_loss": lambda: mean(lambda r: r.lost == 0, _ended),
        }
