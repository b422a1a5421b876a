"""Proves that an expression is zero wherever it has a value, or fails to.

The proof is a tree of cases. In each leaf the normal form vanishes, or an induction on a size
succeeds. Nothing here evaluates at sample points. That a claim has a value throughout is a separate
matter, shown in ``side_conditions``.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial

import sympy as sp

from derive.algebra.expressions import substitute
from derive.algebra.implicit import Root
from derive.algebra.polynomials import DividesByZero, Stuck
from derive.proving.goals import Goal, by_cases, enumerate_if_few, goal_of
from derive.proving.induction import by_induction
from derive.proving.interchange import orders
from derive.proving.normal_form import NormalForm
from derive.proving.roots import without_root
from derive.proving.vanishing import is_zero


def prove_zero(
    expr: sp.Expr, conditions: Iterable[sp.Basic], guards: Sequence[sp.Basic] = ()
) -> bool:
    """True is a proof. False only says that none was found."""
    if expr.has(sp.Integral):
        return False
    try:
        goal = goal_of(expr, conditions, guards)
        return any(_proves(replace(goal, expr=x)) for x in orders(goal.expr, goal.facts))
    except (Stuck, RecursionError):
        return False


def _proves(goal: Goal, may_induct: bool = True) -> bool:
    try:
        return by_cases(goal, partial(_settles, may_induct=may_induct))
    except Stuck:
        return False


def _settles(goal: Goal, may_induct: bool) -> bool:
    try:
        if goal.expr.has(Root) and (simpler := without_root(goal)) is not None:
            return _proves(simpler, may_induct)
        if is_zero(NormalForm(goal.facts).of(substitute(goal.expr, dict(goal.values))), goal.facts):
            return True
    except DividesByZero:
        if goal.thin:
            return True
    except Stuck:
        pass
    enumerate_if_few(goal.facts)
    totals = sorted(goal.expr.atoms(sp.Sum), key=sp.default_sort_key) if may_induct else []
    return any(by_induction(goal, x, partial(_proves, may_induct=False)) for x in totals)
