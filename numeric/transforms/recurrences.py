"""A rational function's coefficients and its inverse transform, as loops within a program.

Neither needs the poles, so both serve arrays of points that have none in common.
"""

from itertools import zip_longest

import sympy as sp

from numeric.doubles.program import Program, Rule
from numeric.errors import Untraceable

_HIGHEST_DEGREE, _FURTHER_TERMS = 12, 24
# From the constant term up.
Polynomial = list[sp.Expr]


def _named(program: Program, expr: sp.Expr) -> sp.Expr:
    return expr if expr.is_Atom else program.symbol_for(program.of(expr))


def _shifted(program: Program, polynomial: Polynomial, by: sp.Expr) -> Polynomial:
    """By repeated synthetic division."""
    found = list(polynomial)
    for first in range(len(found) - 1):
        for place in reversed(range(first, len(found) - 1)):
            found[place] = _named(program, found[place] + by * found[place + 1])
    return found


def _unknowns(count: int) -> list[sp.Dummy]:
    if count > _HIGHEST_DEGREE:
        raise Untraceable
    return [sp.Dummy() for _ in range(count)]


def traced_coefficient(
    program: Program, top: Polynomial, bottom: Polynomial, index: sp.Expr
) -> str:
    """By long division, from the constant term up."""
    top, bottom = ([_named(program, x / bottom[0]) for x in own] for own in (top, bottom))
    rest = _unknowns(max(len(top), len(bottom) - 1))
    lowered = (a - rest[0] * b for a, b in zip_longest([*rest[1:], 0], bottom[1:], fillvalue=0))
    state = {
        x: (sp.S(first), then) for x, first, then in zip_longest(rest, top, lowered, fillvalue=0)
    }
    found = program.loop(sp.Dummy(), sp.S.One, index, state)[0]
    return program.call("provided", found, program.of(sp.Ge(index, 0, evaluate=False)))


def traced_inverse(program: Program, top: Polynomial, bottom: Polynomial, x: sp.Expr) -> str:
    """By the Taylor series in x, with the poles' centre moved to 0.

    Its terms are the leading coefficients of (x s)^k top/k! modulo bottom. In a norm whose weights
    are the powers of a bound on the poles, they halve from the last one on.
    """
    if not len(top) <= (degree := len(bottom) - 1) <= _HIGHEST_DEGREE:
        raise Untraceable
    centre = _named(program, -bottom[-2] / (degree * bottom[-1]))
    top, bottom = (
        [_named(program, y / bottom[-1]) for y in _shifted(program, own, centre)]
        for own in (top, bottom)
    )
    sizes = (
        Rule(sp.Symbol("size"), y) ** sp.Rational(1, degree - i) for i, y in enumerate(bottom[:-1])
    )
    reach, x = _named(program, sp.Add(*sizes)), _named(program, x)
    rest, total, k = _unknowns(degree), sp.Dummy(), sp.Dummy(integer=True)
    raised = (
        (a - rest[-1] * b) * sp.UnevaluatedExpr(x / k)
        for a, b in zip([0, *rest], bottom[:-1], strict=False)
    )
    state = {
        y: (sp.S(first), then) for y, first, then in zip_longest(rest, top, raised, fillvalue=0)
    }
    terms = Rule(sp.Symbol("count_for"), 2 * reach * x + _FURTHER_TERMS)
    *last, found = map(
        program.symbol_for,
        program.loop(k, sp.S.One, terms, state | {total: (sp.S.Zero, total + rest[-1])}),
    )
    left_out = (
        Rule(sp.Symbol("doubt"), 2 * y / reach ** (degree - 1 - i)) for i, y in enumerate(last)
    )
    value = program.of(sp.exp(centre * x) * _named(program, sp.Add(found, *left_out)))
    return program.call("provided", value, program.of(sp.Ge(x, 0, evaluate=False)))
