"""An integral over a bounded range, with a proved bound on its error."""

import math
from collections.abc import Callable
from functools import partial

import sympy as sp
from flint import acb, arb, fmpq

from numeric.certain.scalars import Number, floor, sign
from numeric.certain.series import Point
from numeric.errors import Imprecise, OutOfReach, Undefined

# From a complex ball, and whether the result must prove that the function is analytic on it.
Analytic = Callable[[acb, bool], acb]
ValueAt = Callable[[sp.Basic, Point], Number]
_MOST_TERMS = 2_000


def integral(node: sp.Integral, value_at: ValueAt, point: Point) -> arb:
    """By Gauss-Legendre rules, whose error is bounded by the integrand's size on an ellipse.

    It fails for cases and roots in the variable, and for a pole in the range or at an end.
    See Johansson, Numerical Integration in Arbitrary-Precision Ball Arithmetic.
    """
    variable, *ends = node.limits[0]
    if sp.oo in ends:
        raise OutOfReach("this integral to infinity has no closed form")
    low, high = (value_at(end, point) for end in ends)
    if sign(high - low) < 0:
        raise Undefined("the limits of an integral are the wrong way round")
    found = _by_flint(_analytic(node.function, variable, value_at, point), arb(low), arb(high))
    if not found.is_finite():
        raise OutOfReach("an integrand has a singularity in its range or at an end")
    if 0 not in found.imag:
        raise Undefined("an integrand has no real value")
    if found.real.rel_accuracy_bits() < 10 and 0 not in found.real:
        raise Imprecise("an integral does not settle")
    return found.real


def _by_flint(integrand: Analytic, low: arb, high: arb) -> acb:
    """FLINT wraps an interruption of the integrand in a long chain of SystemErrors, which is undone here."""
    try:
        return acb.integral(integrand, low, high)
    except SystemError as wrapped:
        cause: BaseException = wrapped
        while isinstance(cause, SystemError) and cause.__cause__:
            cause = cause.__cause__
    raise cause


def _analytic(expr: sp.Basic, variable: sp.Symbol, value_at: ValueAt, point: Point) -> Analytic:
    part = partial(_analytic, variable=variable, value_at=value_at, point=point)
    if expr == variable:
        return lambda x, strictly: x
    if variable not in expr.free_symbols:
        constant = acb(arb(value_at(expr, point)))
        return lambda x, strictly: constant
    if isinstance(expr, sp.Piecewise) and not any(when.has(variable) for _, when in expr.args):
        for value, when in expr.args:
            if value_at(when, point):
                return part(value)
    if expr.is_Add or expr.is_Mul:
        return _combined(list(map(part, expr.args)), adding=expr.is_Add)
    if isinstance(expr, sp.Sum | sp.Product) and not expr.limits[0].has(variable, sp.oo):
        index, *ends = expr.limits[0]
        first, last = (floor(value_at(end, point)) for end in ends)
        if last - first <= _MOST_TERMS:
            terms = [
                part(expr.function, point={**point, index: fmpq(k)}) for k in range(first, last + 1)
            ]
            return _combined(terms, adding=isinstance(expr, sp.Sum))
    if expr.is_Pow:
        base, exponent = map(part, expr.args)
        if expr.exp.is_integer and variable not in expr.exp.free_symbols:
            times = floor(value_at(expr.exp, point))
            return lambda x, strictly: base(x, strictly) ** times
        return lambda x, strictly: (
            base(x, strictly).log(analytic=strictly) * exponent(x, strictly)
        ).exp()
    if isinstance(expr, sp.exp | sp.log):
        inner = part(expr.args[0])
        if isinstance(expr, sp.exp):
            return lambda x, strictly: inner(x, strictly).exp()
        return lambda x, strictly: inner(x, strictly).log(analytic=strictly)
    raise OutOfReach(
        "an integral with no closed form needs an integrand of arithmetic, powers and logarithms"
    )


def _combined(parts: list[Analytic], *, adding: bool) -> Analytic:
    if adding:
        return lambda x, strictly: sum((part(x, strictly) for part in parts), acb(0))
    return lambda x, strictly: math.prod((part(x, strictly) for part in parts), start=acb(1))
