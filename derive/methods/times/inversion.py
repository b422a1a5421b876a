"""The function of time that has a given rational Laplace transform."""

from contextlib import suppress
from itertools import combinations

import sympy as sp

from derive.algebra.exponentials import terms_of
from derive.algebra.expressions import BOUND, substitute
from derive.algebra.facts import Facts
from derive.algebra.implicit import Residues
from derive.algebra.polynomials import (
    Stuck,
    coefficients,
    factors,
    leaves,
    normal,
    numerator_and_denominator,
)
from derive.algebra.ratios import Ratios, divided
from derive.algebra.signs import POSITIVE
from derive.algebra.tidy import factored
from derive.laws.series import laurent

_LONGEST = 300


def _at_a_pole(transform: sp.Expr, s: sp.Symbol, pole: sp.Expr, t: sp.Expr) -> sp.Expr:
    terms = laurent(transform, s, normal(pole), 0, ())
    return sp.Add(
        *(factored(x) * t ** (-k - 1) / sp.factorial(-k - 1) for k, x in terms.items())
    ) * sp.exp(-t * factored(-pole))


def _is_positive(square: sp.Expr, facts: Facts) -> bool:
    """Also where it is a difference squared, plus positive terms."""
    sizes = {x: sp.sqrt(square.coeff(x, 2)) for x in square.free_symbols}
    terms = [x * size for x, size in sizes.items() if size.is_Rational]
    spared = (sp.expand(square - (a - b) ** 2) for a, b in combinations(terms, 2))
    return any(facts.signs(x) == POSITIVE for x in (square, *spared))


def _at_a_pair(
    transform: sp.Expr, s: sp.Symbol, factor: sp.Expr, t: sp.Expr, facts: Facts
) -> sp.Expr:
    """The residue at either root is a + b s, modulo the quadratic."""
    constant, slope, curve = coefficients(factor, s) or []
    if not _is_positive(square := sp.expand(slope**2 - 4 * constant * curve), facts):
        raise Stuck
    top, bottom = numerator_and_denominator(transform)
    ratios, zero = Ratios([top, bottom, factor], first=[s]), [sp.S.Zero] * 2
    modulus = ratios.in_powers(ratios.of(factor).top)
    (a, b), (c, d) = (
        [
            *(
                ratios.as_expr(x / ratios.whole(own.bottom))
                for x in divided(ratios.in_powers(own.top), modulus)[1]
            ),
            *zero,
        ][:2]
        for own in map(ratios.of, (top, sp.diff(bottom, s)))
    )
    # With s = centre + w and w^2 = square/(2 curve)^2, multiply by the conjugate.
    centre, squared = -slope / (2 * curve), square / (2 * curve) ** 2
    a, c = a + b * centre, c + d * centre
    even, odd = ((x / (c**2 - d**2 * squared)) for x in (a * c - b * d * squared, b * c - a * d))
    root = sp.sqrt(square)
    return sp.Add(
        *(
            (factored(even) + side * factored(odd * square / (2 * curve)) / root)
            * sp.exp(t * (side * root - factored(slope)) / (2 * curve))
            for side in (1, -1)
        )
    )


def inverted(transform: sp.Expr, s: sp.Symbol, t: sp.Expr, facts: Facts) -> sp.Expr:
    """In exponentials, if each pole is rational or one of a real pair; and otherwise as a sum of residues.

    >>> s, t = sp.symbols("s t", positive=True)
    >>> inverted(1 / (s * (s + 1) ** 2), s, t, Facts())
    (-t - 1)*exp(-t) + 1
    """
    with suppress(Stuck):
        if any(x != s and x.has(s) for x in leaves(transform)):
            raise Stuck
        terms = []
        for factor, times in (x for x in factors(transform)[1] if x[1] < 0 and x[0].has(s)):
            if len(parts := coefficients(factor, s) or []) == 2:
                terms.append(_at_a_pole(transform, s, -parts[0] / parts[1], t))
            elif len(parts) == 3 and times == -1:
                terms.append(_at_a_pair(transform, s, factor, t, facts))
            else:
                raise Stuck
        if terms and sp.count_ops(found := sp.Add(*terms)) <= _LONGEST:
            return found
    return Residues(substitute(transform, {s: BOUND}), t)


def transformed(function: sp.Expr, t: sp.Symbol, s: sp.Expr) -> sp.Expr:
    """The way back, for a check: term by term, from powers of t times exponentials."""
    return sp.Add(
        *(x * sp.factorial(k) / (s + rate) ** (k + 1) for x, k, rate in terms_of(function, t))
    )
