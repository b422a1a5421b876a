"""The states that a chain reaches before a passage ends, or before it climbs too high."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache

import sympy as sp

from derive.algebra.expressions import indicator
from derive.domains.parameters import Condition
from derive.methods.finite_chain.exploration import Search, State, formula_over_states
from derive.methods.finite_chain.numbers import Point
from derive.process.definition import Definition
from numeric.certain.evaluator import evaluator
from numeric.certain.scalars import ZERO, Number
from numeric.errors import Undefined


@dataclass(frozen=True, eq=False)
class Listing:
    """The first state is the start. Those that have ``ended`` the passage, or are ``cut`` off, have no moves."""

    definition: Definition
    states: list[State]
    rows: list[dict[int, sp.Expr]]
    ended: frozenset[int]
    cut: frozenset[int]
    conditions: list[Condition]

    @cached_property
    def doomed(self) -> frozenset[int]:
        """Those from which the passage cannot end."""
        sources: list[list[int]] = [[] for _ in self.rows]
        for source, row in enumerate(self.rows):
            for target in row:
                sources[target].append(source)
        order, seen = [*self.ended, *self.cut], {*self.ended, *self.cut}
        for state in order:
            order += (new := [x for x in sources[state] if x not in seen])
            seen.update(new)
        return frozenset(range(len(self.rows))) - seen

    def rates(self, point: Point) -> list[dict[int, Number]]:
        if not all(evaluator(x.holds)(point) for x in self.conditions):
            raise Undefined("a rate is negative")
        number = cache(lambda rate: evaluator(rate)(point))
        return [{target: number(rate) for target, rate in row.items()} for row in self.rows]

    def values(self, of: sp.Expr, point: Point) -> list[Number]:
        """0 where the chain is cut off."""
        exact, number = (
            formula_over_states(of, self.definition.symbols),
            cache(lambda x: evaluator(x)(point)),
        )
        return [
            ZERO if i in self.cut else number(exact(state)) for i, state in enumerate(self.states)
        ]


@lru_cache(maxsize=16)
def listing(
    definition: Definition, until: sp.Basic, height: int, most: int | None = None
) -> Listing | None:
    """An unbounded variable is cut off ``height`` above its start. None past the ``most`` states."""
    search, is_over = (
        Search(definition, {}),
        formula_over_states(indicator(until), definition.symbols),
    )
    tops: Sequence[tuple[int, int]] = [
        (i, int(v.start) + height) for i, v in enumerate(definition.variables) if v.high is sp.oo
    ]
    rows, ended, cut = list[dict[int, sp.Expr]](), set(), set()
    for place, state in enumerate(search.states):
        if most is not None and len(search.states) > most:
            return None
        if is_over(state) == 1:
            ended.add(place)
        elif any(state[i] > top for i, top in tops):
            cut.add(place)
        rows.append({} if place in ended or place in cut else search.explained_moves(state))
    return Listing(
        definition, search.states, rows, frozenset(ended), frozenset(cut), search.conditions
    )
