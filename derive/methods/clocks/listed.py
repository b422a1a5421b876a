"""The balance of fresh starts, state by state."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import sympy as sp

from derive.algebra.expressions import substitute
from derive.algebra.polynomials import Stuck, normal
from derive.algebra.tidy import factored
from derive.formulas.checks import Identity, is_zero
from derive.laws.unspecified import Time
from derive.methods.clocks.roots import combined, null_vector
from derive.methods.clocks.runs import Node, Run, Weights, run_from
from derive.methods.finite_chain.exploration import State, StateSpace, moves_and_rings
from derive.methods.states import P


@dataclass(frozen=True)
class Links:
    """The rates out of each state, with hazard rates in them, and its clock. ``start`` names the rate of fresh starts."""

    row: Callable[[State], Mapping[State, sp.Expr]]
    clock: Callable[[State], Time | None]
    start: Any = None

    def moves(self, state: State) -> tuple[Weights, Weights, Weights]:
        """The rates of those that keep its clock and of those that do not, and the chances at a ring."""
        moves, rings = moves_and_rings(state, self.row(state), clock := self.clock(state))
        stays = {to: x for to, x in moves.items() if clock and self.clock(to) == clock}
        return stays, {to: x for to, x in moves.items() if to not in stays}, rings

    def node(self, state: State) -> Node:
        stays, cuts, _ = self.moves(state)
        return Node(self.clock(state), sp.Add(*stays.values(), *cuts.values()), stays)

    def unknown(self, state: State) -> sp.Expr:
        return (self.start if self.clock(state) else P)(*state)

    def own_share(self, state: State) -> sp.Expr:
        """The rate of fresh starts there, over its unknown."""
        return sp.S.One if self.clock(state) else self.node(state).outflow

    def next_starts(self, run: Run) -> Weights:
        found: Weights = defaultdict(int)
        for place, own in ((1, run.times), (2, run.rings)):
            for state, weight in own.items():
                for target, x in self.moves(state)[place].items():
                    found[target] += weight * x
        return found

    def follows(
        self,
        starts: Mapping[State, sp.Expr],
        times: Mapping[State, sp.Expr],
        gaps: Mapping[State, sp.Expr],
        values: Mapping[Any, Any],
        from_afar: Callable[[State, bool], sp.Expr] = lambda state, stays: sp.S.Zero,
    ) -> Iterator[Identity]:
        """With the ``values`` of a constant hazard rate: that the ``times`` are those which these starts give,
        and that each gap is its state's outflow less its inflow.

        Both are linear in a transform, and so hold for all laws if they hold for each exponential one.
        ``from_afar`` is the inflow from states that are not listed.
        """
        kept, surplus = defaultdict[State, sp.Expr](int), defaultdict[State, sp.Expr](int)
        for state, time in times.items():
            clock, row = self.clock(state), self.row(state)
            surplus[state] += time * sp.Add(*row.values())
            kept[state] += time * (self.node(state).outflow + clock.handle if clock else 1)
            for target, rate in row.items():
                surplus[target] -= time * rate
            for target, rate in self.moves(state)[0].items():
                kept[target] -= time * rate
        for state, gap in gaps.items():
            for own in (
                kept[state] - from_afar(state, True) - starts.get(state, 0),
                surplus[state] - from_afar(state, False) - gap,
            ):
                yield is_zero(substitute(sp.S(own), values))


def linear(terms: Mapping[Any, sp.Expr]) -> sp.Expr:
    """As it is printed: each unknown times its factored coefficient."""
    return sp.Add(*(unknown * factored(normal(x)) for unknown, x in terms.items()))


def transposed(table: Mapping[Any, Mapping[Any, sp.Expr]]) -> dict[Any, Weights]:
    found: dict[Any, Weights] = defaultdict(dict)
    for key, row in table.items():
        for other, x in row.items():
            found[other][key] = x
    return found


class Finite:
    """Solves b = b N for the rates of fresh starts, where N holds the chances of one run from each state.

    The time in a state is then the sum over the starts of the mean time there in one run. It raises Stuck
    where the formulas grow too long. See Choi, Kulkarni and Trivedi, Markov Regenerative Stochastic Petri Nets.
    """

    def __init__(
        self, space: StateSpace, start: Any = None, exact: Mapping[Any, Any] | None = None
    ) -> None:
        rows = {
            state: {space.states[to]: substitute(x, exact or {}) for to, x in row.items()}
            for state, row in zip(space.states, space.rows, strict=True)
        }
        self.links = links = Links(rows.__getitem__, space.clocks.get, start)
        fresh = {to for state in rows for own in links.moves(state)[1:] for to in own}
        self.runs = {state: run_from(state, links.node) for state in sorted(fresh or rows)}
        self.inflows = transposed(
            {state: links.next_starts(run) for state, run in self.runs.items()}
        )
        balance = [
            self.inflows[x] | {x: self.inflows[x].get(x, 0) - links.own_share(x)} for x in self.runs
        ]
        if (weights := null_vector(balance, list(self.runs))) is None:
            raise Stuck
        total = combined(
            (weights[x], time) for x, run in self.runs.items() for time in run.times.values()
        )
        self.starts = {state: combined([(weights[state], 1 / total)]) for state in self.runs}

    def mean(
        self, in_time: Callable[[State], sp.Expr], at_rings: Callable[[State], sp.Expr]
    ) -> sp.Expr:
        def of_run(run: Run) -> sp.Expr:
            pairs = ((run.times, in_time), (run.rings, at_rings))
            return combined((x, value(state)) for own, value in pairs for state, x in own.items())

        return combined((self.starts[state], of_run(run)) for state, run in self.runs.items())
