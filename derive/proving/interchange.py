"""Swaps the order of a double sum."""

from collections.abc import Iterator

import sympy as sp

from derive.algebra.cases import settled
from derive.algebra.expressions import new_index, ranged, substitute
from derive.algebra.facts import Facts
from derive.algebra.polynomials import coefficients
from derive.algebra.signs import NONNEGATIVE, NONPOSITIVE
from derive.algebra.telescoping import polynomial_sum

_MOST_SWAPS = 4


def interchanged(total: sp.Sum, facts: Facts) -> sp.Expr | None:
    """The same terms, with the inner index outside; None unless that is sure to give the same.

    The inner limits may rise or fall by 1 with the outer index. An infinite sum needs terms of one
    sign: by Tonelli's theorem, both orders then converge or neither does.

    >>> i, k, n = sp.symbols("i k n", integer=True, positive=True)
    >>> inner = ranged(sp.Sum, 1 / k**2, k, i, n)
    >>> interchanged(ranged(sp.Sum, inner, i, 1, n), Facts()).function
    1/_k
    """
    i, first, last = total.limits[0]
    if total.function.is_Add and last is not sp.oo:
        parts = [ranged(sp.Sum, term, i, first, last) for term in total.function.args]
        return sp.Add(*(interchanged(part, facts) or part for part in parts))
    inners = [x for x in sp.Mul.make_args(total.function) if isinstance(x, sp.Sum) and x.has(i)]
    if len(inners) != 1:
        return None
    old, low, high = inners[0].limits[0]
    k = new_index(old.name)
    term = total.function / inners[0] * substitute(inners[0].function, {old: k})
    slopes = [sp.S.Zero if end is sp.oo else sp.diff(end, i) for end in (low, high)]
    if not all(slope in (-1, 0, 1) for slope in slopes) or (slopes[0] < 0 and last is sp.oo):
        return None
    if sp.oo in (last, high):
        signs = facts.within(i, first, last).within(k, low, high).signs(term)
        if not (signs <= NONNEGATIVE or signs <= NONPOSITIVE):
            return None
    lows, highs = [first], [last]
    for end, slope, rising in ((low, slopes[0], highs), (high, slopes[1], lows)):
        if slope != 0:
            (rising if slope > 0 else lows if rising is highs else highs).append(
                sp.expand(i + (k - end) / slope)
            )
    start = substitute(low, {i: last if slopes[0] < 0 else first})
    stop = (
        sp.oo
        if slopes[1] > 0 and last is sp.oo
        else substitute(high, {i: last if slopes[1] > 0 else first})
    )
    inside = facts.within(k, start, stop)
    ends = settled(sp.Max(*lows), inside), settled(sp.Min(*highs), inside)
    constant, varying = term.as_independent(i, as_Add=False)
    polynomial = coefficients(varying, i)
    if (
        polynomial is not None
        and ends[1] is not sp.oo
        and inside.signs(ends[1] - ends[0]) <= NONNEGATIVE
    ):
        return ranged(
            sp.Sum, constant * sp.factor(polynomial_sum(polynomial, *ends)), k, start, stop
        )
    return ranged(sp.Sum, constant * ranged(sp.Sum, varying, i, *ends), k, start, stop)


def _swaps(expr: sp.Expr, facts: Facts) -> dict[sp.Expr, sp.Expr]:
    nested = (
        x
        for x in expr.atoms(sp.Sum)
        if x.function.has(sp.Sum) and x.free_symbols <= expr.free_symbols
    )
    found = ((x, interchanged(x, facts)) for x in sorted(nested, key=sp.default_sort_key))
    return {old: new for old, new in found if new is not None}


def orders(expr: sp.Expr, facts: Facts) -> Iterator[sp.Expr]:
    """``expr``; then with all its double sums swapped; then with each alone."""
    yield expr
    if swaps := _swaps(expr, facts):
        yield substitute(expr, swaps)
    if 1 < len(swaps) <= _MOST_SWAPS:
        yield from (substitute(expr, {old: new}) for old, new in swaps.items())


def with_single_series(expr: sp.Expr, facts: Facts) -> sp.Expr:
    """A series of sums has no bound on its tail, but swapping may leave a single series."""
    if not any(x.limits[0][2] is sp.oo and x.function.has(sp.Sum) for x in expr.atoms(sp.Sum)):
        return expr
    single = {
        old: new
        for old, new in _swaps(expr, facts).items()
        if old.limits[0][2] is sp.oo
        and not any(x.has(new.limits[0][0]) for x in new.function.atoms(sp.Sum))
    }
    return substitute(expr, single)
