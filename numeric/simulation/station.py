"""Customers, servers and exponential clocks: for arrivals, for each service, for each patience."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np

from numeric.simulation.by_state import entered, first_fall, of_number, of_times, time
from numeric.simulation.engine import Record, State, Statistic, mean, ratio

Draw = Callable[[np.random.Generator, int], Any]


def _calls(record: Record) -> Any:
    return record.called


@dataclass(frozen=True)
class Station:
    """With a ``source``, each customer in it calls at rate ``lam``.

    ``joins`` is the chance that a caller who finds that many stays. With ``together``, the servers
    are places in one batch, which leaves as a whole.
    """

    lam: float
    mu: float
    servers: float = 1
    capacity: float = inf
    source: float | None = None
    patience_rate: float = 0
    joins: Callable[[Any], Any] | None = None
    batch: Draw | None = None
    together: bool = False

    def _rates(self, present: Any) -> tuple[Any, Any, Any]:
        busy = np.minimum(present, self.servers)
        calls = self.lam if self.source is None else self.lam * (self.source - present)
        return (
            calls,
            self.mu * (busy > 0 if self.together else busy),
            self.patience_rate * (present - busy),
        )

    def _admitted(self, present: Any) -> Any:
        return (present < self.capacity) * (1 if self.joins is None else self.joins(present))

    def start(self, lanes: int, chance: np.random.Generator) -> State:
        def drift(present: Any) -> Any:
            calls, services, leaving = self._rates(present)
            return calls * self._admitted(present) - services - leaving

        is_batched = self.together or self.batch is not None
        home = 0 if is_batched else first_fall(drift, min(self.capacity, self.source or inf))
        return State(present=np.full(lanes, home), home=np.full(lanes, home))

    def step(self, state: State, chance: np.random.Generator) -> tuple[Record, Any]:
        present, lanes = state.present, state.present.size
        calls, services, leaving = self._rates(present)
        total = calls + services + leaving
        first = chance.random(lanes) * total
        called, reneged = first < calls, first >= calls + services
        served = ~(called | reneged)
        stays = called & (present < self.capacity)
        if self.joins is not None:
            stays &= chance.random(lanes) < self.joins(present)
        entered = stays if self.batch is None else stays * self.batch(chance, lanes).astype(int)
        left = served * np.minimum(present, int(self.servers)) if self.together else served
        state.present = present + entered - left - reneged
        record = Record(
            time=chance.standard_exponential(lanes) / total,
            present=present,
            called=called,
            stays=stays,
            entered=entered,
            served=served,
            reneged=reneged,
            chance=chance,
        )
        return record, state.present == state.home

    def _followed(self, record: Record) -> Record:
        """One of those who enter in this event, followed through a future of its own."""
        if not hasattr(record, "wait"):
            chance, lanes = record.chance, record.present.size
            ahead = record.present + np.floor(chance.random(lanes) * record.entered)
            places = (
                ahead // self.servers if self.together else np.maximum(ahead - self.servers + 1, 0)
            )
            places, offered = places * record.stays, np.zeros(lanes)
            while (moving := np.flatnonzero(places > 0)).size:
                places[moving] -= 1
                rates = (
                    self.mu * (1 if self.together else self.servers)
                    + self.patience_rate * places[moving]
                )
                offered[moving] += chance.standard_exponential(moving.size) / rates
            patience = (
                chance.exponential(1 / self.patience_rate, lanes) if self.patience_rate else inf
            )
            record.wait, record.starts = np.minimum(offered, patience), offered < patience
            record.stay = record.wait + record.starts * chance.exponential(1 / self.mu, lanes)
        return record

    @property
    def statistics(self) -> dict[str, Callable[..., Statistic]]:
        def serving() -> Statistic:
            return mean(lambda r: np.minimum(r.present, self.servers), time)

        def in_source() -> Statistic:
            return mean(lambda r: self.source - r.present, time)

        def turned_away() -> Statistic:
            return ratio(lambda r: r.called & ~r.stays, _calls)

        def in_time(x: float) -> Statistic:
            return ratio(
                lambda r: r.entered * (self._followed(r).starts & (r.wait <= x)),
                lambda r: np.maximum(r.entered, r.called),
            )

        times = of_times(
            lambda r: self._followed(r).wait, lambda r: self._followed(r).stay, entered
        )
        return (
            of_number(self.servers)
            | times
            | {
                "service_level": in_time,
                "E_B": lambda: ratio(
                    lambda r: r.time * (r.present > 0), lambda r: r.stays & (r.present == 0)
                ),
                "P_wait": lambda: ratio(lambda r: r.stays & (r.present >= self.servers), _calls),
                "P_arrival": lambda n: mean(lambda r: r.present == n, _calls),
                "P_block": turned_away,
                "P_balk": turned_away,
                "P_renege": lambda: ratio(lambda r: r.reneged, _calls),
                "P_loss": lambda: ratio(lambda r: r.reneged | (r.called & ~r.stays), _calls),
                "P_served": lambda: ratio(lambda r: r.served, _calls),
                "idle_servers": lambda: mean(
                    lambda r: np.maximum(self.servers - r.present, 0), time
                ),
                "utilization": lambda: mean(
                    lambda r: np.minimum(r.present / self.servers, 1), time
                ),
                "L_service": serving,
                "L_repair": serving,
                "L_source": in_source,
                "L_up": in_source,
            }
        )
