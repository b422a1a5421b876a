"""Checks a finite chain's printed equations: by proof if it is small, and otherwise in mpmath."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from typing import Any

import sympy as sp

from derive.algebra.expressions import applied, substitute
from derive.domains.domain import Domain
from derive.domains.parameters import sequence
from derive.formulas.checks import Agreement, Identity
from derive.formulas.reading import Check, Reading, certain, few_points
from derive.methods.finite_chain.exploration import OverStates, Search, State, StateSpace
from derive.methods.finite_chain.space import explored
from derive.notation.display import Equation
from derive.process.definition import Definition
from numeric.second.evaluate import mp, value

P = sequence("P")
_MOST_STATES_COMPARED = 150


def listed_rates(
    printed: Sequence[Equation],
    space: StateSpace,
    definition: Definition,
    values: dict[Any, Any],
) -> Iterator[Identity]:
    """That the solver has the rates which the printed rules give, in states spread over its list."""
    for state, row in _some_rows(space, definition, values):
        gaps = defaultdict[State, sp.Expr](int)
        here = values | dict(zip(definition.symbols, state, strict=True))
        for rule in printed:
            if substitute(rule.when, here) == sp.true:
                gaps[tuple(int(substitute(x, here)) for x in rule.left.args)] += substitute(
                    rule.right, here
                )
        for target, rate in row.items():
            gaps[target] -= rate
        yield from (
            Identity(sp.expand(gap) + 1, sp.S.One)
            for target, gap in gaps.items()
            if target != state
        )


def _some_rows(
    space: StateSpace, definition: Definition, values: dict[Any, Any]
) -> Iterator[tuple[State, dict[State, sp.Expr]]]:
    for place in range(0, len(space.states), 1 + len(space.states) // _MOST_STATES_COMPARED):
        yield space.states[place], {space.states[x]: y for x, y in space.rows[place].items()}
    if not space.transient:
        return
    # The list keeps no rates of the transient states, so these are searched again.
    search = Search(definition, values)
    for state in islice(search.states, _MOST_STATES_COMPARED):
        yield state, {search.states[x]: y for x, y in search.explained_moves(state).items()}


def space_at(definition: Definition, point: Domain) -> StateSpace:
    return explored(definition, tuple((x, point.values[x]) for x in definition.parameters))


@dataclass(frozen=True, eq=False, kw_only=True)
class ChainReading(Reading):
    """``states`` are given if each has a formula, and they are few enough for a proof."""

    definition: Definition
    states: Sequence[State] | None

    def spelt(self, equation: Equation) -> sp.Tuple:
        whole, states = super().spelt(equation), self.states
        if states is None:
            return whole
        return self._summed_by(
            whole, lambda term: sp.Add(*(applied(term, *state) for state in states))
        )

    def _summed_by(self, expr: sp.Basic, total: Callable[[sp.Lambda], sp.Expr]) -> sp.Basic:
        """With each sum over all the states replaced by the ``total`` of its term."""
        changes = {}
        for node in expr.atoms(sp.Sum):
            indices, term = list[sp.Symbol](), node
            while isinstance(term, sp.Sum):
                indices, term = [*indices, term.limits[0][0]], term.function
            if len(indices) == len(self.definition.symbols) and term.has(P):
                changes[node] = total(sp.Lambda(tuple(indices), term))
        return substitute(expr, changes)

    def mentions(self, equation: Equation, symbol: sp.Expr) -> bool:
        return sp.Tuple(equation.left, equation.right).has(symbol.func if symbol.args else symbol)

    def checks(self, equations: Sequence[Equation], domain: Domain) -> Iterable[Check]:
        return (
            self._in_numbers(equations, domain)
            if self.states is None
            else super().checks(equations, domain)
        )

    def recomputed(
        self, symbol: sp.Expr, equations: Sequence[Equation], domain: Domain
    ) -> Iterator[Agreement]:
        yield from self._in_numbers(equations, domain)

    def _in_numbers(self, equations: Sequence[Equation], domain: Domain) -> Iterator[Agreement]:
        for point in _first_point(domain):
            chances, imbalance = _certified(self.definition, self.meanings()[P], point)
            yield imbalance
            functions = {
                P: lambda *state, known=chances: known.get(state, 0),
                _TOTAL: lambda term, known=chances: mp.fsum(term(*state) for state in known),
            }
            for equation in equations:
                left, right = self._summed_by(sp.Tuple(equation.left, equation.right), _TOTAL)
                yield Agreement(*(self.in_mpmath(side, point, functions) for side in (left, right)))


_TOTAL = sp.Function("_total")


@lru_cache(maxsize=4)
def _first_point(domain: Domain) -> list[Domain]:
    return list(few_points(domain, 1))


@lru_cache(maxsize=4)
def _certified(
    definition: Definition, probability: sp.Lambda, point: Domain
) -> tuple[dict[State, Any], Agreement]:
    """The product's probabilities; and the flows out of and into the state where they differ most,
    worked out afresh from the transitions as the model states them."""
    symbols, at_state = definition.symbols, probability.expr
    numbers = {x: certain(point, x) for x in definition.parameters}

    def over_states(expr: sp.Basic) -> OverStates[Any]:
        return OverStates(
            expr,
            symbols,
            lambda state: value(
                expr,
                numbers | state,
                lambda node, scope: certain(point, node, {x: scope[x] for x in state}),
            ),
        )

    chances = {
        state: certain(point, at_state, dict(zip(probability.variables, state, strict=True)))
        for state in space_at(definition, point).states
    }
    out, into = defaultdict[State, Any](int), defaultdict[State, Any](int)
    for move in definition.transitions:
        when, rate, *to = map(over_states, (move.when, move.rate, *move.to))
        for state in filter(when, chances):
            flow = chances[state] * rate(state)
            out[state] += flow
            into[tuple(int(new(state)) for new in to)] += flow
    worst = max(
        out.keys() | into.keys(),
        key=lambda x: abs(out[x] - into[x]) / (out[x] + into[x] or 1),
        default=(),
    )
    return chances, Agreement(out[worst], into[worst], scale=0)
