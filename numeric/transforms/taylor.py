"""A Taylor coefficient of a function that is built from arithmetic, exponentials and transforms."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import sympy as sp
from flint import arb, arb_series, ctx
from sympy.core.relational import Relational

from numeric.certain.scalars import ZERO, Number, as_integer, sign
from numeric.errors import OutOfReach, Undefined

_HIGHEST_INDEX = 20_000


@contextmanager
def series_of_length(length: int) -> Iterator[None]:
    previous, ctx.cap = ctx.cap, length
    try:
        yield
    finally:
        ctx.cap = previous


def padded(series: Any, count: int) -> list[arb]:
    return (series.coeffs() + [arb(0)] * count)[:count]


def taylor_coefficient(
    expr: sp.Expr, variable: sp.Symbol, index: int, value_of: Callable[..., Number]
) -> Number:
    """By the arithmetic of truncated series of balls. A node takes part by defining ``series_by(of, value_of, count)``.

    A factor that is a negative power of the variable only shifts the index. It fails for any other
    division by a series that starts with 0. See Johansson, Arb.

    >>> z = sp.Symbol("z")
    >>> float(taylor_coefficient(sp.exp(z) / z, z, 2, lambda x: arb(float(x)))) == 1 / 6
    True
    """
    powers = [x.as_base_exp() for x in sp.Mul.make_args(expr)]
    index -= sum(int(times) for base, times in powers if base == variable)
    if index > _HIGHEST_INDEX:
        raise OutOfReach(f"a coefficient's index is above the limit of {_HIGHEST_INDEX:,}")

    @cache
    def of(node: sp.Expr) -> arb_series:
        if variable not in node.free_symbols:
            return arb_series([value_of(node)])
        if node == variable:
            return arb_series([0, 1])
        if node.is_Add or node.is_Mul:
            found, *others = map(of, node.args)
            for other in others:
                found = found + other if node.is_Add else found * other
            return found
        if isinstance(node, sp.exp):
            return of(node.args[0]).exp()
        if node.is_Pow and variable not in node.exp.free_symbols:
            return _power(of(node.base), value_of(node.exp))
        if isinstance(node, sp.Piecewise):
            for value, condition in node.args:
                gaps = (x.lhs - x.rhs for x in condition.atoms(Relational) if x.has(variable))
                if any(sign(value_of(x, {variable: ZERO})) == 0 for x in gaps):
                    raise OutOfReach("a generating function changes its form at 0")
                if value_of(condition, {variable: ZERO}):
                    return of(value)
            raise Undefined("none of its cases applies")
        if hasattr(node, "series_by"):
            return node.series_by(of, value_of, index + 1)
        raise OutOfReach("a generating function has a part whose series is not known")

    if index < 0:
        return ZERO
    with series_of_length(index + 1):
        return padded(
            of(sp.Mul(*(base**times for base, times in powers if base != variable))), index + 1
        )[index]


def _power(base: arb_series, exponent: Number) -> arb_series:
    whole = as_integer(exponent)
    if whole is None or whole < 0:
        if sign(padded(base, 1)[0]) == 0:
            raise OutOfReach("a generating function has a divisor that vanishes at 0")
        if whole is None:
            return (base.log() * arb(exponent)).exp()
        base, whole = 1 / base, -whole
    found = arb_series([1])
    for bit in bin(whole)[2:]:
        found = found * found * (base if bit == "1" else 1)
    return found
