"""A ladder with clocks: its low states, and one node for all the high levels of each phase."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import sympy as sp

from derive.algebra.expressions import substitute
from derive.algebra.polynomials import normal
from derive.base.errors import InputError
from derive.domains.parameters import sequence
from derive.laws.unspecified import Time
from derive.methods.clocks.listed import Links
from derive.methods.finite_chain.exploration import State, closed_classes, split_by_clock
from derive.methods.given_laws import Laws, batch_of, last_distinct_size
from derive.methods.levels.equations import Equations
from derive.methods.levels.ladder import Jump, Ladder, Phase, ladder_of, lasting_classes, level_of
from derive.process.definition import Batch, Definition

_ANY = sp.Dummy()


@dataclass(frozen=True)
class High:
    phase: Phase


def batch_shifts(definition: Definition) -> list[int]:
    """By how much less than its size each batch raises the level. Raises InputError for any other batch."""
    level, shifts = level_of(definition), []
    for number, move in enumerate(definition.transitions, start=1):
        if (
            batch := definition.batch_in(height := move.to[definition.symbols.index(level)])
        ) is not None:
            if not (shift := sp.expand(level + batch.law.symbol - height)).is_Integer:
                raise InputError(f"transition {number} does not simply add its batch to {level}")
            shifts.append(int(shift))
    return shifts


def _falls_within_a_run(ladder: Ladder) -> bool:
    clocks = {phase: ladder.clock(ladder.state(ladder.start, phase)) for phase in ladder.tail}
    return any(
        jump.step < 0 and clocks[jump.phase] == clock and not jump.rate.has(clock.handle)
        for phase, clock in clocks.items()
        if clock
        for jump in ladder.tail[phase]
    )


def raised_ladder(definition: Definition) -> Ladder:
    """Past its listed sizes a batch ends high. For the M/G/1 type, no step from a high level lands where the rules differ."""
    level, shifts = level_of(definition), [0, *batch_shifts(definition)]

    def with_sizes(count: Callable[[Batch], int], at_least: int) -> Ladder:
        batches = tuple(Batch.in_symbols(x.law, count(x)) for x in definition.batches)
        return ladder_of(replace(definition, batches=batches), at_least)

    first = with_sizes(lambda _: max(shifts) + 2, 1)
    start = first.start + max(map(first.fall, first.tail)) * (not _falls_within_a_run(first))
    if not definition.batches:
        start = max([start, *(first.height(to) for x in first.boundary for to in first.row(x))])
    found = with_sizes(lambda x: max(shifts) + last_distinct_size(definition, x.law, start), start)
    if definition.batches and found.start > start:
        raise InputError(f"a batch is compared with {level} at every level")
    return found


def require_one_class(ladder: Ladder, laws: Laws) -> None:
    """A formula for any batch fails for a given one whose missing sizes would split the chain."""
    given = (x for x in ladder.definition.batches if x.law in laws)
    pairs = (
        zip(
            x.chances,
            batch_of(x.law, laws[x.law], len(x.chances)).chances + (0,) * len(x.chances),
            strict=False,
        )
        for x in given
    )
    if not (missing := {symbol: 0 for own in pairs for symbol, chance in own if chance == 0}):
        return
    lasting_classes(
        {
            phase: [x for x in own if substitute(x.rate, missing) != 0]
            for phase, own in ladder.tail.items()
        }
    )
    top = ladder.start + max(map(ladder.fall, ladder.tail))
    states = [
        *ladder.boundary,
        *(ladder.state(n, x) for n in range(ladder.start, top + 1) for x in ladder.tail),
    ]
    places = {state: place for place, state in enumerate(states)}
    links = [
        {
            places[ladder.state(min(ladder.height(to), top), ladder.phase(to))]: rate
            for to, rate in ladder.row(state).items()
            if substitute(rate, missing) != 0
        }
        for state in states
    ]
    if len(closed_classes(links)) > 1:
        raise InputError("with the sizes that its batch has, it falls into several classes")


class Folded:
    def __init__(self, equations: Equations, new_name: Callable[[str], str]) -> None:
        self.ladder = ladder = equations.ladder
        self.equations, self.phases, self.new_name = equations, equations.phases, new_name
        self.links = Links(ladder.row, ladder.clock, sequence(new_name("b")))
        self.batches, self.laws = ladder.definition.batches, tuple(ladder.definition.laws)
        self.fall, self.regular_from = max(map(ladder.fall, ladder.tail)), equations.regular_from

    def states(self, below: int) -> list[State]:
        ladder = self.ladder
        high = (ladder.state(n, x) for n in range(ladder.start, below) for x in ladder.tail)
        return [*ladder.boundary, *high]

    def far_state(self, phase: Phase) -> State:
        return self.ladder.state(self.ladder.start, phase)

    def far_clock(self, phase: Phase) -> Time | None:
        return self.ladder.clock(self.far_state(phase))

    def far_outflow(self, phase: Phase) -> sp.Expr:
        return self.links.node(self.far_state(phase)).outflow

    def far_moves(self, phase: Phase, kind: str) -> Iterator[tuple[Jump, sp.Expr]]:
        """The "stays" or the "cuts" with their rates, or the "rings" with their chances."""
        ladder, clock = self.ladder, self.far_clock(phase)
        parts = [(x, *split_by_clock(x.rate, *filter(None, [clock]))) for x in ladder.tail[phase]]
        if kind == "rings":
            rest = normal(int(bool(clock)) - sp.Add(*(chance for *_, chance in parts)))
            own = [
                *((jump, chance) for jump, _, chance in parts),
                (Jump(rest, sp.S.Zero, phase, 0), rest),
            ]
            yield from (x for x in own if x[1] != 0)
            return
        for jump, rate, _ in parts:
            there = ladder.clock(
                ladder.state(ladder.start if jump.reset is None else jump.reset, jump.phase)
            )
            if rate != 0 and (clock is not None and there == clock) == (kind == "stays"):
                yield jump, rate

    def resets(self, phase: Phase, kind: str, state: State) -> sp.Expr:
        moves = ((x, rate) for x, rate in self.far_moves(phase, kind) if x.reset is not None)
        return sp.Add(*(rate for x, rate in moves if self.ladder.state(x.reset, x.phase) == state))

    def reset_rate(self, phase: Phase, state: State, stays: bool) -> sp.Expr:
        return (
            self.resets(phase, "stays", state) if stays else self.equations.reset_to(state, phase)
        )

    @cached_property
    def if_exponential(self) -> dict[Any, Any]:
        """For a check: constant hazard rates, and for each batch one law on its listed sizes."""
        found = {
            x: y
            for clock in self.ladder.definition.clocks
            for x, y in clock.if_exponential().items()
        }
        for batch in self.batches:
            sizes = range(1, len(batch.chances) + 1)
            chances = {k: sp.Rational(k * k + 1, sum(j * j + 1 for j in sizes)) for k in sizes}
            found |= dict(zip(batch.chances, chances.values(), strict=True))
            found |= {batch.law.pmf(k): x for k, x in chances.items()}
            found[batch.law.pgf] = sp.Lambda(
                _ANY, sp.Add(*(x * _ANY**k for k, x in chances.items()))
            )
            for order, moment in enumerate(batch.law.moments, start=1):
                found[moment] = sp.Add(*(x * k**order for k, x in chances.items()))
        return found
