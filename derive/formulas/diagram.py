"""The states and rates that a state diagram shows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import sympy as sp

from derive.algebra.cases import settled
from derive.algebra.expressions import substitute
from derive.base.errors import InputError
from derive.domains.domain import Domain
from derive.domains.parameters import n

State = tuple[int, ...]

MOST_STATES_DRAWN = 64
_LONGEST_LINE, _START_OF_A_LINE = 12, 5


@dataclass(frozen=True)
class Diagram:
    """Those ``beyond`` stand for the states that are left out. ``named`` gives the parts of a state's name."""

    rates: dict[tuple[State, State], sp.Expr]
    first: State = (0,)
    beyond: frozenset[State] = frozenset()
    named: Callable[[State], Sequence[sp.Expr]] = lambda state: list(map(sp.Integer, state))


def line_diagram(
    jumps: Sequence[tuple[sp.Expr | None, sp.Expr]], last: sp.Expr, domain: Domain
) -> Diagram:
    """``jumps`` are sizes and rates in n. Of a long chain it shows the start."""
    last = domain.specialised(last)
    sizes = [None if size is None else domain.specialised(size) for size, _ in jumps]
    if not all(size is not None and size.is_Integer for size in sizes) or not (
        last.is_Integer or last is sp.oo
    ):
        raise InputError("a diagram needs a number for the chain's size and for that of each jump")
    end = int(last) + 1 if last <= _LONGEST_LINE else _START_OF_A_LINE
    rates: dict[tuple[State, State], sp.Expr] = {}
    for state in range(end):
        for size, (_, general) in zip(sizes, jumps, strict=True):
            rate = settled(domain.specialised(substitute(general, {n: state})), domain.facts)
            target = min(max(state + int(size or 0), 0), end)
            if rate != 0 and target != state:
                edge = ((state,), (target,))
                rates[edge] = rates.get(edge, 0) + rate
    return Diagram(rates, beyond=frozenset([(end,)]))
