"""Laurent series of a function that is rational in z and in the transforms of unspecified laws."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import count as counting
from typing import ClassVar

import sympy as sp

from derive.algebra.expressions import BOUND, cases, functions_in
from derive.algebra.implicit import Coefficient
from derive.algebra.polynomials import Stuck, leaves, normal, numerator_and_denominator
from derive.algebra.ratios import Ratio, Ratios
from derive.laws.normal_form import with_transforms
from derive.laws.unspecified import UNNAMED, Size, Time, Unspecified

_STEP, _DEEPEST_ZERO = sp.Dummy(), 12
Laws = tuple[Unspecified, ...]


def _derivatives(leaf: sp.Expr, laws: Laws) -> Callable[[int, sp.Expr], sp.Expr]:
    for law in laws:
        if leaf.func in law.orders:
            return lambda order, place: law.derivative(law.orders[leaf.func] + order, place)
    raise Stuck


@lru_cache(maxsize=1024)
def _polynomial(leaf: sp.Expr, z: sp.Symbol, at: sp.Expr, count: int, laws: Laws) -> sp.Expr:
    """Its Taylor polynomial in _STEP, with ``count`` terms."""
    if leaf == z:
        return at + _STEP
    derivative, found = _derivatives(leaf, laws), sp.S.Zero
    place, *change = taylor_terms(leaf.args[0], z, at, count, laws)
    power = [sp.S.One, *[sp.S.Zero] * (count - 1)]
    for order in range(count):
        term = sp.Add(*(x * _STEP**i for i, x in enumerate(power)))
        found += derivative(order, normal(place)) / sp.factorial(order) * term
        power = [sp.Add(*(power[j] * change[i - j - 1] for j in range(i))) for i in range(count)]
    return found


def _quotient(top: Sequence[Ratio], bottom: Sequence[Ratio]) -> list[Ratio]:
    found: list[Ratio] = []
    for order, term in enumerate(top):
        for i in range(order):
            term -= found[i] * bottom[order - i]
        found.append(term / bottom[0])
    return found


@lru_cache(maxsize=1024)
def laurent(expr: sp.Expr, z: sp.Symbol, at: sp.Expr, below: int, laws: Laws) -> dict[int, sp.Expr]:
    """The coefficients of (z - at)^k that are not 0, for k < ``below``.

    Numerator and denominator are expanded ever further until enough of each is known, which is
    l'Hôpital's rule. It raises Stuck for any other function of z.

    >>> from derive.laws.unspecified import Time
    >>> s, S = sp.Symbol("s"), Time("S")
    >>> laurent((1 - S.derivative(0, s)) / s, s, sp.S.Zero, 2, (S,))
    {0: E_S, 1: -E_S2/2}
    """
    sides = numerator_and_denominator(expr)
    every = {x for side in sides for x in leaves(side)}
    for count in counting(max(below, 1)) if sides[0] != 0 else ():
        if count > below + _DEEPEST_ZERO:
            raise Stuck
        # A root has a variable of its own, perhaps of the same name, so nothing inside it may change.
        values = {
            x: _polynomial(x, z, at, count, laws) if z in x.free_symbols else x for x in every
        }
        near = [side.xreplace(values) for side in sides]
        ratios = Ratios(near, first=[_STEP])
        top, bottom = (
            (
                [x / ratios.whole(own.bottom) for x in ratios.in_powers(own.top)[:count]]
                + [ratios.of(0)] * count
            )[:count]
            for own in map(ratios.of, near)
        )
        with suppress(StopIteration):
            pole = next(i for i, x in enumerate(bottom) if x)
            first = next((i for i, x in enumerate(top) if x), count)
            needed = max(below - first + pole, 0)
            if max(first, pole) + needed <= count:
                terms = _quotient(top[first : first + needed], bottom[pole:])
                return {k: ratios.as_expr(x) for k, x in enumerate(terms, start=first - pole) if x}
    return {}


def taylor_terms(expr: sp.Expr, z: sp.Symbol, at: sp.Expr, count: int, laws: Laws) -> list[sp.Expr]:
    """The first coefficients of a function that is known to be finite there."""
    found = laurent(expr, z, sp.S(at), count, laws)
    return [found.get(k, sp.S.Zero) for k in range(count)]


class InTransforms(Coefficient):
    """A coefficient of such a function. An early one is written out."""

    last_written_out: ClassVar[int] = 4

    @classmethod
    def eval(cls, function: sp.Expr, index: sp.Expr) -> sp.Expr | None:
        if not (index.is_Integer and 0 <= index <= cls.last_written_out):
            return None
        names = sorted({x.name for x in functions_in(function) if not x.name.startswith("P_")})
        laws = tuple(
            Time(x.removesuffix("_star")) if x.endswith("_star") else Size(x) for x in names
        )
        with suppress(Stuck):
            found = taylor_terms(function, BOUND, 0, int(index) + 1, laws)[-1]
            return None if found.has(UNNAMED) else with_transforms(found)
        return None


def with_limits(function: sp.Expr, z: sp.Symbol, laws: Laws) -> sp.Expr:
    """With its values at 0 and at 1 as cases of their own, where it is 0/0 there."""
    bottom, places = numerator_and_denominator(function)[1], map(sp.Integer, (0, 1))
    singular = (x for x in places if taylor_terms(bottom, z, x, 1, laws) == [0])
    limits = (
        (with_transforms(taylor_terms(function, z, x, 1, laws)[0]), sp.Eq(z, x)) for x in singular
    )
    return cases([*limits, (function, sp.true)])
