"""A statement to be shown wherever some conditions hold, and the tree of cases that shows it."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import sympy as sp
from sympy.core.function import AppliedUndef

from derive.algebra.cases import holds, resolved
from derive.algebra.expressions import RANGED, substitute
from derive.algebra.facts import Facts, Split
from derive.algebra.inequalities import as_form, as_row
from derive.algebra.polynomials import Stuck, coefficients, factors, normal
from derive.algebra.signs import ANY, NEGATIVE, NONNEGATIVE, NONPOSITIVE, POSITIVE, ZERO, Signs

_DEEPEST_CASE = 40
_FEW_VALUES = 8


@dataclass(frozen=True)
class Goal:
    """Something is to be shown of ``expr``, wherever the facts and the conditions hold.

    ``guards`` are the comparisons on which a claim's written cases turn.
    """

    expr: sp.Basic
    conditions: tuple[sp.Basic, ...]
    facts: Facts
    guards: tuple[sp.Basic, ...] = ()
    thin: bool = False  # a real parameter is pinned, and a singularity here is removable
    values: tuple[tuple[sp.Expr, sp.Expr], ...] = ()  # of unknown functions, such as G(1) = 1
    depth: int = 0

    def with_value(self, symbol: sp.Symbol, value: sp.Expr) -> "Goal":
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
        guards = tuple(substitute(guard, change) for guard in self.guards)
        expr = substitute(self.expr, change)
        return replace(self, expr=expr, conditions=conditions, facts=facts, guards=guards)


def goal_of(
    expr: sp.Basic, conditions: Iterable[sp.Basic], guards: Sequence[sp.Basic] = ()
) -> Goal:
    """A condition that cannot be used is dropped, which only makes the goal harder."""
    usable = (
        part
        for c in conditions
        for part in sp.And.make_args(c)
        if not part.has(sp.Integral, *RANGED)
    )
    expr, parts = _without_floors(expr, list(usable))
    simple = [
        p
        for p in parts
        if p.is_Relational and not p.has(sp.Piecewise, sp.Min, sp.Max, sp.Abs) and p.rel_op != "=="
    ]
    values = [
        p
        for p in parts
        if isinstance(p, sp.Eq) and isinstance(p.lhs, AppliedUndef) and not p.free_symbols
    ]
    others = tuple(part for part in parts if part not in simple + values)
    known = tuple(value.args for value in values)
    return Goal(expr, others, Facts().given(simple), tuple(guards), values=known)


def _without_floors(expr: sp.Basic, conditions: list[sp.Basic]) -> tuple[sp.Basic, list[sp.Basic]]:
    """What holds for every whole number within 1 below x holds for floor(x)."""
    everything = sp.Tuple(expr, *conditions)
    floors = (x for x in everything.atoms(sp.floor) if x.free_symbols <= everything.free_symbols)
    ordered = sorted(floors, key=sp.default_sort_key)
    named = {x: sp.Symbol(f"_floor{i}", integer=True) for i, x in enumerate(ordered)}
    bounds = []
    for node, whole in named.items():
        inner = substitute(node.args[0], named)
        if as_row(inner) is not None:
            bounds += [whole <= inner, inner < whole + 1]
        elif Facts().signs(inner) <= NONNEGATIVE:
            bounds.append(whole >= 0)
    return substitute(expr, named), [*(substitute(c, named) for c in conditions), *bounds]


def by_cases(goal: Goal, settles: Callable[[Goal], bool]) -> bool:
    """Whether ``settles`` is true in every possible case. It raises Split to ask for more cases."""
    facts, deeper = goal.facts, replace(goal, depth=goal.depth + 1)
    if not facts.possible:
        return True
    if goal.depth > _DEEPEST_CASE:
        return False
    if (pinned := facts.equality()) is not None:
        return by_cases(deeper.with_value(*pinned), settles)
    for condition in goal.conditions:
        try:
            try:
                if not holds(condition, facts, lambda side: resolved(side, facts)):
                    return True
                continue
            except Split as split:
                parts = list(_cases(deeper, split))
        except Stuck:
            parts = [replace(goal, conditions=tuple(c for c in goal.conditions if c != condition))]
        return all(by_cases(case, settles) for case in parts)
    try:
        return settles(goal)
    except Split as split:
        return all(by_cases(case, settles) for case in _cases(deeper, split))


def enumerate_if_few(facts: Facts) -> None:
    for form in sorted(map(as_form, facts.rows), key=sp.default_sort_key):
        if not form.is_number and facts.signs(form - _FEW_VALUES) <= NONPOSITIVE:
            facts.decide(form, POSITIVE)


def _cases(goal: Goal, split: Split) -> Iterator[Goal]:
    form, facts = split.form, goal.facts
    if as_row(form) is not None:
        sides = [split.signs, ANY - split.signs]
        for signs in [NEGATIVE, ZERO, POSITIVE] if ZERO in sides else sides:
            yield replace(goal, facts=facts.assuming(form, signs))
        return
    undecided = [factor for factor, _ in factors(form)[1] if len(facts.signs(factor)) > 1]
    if not undecided:
        raise Stuck
    factor, possible = undecided[0], facts.signs(undecided[0])
    if any(symbol.is_Dummy for symbol in factor.free_symbols):
        raise Stuck
    away: list[Signs] = [possible - ZERO]
    if split.signs not in (ZERO, ANY - ZERO) or as_row(factor) is not None:
        away = [side for side in (NEGATIVE, POSITIVE) if side <= possible]
    for signs in away:
        yield replace(goal, facts=facts.assuming(factor, signs))
    if 0 in possible and as_row(factor) is None and (found := solved(factor, facts)) is not None:
        yield replace(goal, thin=_is_approached(goal, *found)).with_value(*found)
    elif 0 in possible:
        yield replace(goal, facts=facts.assuming(factor, ZERO))


def _is_approached(goal: Goal, symbol: sp.Symbol, value: sp.Expr) -> bool:
    """Whether the claim has the same form on one side of this value as at it."""
    tight = {
        guard.canonical
        for guard in goal.guards
        if guard.is_Relational
        and symbol in guard.free_symbols
        and 0 in goal.facts.signs(substitute(guard.lhs - guard.rhs, {symbol: value}))
    }
    return len(tight) <= 1 and not any(guard.rel_op in ("==", "!=") for guard in tight)


def solved(form: sp.Expr, facts: Facts) -> tuple[sp.Symbol, sp.Expr] | None:
    """A real symbol, and the value at which it makes ``form`` zero."""
    for symbol in sorted(form.free_symbols, key=sp.default_sort_key):
        parts = None if symbol.is_integer else coefficients(form, symbol)
        if parts is not None and len(parts) == 2 and 0 not in facts.signs(parts[1]):
            return symbol, normal(-parts[0] / parts[1])
    return None
