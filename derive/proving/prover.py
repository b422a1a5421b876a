"""Proves that an expression is zero for all admissible parameters, or fails to.

The proof is a tree of cases. In each leaf the normal form vanishes, or an induction on a size
succeeds. Nothing here evaluates at sample points.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import sympy as sp
from sympy.core.function import AppliedUndef

from derive.algebra.cases import holds, resolved
from derive.algebra.expressions import BOUND, RANGED, UNDEFINED, Binder, substitute
from derive.algebra.facts import (
    ANY,
    NEGATIVE,
    NONNEGATIVE,
    NONPOSITIVE,
    POSITIVE,
    ZERO,
    Facts,
    Signs,
    Split,
)
from derive.algebra.inequalities import as_form, as_row, projected
from derive.algebra.polynomials import (
    DividesByZero,
    Stuck,
    coefficients,
    factors,
    leaves,
    normal,
)
from derive.algebra.tidy import factored
from derive.proving.normal_form import NormalForm
from derive.proving.vanishing import is_zero

_DEEPEST_CASE = 40
_FEW_VALUES = 8


@dataclass(frozen=True)
class _Goal:
    """``expr`` is zero wherever the facts and the conditions hold."""

    expr: sp.Expr
    conditions: tuple[sp.Basic, ...]
    facts: Facts
    thin: bool = False  # a real parameter is pinned, so a singularity here counts as removable
    may_induct: bool = True
    values: tuple[tuple[sp.Expr, sp.Expr], ...] = ()  # of unknown functions, such as G(1) = 1

    def with_value(self, symbol: sp.Symbol, value: sp.Expr) -> "_Goal":
        change = {symbol: value}
        # G(z) must become 1 in the same stroke as z, or (1 - z)/(1 - G(z)) would turn into 0.
        known = dict(self.values)
        calls = {call: substitute(call, change) for call in self.expr.atoms(AppliedUndef) if known}
        change |= {call: known[moved] for call, moved in calls.items() if moved in known}
        own = POSITIVE if symbol.is_positive else NONNEGATIVE if symbol.is_nonnegative else ANY
        forms = [(as_form(row), NONNEGATIVE) for row in self.facts.rows]
        facts = Facts()
        for form, signs in (*forms, (symbol, own), *sorted(self.facts.known, key=str)):
            facts = facts.assuming(substitute(form, change), signs)
        conditions = tuple(substitute(condition, change) for condition in self.conditions)
        return replace(self, expr=substitute(self.expr, change), conditions=conditions, facts=facts)


def prove_zero(expr: sp.Expr, conditions: Iterable[sp.Basic]) -> bool:
    """True is a proof. False only says that none was found."""
    if expr.has(sp.Integral):
        return False
    # What holds for every whole number holds for the one that a floor gives.
    floors = (
        x
        for x in expr.atoms(sp.floor)
        if not any(s.is_Dummy or s == BOUND for s in x.atoms(sp.Symbol))
    )
    named = enumerate(sorted(floors, key=sp.default_sort_key))
    expr = substitute(expr, {x: sp.Symbol(f"_floor{i}", integer=True) for i, x in named})
    parts = [
        p for condition in conditions for p in sp.And.make_args(condition) if not p.has(sp.Integral)
    ]
    simple = [
        p
        for p in parts
        if p.is_Relational
        and not p.has(*RANGED, sp.Piecewise, sp.Min, sp.Max, sp.Abs)
        and p.rel_op != "=="
    ]
    values = [
        p
        for p in parts
        if isinstance(p, sp.Eq) and isinstance(p.lhs, AppliedUndef) and not p.free_symbols
    ]
    others = tuple(part for part in parts if part not in simple + values and not part.has(*RANGED))
    try:
        goal = _Goal(
            expr, others, Facts().given(simple), values=tuple(value.args for value in values)
        )
        return _prove(_without_root(goal), 0)
    except (Stuck, RecursionError):
        return False


def _without_root(goal: _Goal) -> _Goal:
    """Makes a root a free variable, and solves its equation for a rate instead.

    Every admissible point is then among those covered, and nothing is left to reduce by.
    """
    for root in sorted(
        (node for node in goal.expr.atoms(Binder) if node.name == "root"), key=sp.default_sort_key
    ):
        equation, low, high = root.args
        variable = sp.Symbol("_root", **{"positive" if low.is_nonnegative else "real": True})
        facts = goal.facts.assuming(variable - low, POSITIVE)
        facts = facts if high is sp.oo else facts.assuming(high - variable, POSITIVE)
        equation = substitute(equation, {BOUND: variable})
        rates = root.free_symbols & goal.expr.free_symbols - low.free_symbols - high.free_symbols
        for rate in sorted(
            (s for s in rates if not s.is_integer), key=lambda s: (s.name != "lam", s.name)
        ):
            parts = None if equation.has(Binder) else coefficients(equation, rate)
            if parts is not None and len(parts) == 2 and parts[0] != 0:
                slope = sp.Mul.make_args(factored(parts[1]))
                if all(0 not in facts.signs(factor) for factor in slope):
                    freed = replace(goal, expr=substitute(goal.expr, {root: variable}), facts=facts)
                    return freed.with_value(rate, factored(-parts[0] / parts[1]))
    return goal


def _prove(goal: _Goal, depth: int) -> bool:
    facts = goal.facts
    if not facts.possible:
        return True
    if depth > _DEEPEST_CASE:
        return False
    if (pinned := facts.equality()) is not None:
        return _prove(goal.with_value(*pinned), depth + 1)
    try:
        if not all(holds(c, facts, lambda side: resolved(side, facts)) for c in goal.conditions):
            return True
        if _vanishes(goal):
            return True
        _enumerate_if_few(facts)
    except Split as split:
        return all(_prove(case, depth + 1) for case in _cases(goal, split))
    return goal.may_induct and any(_by_induction(goal, s, depth) for s in goal.expr.atoms(sp.Sum))


def _vanishes(goal: _Goal) -> bool:
    try:
        return is_zero(
            NormalForm(goal.facts).of(substitute(goal.expr, dict(goal.values))), goal.facts
        )
    except DividesByZero:
        return goal.thin
    except Stuck:
        return False


def _enumerate_if_few(facts: Facts) -> None:
    for form in sorted(map(as_form, facts.rows), key=sp.default_sort_key):
        if not form.is_number and facts.signs(form - _FEW_VALUES) <= NONPOSITIVE:
            facts.decide(form, POSITIVE)


def _cases(goal: _Goal, split: Split) -> Iterator[_Goal]:
    form, facts = split.form, goal.facts
    if as_row(form) is not None:
        sides = [split.signs, ANY - split.signs]
        for signs in [NEGATIVE, ZERO, POSITIVE] if ZERO in sides else sides:
            yield replace(goal, facts=facts.assuming(form, signs))
        return
    undecided = [factor for factor, _ in factors(form)[1] if len(facts.signs(factor)) > 1]
    if not undecided or any(leaf.is_Dummy or not leaf.is_Symbol for leaf in leaves(undecided[0])):
        raise Stuck
    factor, possible = undecided[0], facts.signs(undecided[0])
    away: list[Signs] = [possible - ZERO]
    if split.signs not in (ZERO, ANY - ZERO) or as_row(factor) is not None:
        away = [side for side in (NEGATIVE, POSITIVE) if side <= possible]
    for signs in away:
        yield replace(goal, facts=facts.assuming(factor, signs))
    if 0 in possible and as_row(factor) is not None:
        yield replace(goal, facts=facts.assuming(factor, ZERO))
    elif 0 in possible:
        yield replace(goal, thin=True).with_value(*_solved(factor, facts))


def _solved(form: sp.Expr, facts: Facts) -> tuple[sp.Symbol, sp.Expr]:
    for symbol in sorted(form.free_symbols, key=sp.default_sort_key):
        parts = None if symbol.is_integer else coefficients(form, symbol)
        if parts is not None and len(parts) == 2 and 0 not in facts.signs(parts[1]):
            return symbol, normal(-parts[0] / parts[1])
    raise Stuck


def _by_induction(goal: _Goal, total: sp.Sum, depth: int) -> bool:
    """Solves the goal for one sum, and shows that the two sides start and grow alike."""
    high, unknown, facts = total.limits[0][2], sp.Dummy(), goal.facts
    sizes = [symbol for symbol in high.free_symbols if high.coeff(symbol) == 1]
    if not sizes or goal.conditions or not total.free_symbols <= goal.expr.free_symbols:
        return False
    size = min(sizes, key=sp.default_sort_key)
    parts = coefficients(substitute(goal.expr, {total: unknown}), unknown)
    if parts is None or len(parts) != 2 or not facts.is_nonzero(parts[1]):
        return False
    gap = total + parts[0] / parts[1]
    rows = projected(facts.rows, frozenset(s for s in goal.expr.free_symbols if s.is_integer))
    lower = [as_form(row) for row in rows if dict(row[0]).get(size) == 1]
    if any(size in form.free_symbols for form, _ in facts.known) or not _is_defined(gap, facts):
        return False
    for bound in sorted(lower, key=sp.default_sort_key):
        # Every admissible size above this bound must have an admissible predecessor.
        later = facts.assuming(bound, POSITIVE)
        earlier = [substitute(as_form(row), {size: size - 1}) for row in facts.rows]
        if all(later.signs(form) <= NONNEGATIVE for form in earlier):
            start = _Goal(gap, (), facts.assuming(bound, ZERO), may_induct=False)
            rest = gap - total
            growth = _growth(total, size, later) + rest - substitute(rest, {size: size - 1})
            step = _Goal(growth, (), later, may_induct=False)
            if _prove(start, depth + 1) and _prove(step, depth + 1):
                return True
    return False


def _growth(total: sp.Sum, size: sp.Symbol, facts: Facts) -> sp.Expr:
    index, low, high = total.limits[0]
    fixed_terms = size not in total.function.free_symbols | low.free_symbols
    if fixed_terms and facts.signs(high - low) <= NONNEGATIVE:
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
