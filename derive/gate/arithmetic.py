"""An expression as a plain Python function, so that the gate shares no evaluator with the methods."""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from typing import Any

import sympy as sp

from numeric.second.evaluate import TRUTH_TESTS

Values = Mapping[sp.Symbol, Any]
Function = Callable[[Sequence[Any]], Any]

_ARITHMETIC: dict[type, Callable[..., Any]] = {
    sp.Add: operator.add,
    sp.Mul: operator.mul,
    sp.Min: min,
    sp.Max: max,
    sp.Abs: abs,
    sp.exp: math.exp,
    sp.log: math.log,
    sp.factorial: lambda x: math.gamma(x + 1),
    sp.gamma: math.gamma,
}
# A rounded operand could change the outcome of these, so theirs stay fractions.
_DECISIONS: dict[type, Callable[..., Any]] = {
    sp.floor: math.floor,
    sp.ceiling: math.ceil,
    sp.binomial: lambda top, bottom: math.comb(whole(top), whole(bottom)),
    **TRUTH_TESTS,
}


class NoReference(ArithmeticError):
    """The plain route has no value here. That says nothing of the formula."""


# What a plain function may raise where its expression has no real value.
FAILURES = (ArithmeticError, ValueError, TypeError)


def whole(number: Any) -> int:
    if number != int(number):
        raise NoReference("a value is no whole number")
    return int(number)


def plain_function(
    expr: sp.Basic, arguments: Sequence[sp.Symbol], values: Values, *, exact: bool = False
) -> Function:
    """A function of the tuple of ``arguments``, with ``values`` for the other symbols.

    It works in doubles, but in fractions inside a comparison, and throughout if it is ``exact``.

    >>> n, c = sp.symbols("n c")
    >>> plain_function(sp.Min(n, c) / 2, [n], {c: 3})([5])
    1.5
    """
    if expr in arguments:
        return operator.itemgetter(arguments.index(expr))
    is_constant = expr.free_symbols.isdisjoint(arguments)
    function = _node(expr, arguments, values, exact or is_constant)
    if is_constant:
        # A branch that is never taken may well divide by zero.
        with suppress(*FAILURES):
            value = function(())
            if isinstance(value, Fraction) and (value.denominator == 1 or not exact):
                value = int(value) if value.denominator == 1 else float(value)
            return lambda _: value
    return function


def _node(expr: sp.Basic, arguments: Sequence[sp.Symbol], values: Values, exact: bool) -> Function:
    def part(child: sp.Basic, decides: bool = False) -> Function:
        return plain_function(child, arguments, values, exact=exact or decides)

    if not expr.args:
        value = _atom(expr, values)
        return lambda _: value
    if isinstance(expr, sp.Piecewise):
        return _by_cases([(part(value), part(when)) for value, when in expr.args])
    if isinstance(expr, sp.ITE):
        when, then, otherwise = map(part, expr.args)
        return lambda at: then(at) if when(at) else otherwise(at)
    if isinstance(expr, sp.And | sp.Or):
        tests, combine = list(map(part, expr.args)), all if isinstance(expr, sp.And) else any
        return lambda at: combine(test(at) for test in tests)
    if isinstance(expr, sp.Sum | sp.Product):
        return _over_range(expr, arguments, values, exact)
    if expr.is_Pow:
        return _applied(_exact_power if exact else math.pow, list(map(part, expr.args)))
    if expr.func in _DECISIONS:
        return _applied(_DECISIONS[expr.func], [part(x, decides=True) for x in expr.args])
    if expr.func in _ARITHMETIC:
        return _applied(_ARITHMETIC[expr.func], list(map(part, expr.args)))
    raise NoReference(f"{expr.func.__name__} has no plain form")


def _atom(expr: sp.Basic, values: Values) -> Any:
    if expr in values:
        return values[expr]
    if expr.is_Rational:
        return Fraction(expr.p, expr.q)
    if expr is sp.true or expr is sp.false:
        return bool(expr)
    if expr.is_NumberSymbol or expr is sp.oo:
        return float(expr)
    raise NoReference(f"{expr} has no value")


def _exact_power(base: Any, exponent: Any) -> Any:
    is_exact = isinstance(base, int | Fraction) and isinstance(exponent, int)
    return Fraction(base) ** exponent if is_exact else math.pow(base, exponent)


def _applied(operation: Callable[..., Any], operands: list[Function]) -> Function:
    if len(operands) == 1:
        (only,) = operands
        return lambda at: operation(only(at))
    middle = len(operands) // 2
    left, right = (
        half[0] if len(half) == 1 else _applied(operation, half)
        for half in (operands[:middle], operands[middle:])
    )
    return lambda at: operation(left(at), right(at))


def _by_cases(branches: list[tuple[Function, Function]]) -> Function:
    def first_that_holds(at: Sequence[Any]) -> Any:
        for value, when in branches:
            if when(at):
                return value(at)
        raise NoReference("no case holds")

    return first_that_holds


def _over_range(
    expr: sp.Basic, arguments: Sequence[sp.Symbol], values: Values, exact: bool
) -> Function:
    index, *ends = expr.limits[0]
    low, high = (plain_function(end, arguments, values, exact=True) for end in ends)
    term = plain_function(expr.function, (index, *arguments), values, exact=exact)
    combine: Callable[..., Any] = sum if isinstance(expr, sp.Sum) else math.prod
    return lambda at: combine(term((k, *at)) for k in range(whole(low(at)), whole(high(at)) + 1))
