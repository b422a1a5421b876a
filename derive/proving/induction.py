"""Induction on a size, by the recurrence that a sum satisfies."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import sympy as sp

from derive.algebra.expressions import RANGED, UNDEFINED, substitute
from derive.algebra.facts import Facts, Split
from derive.algebra.inequalities import as_form, projected
from derive.algebra.polynomials import Stuck, coefficients, leaves, normal
from derive.algebra.signs import NEGATIVE, NONNEGATIVE, POSITIVE, ZERO
from derive.algebra.tidy import factored
from derive.proving.goals import Goal
from derive.proving.normal_form import NormalForm
from derive.proving.vanishing import with_common_offsets

_HIGHEST_ORDER = 2
_MOST_CHOICES = 12


def by_induction(goal: Goal, total: sp.Sum, prove: Callable[[Goal], bool]) -> bool:
    """Solves the goal for one sum, and shows that the two sides start and go on alike.

    They may grow by the same amount. Failing that, creative telescoping proposes a recurrence for
    the sum, and ``prove`` confirms it for both sides. See Petkovšek, Wilf and Zeilberger, A = B,
    chapter 6. It fails for a recurrence of order above 2, and for terms that are not hypergeometric.
    """
    high, unknown, facts = total.limits[0][2], sp.Dummy(), goal.facts
    sizes = [symbol for symbol in high.free_symbols if high.coeff(symbol) in (1, 2)]
    if not sizes or not total.free_symbols <= goal.expr.free_symbols:
        return False
    size = min(sizes, key=sp.default_sort_key)
    parts = coefficients(substitute(goal.expr, {total: unknown}), unknown)
    if parts is None or len(parts) != 2 or not facts.is_nonzero(parts[1]):
        return False
    rest = parts[0] / parts[1]
    gap = total + rest
    wholes = frozenset(symbol for symbol in gap.free_symbols if symbol.is_integer)
    facts = replace(facts, rows=frozenset(projected(facts.rows, wholes)))
    if any(size in form.free_symbols for form, _ in facts.known) or not _is_defined(gap, facts):
        return False

    def holds(expr: sp.Expr, where: Facts) -> bool:
        return prove(replace(goal, expr=expr, conditions=(), facts=where, depth=goal.depth + 1))

    def earlier(expr: sp.Expr, steps: int) -> sp.Expr:
        return substitute(expr, {size: size - steps})

    for bound in _lower_bounds(size, facts):
        if not holds(gap, facts.assuming(bound, ZERO)):
            continue
        later = facts.assuming(bound, POSITIVE)
        if holds(_growth(total, size, later) + rest - earlier(rest, 1), later):
            return True
        for order in range(1, _HIGHEST_ORDER + 1):
            weights = _recurrence([earlier(total, steps) for steps in range(order + 1)], later)
            if weights is not None and all(_is_defined(weight, later) for weight in weights):
                step = sp.Add(
                    *(weight * earlier(gap, steps) for steps, weight in enumerate(weights))
                )
                if holds(step, later):
                    return True
            if order == _HIGHEST_ORDER or not holds(gap, facts.assuming(bound - order, ZERO)):
                break
            later = facts.assuming(bound - order, POSITIVE)
    return False


def _lower_bounds(size: sp.Symbol, facts: Facts) -> Iterator[sp.Expr]:
    """The forms, 0 at the start, above which every admissible size has an admissible predecessor."""
    lower = [as_form(row) for row in facts.rows if dict(row[0]).get(size) == 1]
    earlier = [substitute(as_form(row), {size: size - 1}) for row in facts.rows]
    for bound in sorted(lower, key=sp.default_sort_key):
        if all(facts.assuming(bound, POSITIVE).signs(form) <= NONNEGATIVE for form in earlier):
            yield bound


def _recurrence(totals: list[sp.Expr], facts: Facts) -> list[sp.Expr] | None:
    """Weights, the first being 1, with which the sums' terms telescope. Only a guess, made in one case."""
    weights = [sp.S.One, *(sp.Dummy() for _ in totals[1:])]
    combination = sp.Add(*(weight * total for weight, total in zip(weights, totals, strict=True)))
    for _ in range(_MOST_CHOICES):
        form = NormalForm(facts)
        try:
            flat = with_common_offsets(form.of(combination))
        except Split as split:
            facts = facts.assuming(
                split.form, POSITIVE if 1 in facts.signs(split.form) else NEGATIVE
            )
            continue
        except Stuck:
            return None
        equations = [sp.numer(normal(sp.diff(flat, x)).together()) for x in form.unknowns]
        hidden = {
            x: sp.Dummy() for equation in equations for x in leaves(equation) if not x.is_Symbol
        }
        for solution in sp.linsolve([x.xreplace(hidden) for x in equations], weights[1:]):
            shown = {new: old for old, new in hidden.items()} | dict.fromkeys(
                weights[1:], sp.S.Zero
            )
            return [sp.S.One, *(factored(x.xreplace(shown)) for x in solution)]
        return None
    return None


def _growth(total: sp.Sum, size: sp.Symbol, facts: Facts) -> sp.Expr:
    index, low, high = total.limits[0]
    fixed_terms = size not in total.function.free_symbols | low.free_symbols
    if fixed_terms and high.coeff(size) == 1 and facts.signs(high - low) <= NONNEGATIVE:
        return substitute(total.function, {index: high})
    return total - substitute(total, {size: size - 1})


def _is_defined(expr: sp.Expr, facts: Facts) -> bool:
    """An induction cannot pass through a size at which the statement has no meaning."""
    if expr.has(*UNDEFINED) or isinstance(expr, sp.log | sp.Piecewise):
        return False
    if isinstance(expr, RANGED):
        index, low, high = expr.limits[0]
        return high is not sp.oo and _is_defined(expr.function, facts.within(index, low, high))
    if isinstance(expr, sp.factorial) and facts.signs(expr.args[0] + 1) != POSITIVE:
        return False
    divides = expr.is_Pow and not (expr.exp.is_Integer and expr.exp > 0)
    if divides and not facts.is_nonzero(expr.base):
        return False
    return all(_is_defined(argument, facts) for argument in expr.args)
