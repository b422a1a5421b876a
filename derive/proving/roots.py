"""Roots in a proof: when one exists, its closed form if it has one, and how to do without it."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import combinations
from math import lcm

import sympy as sp

from derive.algebra.cases import BRANCHING, settled, unbranched
from derive.algebra.expressions import BINDING, Binder, rewrite, substitute
from derive.algebra.facts import Facts
from derive.algebra.implicit import Root
from derive.algebra.polynomials import (
    Stuck,
    coefficients,
    factors,
    leaves,
    normal,
)
from derive.algebra.ratios import Ratios, divided
from derive.algebra.signs import ANY, NEGATIVE, NONNEGATIVE, POSITIVE, Signs, product_signs
from derive.algebra.tidy import factored, is_rational_function
from derive.proving.goals import Goal


def _opened(root: Root, facts: Facts, name: str) -> tuple[sp.Expr, sp.Symbol, Facts]:
    """Its equation in a free variable, and the facts with that inside the interval."""
    equation, low, high = root.operands
    kind = "positive" if facts.signs(low) <= NONNEGATIVE else "real"
    variable = sp.Symbol(name, **{kind: True})
    facts = facts.assuming(variable - low, POSITIVE)
    facts = facts if high is sp.oo else facts.assuming(high - variable, POSITIVE)
    return substitute(equation, {root.variable: variable}), variable, facts


def _as_polynomial(expr: sp.Expr, z: sp.Symbol) -> tuple[list[sp.Expr] | None, int]:
    """The coefficients in the q-th root of z, and q."""
    orders = [p.exp.q for p in expr.atoms(sp.Pow) if p.base == z and p.exp.is_Rational]
    order = lcm(*orders) if z.is_positive else 1
    return coefficients(substitute(expr, {z: z**order}), z), order


def explicit_roots(expr: sp.Basic, facts: Facts) -> sp.Basic:
    """Writes out each root of a z^p + b, which is right wherever that root exists."""

    def explicit(node: sp.Basic) -> sp.Basic:
        if not isinstance(node, Root):
            return node
        equation, z, inside = _opened(node, facts, "_between")
        equation = settled(equation, inside)
        changing = [
            f
            for f, times in factors(equation)[1]
            if times > 0 and z in f.free_symbols and 0 in inside.signs(f)
        ]
        parts, order = _as_polynomial(changing[0], z) if len(changing) == 1 else (None, 1)
        if parts is None or any(parts[1:-1]) or (len(parts) > 2 and not z.is_positive):
            return node
        return factored(-parts[0] / parts[-1]) ** sp.Rational(order, len(parts) - 1)

    return rewrite(expr, explicit)


def changes_sign(root: Root, facts: Facts) -> bool:
    """Whether its function, which is defined throughout the interval, differs in sign at the ends."""
    _, low, high = root.operands
    equation, z, inside = _opened(root, facts, "_between")
    equation = explicit_roots(equation, inside)
    if high is not sp.oo and facts.signs(high - low) != POSITIVE:
        return False
    if any(z in node.free_symbols for node in equation.atoms(sp.Piecewise, sp.floor)):
        return False
    found = factors(equation)[1]
    odd = [factor for factor, times in found if times % 2 and z in factor.free_symbols]
    if not all(facts.is_nonzero(factor) for factor, _ in found if z not in factor.free_symbols):
        return False
    ends = (_near(factor, z, *end, facts) for factor in odd for end in ((low, 1), (high, -1)))
    return product_signs(ends) == NEGATIVE


def _near(factor: sp.Expr, z: sp.Symbol, end: sp.Expr, side: int, facts: Facts) -> Signs:
    if end is sp.oo or end == 0:
        parts = _as_polynomial(substitute(factor, {z: z if end is sp.oo else side * z}), z)[0]
    else:
        parts = coefficients(substitute(factor, {z: end + side * z}), z)
    if parts is not None:
        leading = [part for part in parts if part != 0][-1 if end is sp.oo else 0]
        return facts.signs(leading)
    is_entire = all(x == z or isinstance(x, sp.exp) for x in leaves(factor) if z in x.free_symbols)
    is_entire = is_entire and all(x.args[0].is_polynomial(z) for x in factor.atoms(sp.exp))
    return facts.signs(substitute(factor, {z: end})) if is_entire and end is not sp.oo else ANY


def _needed(node: sp.Basic, facts: Facts) -> Iterator[Root]:
    """The roots without which ``node`` has no value."""
    if isinstance(node, Root):
        yield node
    elif isinstance(node, sp.Sum | sp.Product):
        index, low, high = node.limits[0]
        if high is sp.oo or facts.signs(high - low) <= NONNEGATIVE:
            inside = facts.within(index, low, high)
            yield from (
                x for x in _needed(settled(node.function, inside), inside) if not x.has(index)
            )
    elif not isinstance(node, (sp.Piecewise, Binder, *BINDING)):
        for argument in node.args:
            yield from _needed(argument, facts)


def without_root(goal: Goal) -> Goal | None:
    """Makes a root a free variable, and solves its equation for a rate instead.

    Every point at which that root exists is then among those covered, so it must be one that this
    case cannot do without. None if no root can be removed.
    """
    expr = explicit_roots(unbranched(goal.expr, goal.facts), goal.facts)
    roots = sorted(set(_needed(expr, goal.facts)), key=sp.default_sort_key)
    if same := {b: a for a, b in combinations(roots, 2) if is_same_root(a, b)}:
        return replace(goal, expr=substitute(expr, same), depth=goal.depth + 1)
    if roots and isinstance(expr, sp.Expr) and _is_a_multiple(expr, roots, goal.facts):
        return replace(goal, expr=sp.S.Zero)
    if any(map(_is_square_root, expr.atoms(sp.Pow))):
        radicals = {root: root.written_out(goal.facts) for root in roots}
        if (explicit := substitute(expr, radicals)) != expr:
            explicit = rewrite(
                explicit, lambda x: normal(x.base) ** x.exp if _is_square_root(x) else x
            )
            return replace(goal, expr=explicit, depth=goal.depth + 1)
    for root in roots:
        equation, variable, facts = _opened(root, goal.facts, f"_root{goal.depth}")
        rates = root.free_symbols - sp.Tuple(*root.operands[1:]).free_symbols
        if equation.has(Binder, sp.floor, *BRANCHING):
            continue
        for rate in sorted(
            (s for s in rates if not s.is_integer), key=lambda s: (s.name != "lam", s.name)
        ):
            parts = coefficients(equation, rate)
            if parts is not None and len(parts) == 2 and parts[0] != 0:
                slope = sp.Mul.make_args(factored(parts[1]))
                if all(0 not in facts.signs(factor) for factor in slope):
                    freed = replace(
                        goal,
                        expr=substitute(expr, {root: variable}),
                        facts=facts,
                        depth=goal.depth + 1,
                    )
                    return freed.with_value(rate, factored(-parts[0] / parts[1]))
    return None if expr == goal.expr else replace(goal, expr=expr, depth=goal.depth + 1)


def _is_square_root(node: sp.Basic) -> bool:
    return bool(node.is_Pow and node.exp.is_Rational and node.exp.q == 2)


def _is_a_multiple(expr: sp.Expr, roots: list[Root], facts: Facts) -> bool:
    """Whether nothing is left of it modulo the roots' polynomials."""
    held = {root: sp.Dummy(real=True) for root in roots}
    equations = {x: substitute(root.args[0], {root.variable: x}) for root, x in held.items()}
    if not all(is_rational_function(x) and coefficients(x, root) for root, x in equations.items()):
        return False
    with suppress(Stuck):
        ratios = Ratios([plain := substitute(expr, held), *equations.values()])
        rest = ratios.of(plain)
        for x, equation in equations.items():
            modulus = ratios.in_powers(ratios.of(equation).top, x)
            if len(modulus) < 2 or 0 in facts.signs(ratios.as_expr(modulus[-1])):
                return False
            rest = ratios.at(divided(ratios.in_powers(rest.top, x), modulus)[1], ratios.of(x))
        return not rest
    return False


def is_same_root(first: Root, second: Root) -> bool:
    """Whether the two functions differ only by a factor that has one sign on their interval."""
    if first.operands[1:] != second.operands[1:]:
        return False
    (top, _, facts), (bottom, _, _) = (_opened(x, Facts(), "_between") for x in (first, second))
    return facts.signs(normal(top / bottom)) in (POSITIVE, NEGATIVE)
