"""Runs independent replications, each of a whole number of regenerative cycles.

A replication ends at its first regeneration after a set number of events. By Wald's identity the
ratio of two of its expected totals is then exactly the stationary one, so there is no warm-up and
no initial bias. The interval is the jackknife's, over the replications.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from types import SimpleNamespace
from typing import Any, Protocol

import numpy as np

from numeric.errors import OutOfReach

# Each holds one array for each of its fields, with one row for each replication.
State = SimpleNamespace
Record = SimpleNamespace
Tally = Callable[[Record], Any]
Progress = Callable[[int, int], None]

_FEWEST_LANES, _MOST_LANES, _EVENTS_A_LANE = 200, 4_000, 1_000
LONGEST_CYCLE = 1_000_000


@dataclass(frozen=True)
class Statistic:
    """A function of the totals of some tallies."""

    tallies: tuple[Tally, ...]
    combine: Callable[..., Any] = np.divide


def ratio(top: Tally, bottom: Tally) -> Statistic:
    return Statistic((top, bottom))


def variance(of: Tally, weight: Tally) -> Statistic:
    return Statistic(
        (lambda r: of(r) ** 2 * weight(r), lambda r: of(r) * weight(r), weight),
        lambda squares, values, count: squares / count - (values / count) ** 2,
    )


def mean(of: Tally, weight: Tally) -> Statistic:
    return ratio(lambda r: of(r) * weight(r), weight)


def combined(function: Callable[..., Any], parts: Sequence[Callable[[], Statistic]]) -> Statistic:
    """A function of statistics."""
    statistics = [part() for part in parts]

    def combine(*totals: Any) -> Any:
        rest = iter(totals)
        return function(*(x.combine(*(next(rest) for _ in x.tallies)) for x in statistics))

    return Statistic(tuple(tally for x in statistics for tally in x.tallies), combine)


class Rules(Protocol):
    @property
    def statistics(self) -> Mapping[str, Callable[..., Statistic]]:
        """By a measure's name, from its arguments."""

    def start(self, lanes: int, chance: np.random.Generator) -> State:
        """At a regeneration."""

    def step(self, state: State, chance: np.random.Generator) -> tuple[Record, Any]:
        """Moves each replication on by one event. Gives what happened, and which have regenerated."""


@dataclass(frozen=True)
class Observed:
    """The same rules, with other statistics."""

    rules: Rules
    statistics: Mapping[str, Callable[..., Statistic]]

    def start(self, lanes: int, chance: np.random.Generator) -> State:
        return self.rules.start(lanes, chance)

    def step(self, state: State, chance: np.random.Generator) -> tuple[Record, Any]:
        return self.rules.step(state, chance)


@dataclass(frozen=True)
class Interval:
    """Each is None if nothing was seen that would give it."""

    estimate: float | None
    half_width: float | None


def run(
    rules: Rules,
    statistics: Sequence[Statistic],
    events: int,
    seed: int,
    confidence: float,
    progress: Progress | None = None,
) -> tuple[list[Interval], int]:
    """The intervals, and the events that they rest on.

    It fails where regenerations are rarer than LONGEST_CYCLE events. See Crane and Lemoine, An
    Introduction to the Regenerative Method for Simulation Analysis.

    >>> from numeric.simulation.station import Station
    >>> queue = Station(1.0, 2.0)
    >>> (found,), _ = run(queue, [queue.statistics["L"]()], 100_000, seed=0, confidence=0.999)
    >>> abs(found.estimate - 1) < found.half_width < 0.1
    True
    """
    chance = np.random.default_rng(seed)
    lanes = min(max(events // _EVENTS_A_LANE, _FEWEST_LANES), _MOST_LANES)
    steps = -(-events // lanes)
    tallies = list(dict.fromkeys(tally for statistic in statistics for tally in statistic.tallies))
    state = rules.start(lanes, chance)
    totals = np.zeros((len(tallies), lanes))
    final: list[Any] = []
    running, count = np.ones(lanes, dtype=bool), 0
    for step in range(1, steps + LONGEST_CYCLE):
        record, regenerated = rules.step(state, chance)
        for total, tally in zip(totals, tallies, strict=True):
            total += tally(record)
        if progress is not None and step % 256 == 0:
            progress(
                min(step, steps) * 90 // steps + 9 * sum(f.shape[1] for f in final) // lanes, 100
            )
        if step < steps or not (ending := running & regenerated).any():
            continue
        final.append(totals[:, ending])
        count += step * final[-1].shape[1]
        running &= ~ending
        if not running.any():
            break
        if 2 * running.sum() < running.size:
            state = State(**{name: array[running] for name, array in vars(state).items()})
            totals, running = totals[:, running], running[running]
    else:
        raise OutOfReach(f"a regenerative cycle took more than {LONGEST_CYCLE:,} events")
    if progress is not None:
        progress(100, 100)
    by_tally = dict(zip(tallies, np.concatenate(final, axis=1), strict=True))
    found = [_interval(s, [by_tally[tally] for tally in s.tallies], confidence) for s in statistics]
    return found, count


def _interval(statistic: Statistic, columns: list[Any], confidence: float) -> Interval:
    with np.errstate(all="ignore"):
        estimate = float(statistic.combine(*(column.sum() for column in columns)))
        without_one = statistic.combine(*(column.sum() - column for column in columns))
        error = float(np.sqrt((without_one.size - 1) * without_one.var()))
    if not np.isfinite(estimate):
        return Interval(None, None)
    if not np.isfinite(error) or not columns[0].any():
        return Interval(estimate, None)
    normal = -NormalDist().inv_cdf((1 - confidence) / 2)
    student = normal + (normal**3 + normal) / (4 * (without_one.size - 1))
    return Interval(estimate, student * error)
