"""The states at which a user's rates change form."""

from collections.abc import Iterable
from itertools import combinations

import sympy as sp

from derive.domains.parameters import Condition, n


def thresholds(expr: sp.Basic) -> list[sp.Expr]:
    """What n is compared with."""
    found = []
    for node in expr.atoms(sp.core.relational.Relational, sp.Min, sp.Max):
        for left, right in combinations(node.args, 2):
            if abs(slope := (form := sp.expand(left - right)).coeff(n)) == 1:
                mark = sp.expand(n - form / slope)
                if all(term.as_coeff_Mul()[1].is_Atom for term in sp.Add.make_args(mark)):
                    found.append(mark)
    return found


def threshold_conditions(
    exprs: Iterable[sp.Expr], size: sp.Expr, servers: sp.Expr | None = None
) -> list[Condition]:
    """A threshold is taken to be one of the states, as c is in M/M/c/K."""
    marks = {mark for expr in exprs for mark in thresholds(expr)} | (
        set() if servers is None else {servers}
    )
    bounds = [mark >= 0 for mark in marks] + [size >= 1]
    bounds += [mark <= size for mark in marks if size is not sp.oo]
    unsettled = [bound for bound in bounds if bound not in (sp.true, sp.false)]
    return [
        Condition(bound, "a threshold is not a state")
        for bound in sorted(unsettled, key=sp.default_sort_key)
    ]
