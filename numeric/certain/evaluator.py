"""Turns a SymPy expression into a function of a point, in exact or ball arithmetic.

A point maps symbols to numbers, and unknown functions to callables on numbers. A node of another
class takes part by defining ``enclose(value_of)``, where ``value_of(expr, extra)`` evaluates an
expression at the point, with ``extra`` symbols bound.
"""

import operator
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import sympy as sp
from flint import arb, ctx, fmpq
from sympy.core.function import AppliedUndef

from numeric.certain import scalars
from numeric.certain.quadrature import integral
from numeric.certain.scalars import Number, as_integer, is_exact, sign
from numeric.certain.series import RELATIONS, Point, Series, product
from numeric.errors import OutOfReach, Undefined

Evaluator = Callable[[Point], Any]

_FUNCTIONS: dict[type, Callable[..., Any]] = {
    sp.exp: scalars.exp,
    sp.log: scalars.log,
    sp.factorial: scalars.factorial,
    sp.gamma: lambda value: scalars.factorial(value - 1),
    sp.binomial: scalars.binomial,
    sp.Abs: abs,
    sp.floor: lambda value: fmpq(scalars.floor(value)),
    sp.Min: lambda *values: min(values) if all(map(is_exact, values)) else -_largest(values, -1),
    sp.Max: lambda *values: max(values) if all(map(is_exact, values)) else _largest(values, 1),
    sp.Not: lambda value: not value,
}


def exact(value: sp.Rational) -> fmpq:
    return fmpq(value.p, value.q)


@lru_cache(maxsize=8192)
def evaluator(expr: sp.Basic) -> Evaluator:
    """A function that encloses the value of ``expr`` at a point, at the working precision.

    Each node becomes a closure. Short rationals stay exact, so that a zero or a tie is known. It
    raises Imprecise where a ball cannot decide a sign, and Undefined where there is no real value.
    See Johansson, Arb: Efficient Arbitrary-Precision Midpoint-Radius Interval Arithmetic.

    >>> x = sp.Symbol("x")
    >>> evaluator(x / (1 - x))({x: fmpq(1, 3)})
    1/2
    """
    if expr.is_Symbol:
        return lambda point: point[expr]
    if expr.is_Rational or expr in (sp.true, sp.false):
        value = exact(expr) if expr.is_Rational else bool(expr)
        return lambda point: value
    if expr in (sp.E, sp.pi):
        return lambda point: scalars.exp(scalars.ONE) if expr == sp.E else arb.pi()
    if isinstance(expr, sp.Sum):
        return _remembered(expr, _sum(expr))
    if isinstance(expr, sp.Product):
        return _product(expr)
    if isinstance(expr, sp.Integral) and len(expr.limits) == 1:
        return lambda point: integral(expr, lambda part, at: evaluator(part)(at), point)
    if hasattr(expr, "enclose"):
        return _remembered(expr, _custom(expr))
    if isinstance(expr, sp.Piecewise):
        return _piecewise(expr)
    if expr.is_Pow:
        return _power(expr)
    return _application(expr, [evaluator(argument) for argument in expr.args])


def _application(expr: sp.Basic, operands: list[Evaluator]) -> Evaluator:
    if expr.is_Add or expr.is_Mul:
        return _chain(operands, adding=expr.is_Add)
    if expr.is_Relational:
        relation, (left, right) = RELATIONS[expr.rel_op], operands
        return lambda point: relation(sign(left(point) - right(point)), 0)
    if isinstance(expr, sp.And | sp.Or):
        combine = all if isinstance(expr, sp.And) else any
        return lambda point: combine(operand(point) for operand in operands)
    if isinstance(expr, sp.ITE):
        return lambda point: operands[1 if operands[0](point) else 2](point)
    if isinstance(expr, AppliedUndef):
        return lambda point: point[expr.func](*[operand(point) for operand in operands])
    if expr.func in _FUNCTIONS:
        function = _FUNCTIONS[expr.func]
        return lambda point: function(*[operand(point) for operand in operands])

    def refuse(point: Point) -> Any:
        if expr.is_Atom:
            raise Undefined("it has no finite real value")
        raise OutOfReach(f"the function {expr.func.__name__} cannot be evaluated")

    return refuse


def _largest(values: tuple[Number, ...], direction: int) -> arb:
    largest = arb(direction * values[0])
    for value in values[1:]:
        largest = largest.max(arb(direction * value))
    return largest


def _chain(operands: list[Evaluator], adding: bool) -> Evaluator:
    first, *rest = operands

    def evaluate(point: Point) -> Number:
        result = first(point)
        for operand in rest:
            result = result + operand(point) if adding else result * operand(point)
        return result

    return evaluate


def _power(expr: sp.Pow) -> Evaluator:
    base, exponent = expr.args
    inner = base.args[0] if isinstance(base, sp.Abs) else base
    if isinstance(inner, sp.factorial | sp.gamma) and exponent.is_Rational and exponent < 0:
        argument = evaluator(inner.args[0] - (1 if isinstance(inner, sp.gamma) else 0))
        order, sized = exact(-exponent), abs if inner is not base else operator.pos
        return lambda point: scalars.power(
            sized(scalars.reciprocal_factorial(argument(point))), order
        )
    base_at, exponent_at = evaluator(base), evaluator(exponent)
    return lambda point: scalars.power(base_at(point), exponent_at(point))


def _piecewise(expr: sp.Piecewise) -> Evaluator:
    branches = [(evaluator(value), evaluator(condition)) for value, condition in expr.args]

    def evaluate(point: Point) -> Number:
        for value, condition in branches:
            if condition(point):
                return value(point)
        raise Undefined("none of its cases applies")

    return evaluate


def _limit(expr: sp.Expr, point: Point) -> int:
    whole = as_integer(evaluator(expr)(point))
    if whole is None:
        raise Undefined("a limit of a sum or product is not a whole number")
    return whole


def _outermost(expr: sp.Sum | sp.Product) -> tuple[sp.Expr, sp.Symbol, sp.Expr, sp.Expr]:
    *inner, (index, low, high) = expr.limits
    return (expr.func(expr.function, *inner) if inner else expr.function), index, low, high


def _sum(expr: sp.Sum) -> Evaluator:
    term, index, low, high = _outermost(expr)

    def evaluate(point: Point) -> Number:
        last = None if high is sp.oo else _limit(high, point)
        return Series(index, point, evaluator).total(term, _limit(low, point), last)

    return evaluate


def _product(expr: sp.Product) -> Evaluator:
    term, index, low, high = _outermost(expr)
    factor, inputs = evaluator(term), _inputs(term, index)
    latest: list[tuple[Any, int, Number]] = [(None, 0, scalars.ONE)]

    def evaluate(point: Point) -> Number:
        # A sum over growing products extends the previous one instead of starting again.
        if high is sp.oo:
            raise OutOfReach("an infinite product cannot be evaluated")
        first, last = _limit(low, point), _limit(high, point)
        key = (ctx.prec, first, *[point[name] for name in inputs])
        known_key, known_last, value = latest[0]
        if known_key != key or not first <= known_last <= last:
            known_last, value = first - 1, scalars.ONE
        value = scalars.shortened(value * product(factor, index, known_last + 1, last, point))
        latest[0] = (key, last, value)
        return value

    return evaluate


def _custom(expr: sp.Basic) -> Evaluator:
    return lambda point: expr.enclose(lambda part, extra={}: evaluator(part)({**point, **extra}))


def _inputs(expr: sp.Basic, *bound: sp.Symbol) -> list[Any]:
    return [*(expr.free_symbols - set(bound)), *{call.func for call in expr.atoms(AppliedUndef)}]


def _remembered(expr: sp.Basic, evaluate: Evaluator) -> Evaluator:
    """A costly part that a formula repeats, such as P0, is worked out once a point."""
    inputs = _inputs(expr)
    latest: list[tuple[Any, Number]] = [(None, scalars.ZERO)]

    def recall(point: Point) -> Number:
        key = (ctx.prec, *[point[name] for name in inputs])
        known_key, value = latest[0]
        if known_key != key:
            value = evaluate(point)
            latest[0] = (key, value)
        return value

    return recall
