"""Removes conditionals, min, max and abs by deciding them, splitting ranges where needed."""

from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

import sympy as sp

from derive.algebra.expressions import BINDING, cases, rebuilt
from derive.algebra.facts import Facts, Split
from derive.algebra.inequalities import as_row
from derive.algebra.polynomials import DividesByZero, Stuck, normal
from derive.algebra.signs import NONNEGATIVE, NONPOSITIVE, NONZERO, RELATION_SIGNS, ZERO

Result = TypeVar("Result")
Visit = Callable[[sp.Basic], sp.Basic]

BRANCHING = (sp.Piecewise, sp.Min, sp.Max, sp.Abs)
_MOST_PIECES = 200


def holds(condition: sp.Basic, facts: Facts, visit: Visit) -> bool:
    if condition in (sp.true, sp.false):
        return bool(condition)
    if isinstance(condition, sp.And | sp.Or):
        combine = all if isinstance(condition, sp.And) else any
        return combine(holds(part, facts, visit) for part in condition.args)
    if condition.is_Relational:
        form = visit(condition.lhs) - visit(condition.rhs)
        return facts.decide(form, RELATION_SIGNS[condition.rel_op])
    if isinstance(condition, sp.Not | sp.ITE):
        return holds(condition.to_nnf(simplify=False), facts, visit)
    raise Stuck


def branch(node: sp.Expr, facts: Facts, visit: Visit) -> sp.Expr:
    """The branch of ``node`` that the facts select, visited."""
    if isinstance(node, sp.Piecewise):
        for value, condition in node.args:
            if holds(condition, facts, visit):
                return visit(value)
        raise DividesByZero
    best, *others = map(visit, node.args)
    if isinstance(node, sp.Abs):
        others = [-best]
    for other in others:
        better = NONPOSITIVE if isinstance(node, sp.Min) else NONNEGATIVE
        best = other if facts.decide(other - best, better, tie=(other, best)) else best
    return best


def resolved(expr: sp.Expr, facts: Facts) -> sp.Expr:
    """``expr`` without branches. Raises Split where the facts do not choose."""

    def visit(node: sp.Basic) -> sp.Basic:
        if isinstance(node, BRANCHING):
            return branch(node, facts, visit)
        return rebuilt(node, [visit(argument) for argument in node.args])

    return visit(expr)


def settled(expr: sp.Basic, facts: Facts, concrete: Visit = lambda side: side) -> sp.Basic:
    """``expr`` without the branches that the facts rule out, judging ``concrete`` of each side."""

    def visit(node: sp.Basic) -> sp.Basic:
        if isinstance(node, sp.Piecewise):
            return cases([(visit(value), visit(condition)) for value, condition in node.args])
        with suppress(Split, Stuck):
            if node.is_Relational:
                return sp.true if holds(node, facts, concrete) else sp.false
            if isinstance(node, BRANCHING):
                return branch(node, facts, visit)
        return rebuilt(node, [visit(argument) for argument in node.args])

    return visit(expr)


def over_range(
    index: sp.Symbol, low: sp.Expr, high: sp.Expr, facts: Facts, work: Callable[[Facts], Result]
) -> list[tuple[sp.Expr, sp.Expr, Result]]:
    """Cuts low..high into pieces on each of which ``work`` needs no split on the index.

    The range must satisfy high >= low - 1. So does each piece, and certainly empty ones are dropped.
    """
    pieces: list[tuple[sp.Expr, sp.Expr, Result]] = []
    pending = [(low, high)]
    for _ in range(_MOST_PIECES):
        if not pending:
            return pieces
        first, last = pending.pop()
        inside = facts.within(index, first, last)
        if not inside.possible:
            continue
        try:
            pieces.append((first, last, work(inside)))
        except Split as split:
            if index not in split.form.free_symbols:
                raise
            cut = _cut(split, index, first, last, facts, inside)
            pending += [(cut, last), (first, cut - 1)]
    raise Stuck


def _cut(
    split: Split, index: sp.Symbol, low: sp.Expr, high: sp.Expr, facts: Facts, inside: Facts
) -> sp.Expr:
    """The first index of the upper piece."""
    slope = split.form.coeff(index)
    if as_row(split.form) is None or not slope.is_Rational:
        raise Stuck
    root = normal(index - split.form / slope)
    if root.is_Rational and not root.is_Integer:
        candidates = [sp.ceiling(root)]
    elif not root.is_integer:
        raise Stuck
    elif split.tie:
        # Either side may have the tie: min(n + 1, c) is cut at c, where a textbook cuts it.
        candidates = sorted(
            [root, root + 1], key=lambda cut: (cut not in split.tie, abs(cut.as_coeff_Add()[0]))
        )
    elif split.signs in (ZERO, NONZERO):
        candidates = [root + 1 if inside.signs(index - root) <= NONNEGATIVE else root]
    else:
        zero_goes_up = (0 in split.signs) == (int(sp.sign(slope)) in split.signs)
        candidates = [root if zero_goes_up else root + 1]
    for cut in candidates:
        ends = [cut - low] + ([] if high is sp.oo else [high + 1 - cut])
        if all(facts.signs(end) <= NONNEGATIVE for end in ends):
            return cut
    for end in ends:
        facts.decide(end, NONNEGATIVE)
    raise Stuck


def unbranched(expr: sp.Basic, facts: Facts) -> sp.Basic:
    """Like ``resolved``, but a branch that turns on a bound variable stays."""
    free = expr.free_symbols

    def visit(node: sp.Basic) -> sp.Basic:
        deciding = [when for _, when in node.args] if isinstance(node, sp.Piecewise) else [node]
        if isinstance(node, BRANCHING) and all(part.free_symbols <= free for part in deciding):
            return branch(node, facts, visit)
        if isinstance(node, BINDING) and node.limits[0][0] in free:
            return node
        return rebuilt(node, [visit(argument) for argument in node.args])

    return visit(expr)
