"""Evaluates an expression term by term in mpmath, with none of the shortcuts of the certain route."""

import operator
from collections.abc import Callable, Mapping
from functools import lru_cache, partial, reduce
from typing import Any

import mpmath
import sympy as sp

from numeric.errors import OutOfReach

mp = mpmath.mp.clone()
mp.dps = 100

Scope = Mapping[Any, Any]
_MOST_TERMS, _QUIET_TERMS, _NEGLIGIBLE = 20_000, 12, 1e-28
_SUMS_KNOWN = object()
TRUTH_TESTS: dict[type, Callable[..., Any]] = {
    sp.Not: operator.not_,
    sp.Lt: operator.lt,
    sp.Le: operator.le,
    sp.Gt: operator.gt,
    sp.Ge: operator.ge,
    sp.Eq: operator.eq,
    sp.Ne: operator.ne,
}
_FUNCTIONS: dict[type, Callable[..., Any]] = {
    sp.exp: mp.exp,
    sp.log: mp.log,
    sp.factorial: mp.factorial,
    sp.binomial: mp.binomial,
    sp.floor: lambda x: int(mp.floor(x)),
    sp.Abs: abs,
    sp.Min: min,
    sp.Max: max,
    sp.Add: lambda *terms: reduce(operator.add, terms),
    sp.Mul: lambda *factors: reduce(operator.mul, factors),
    sp.Pow: lambda base, power: mp.power(base, power),
    sp.And: lambda *parts: all(parts),
    sp.Or: lambda *parts: any(parts),
    **TRUTH_TESTS,
}


def value(expr: sp.Basic, scope: Scope, other: Callable[[sp.Basic, Scope], Any]) -> Any:
    """``scope`` gives symbols and functions, and ``other`` whatever is left. Whole numbers stay ints.

    A series is cut once its terms have stayed negligible, which nothing proves to be safe.

    >>> k = sp.Symbol("k")
    >>> mp.nstr(value(sp.Sum(k / 2**k, (k, 0, sp.oo)), {}, print), 20)
    '2.0'
    """
    of = partial(value, scope=scope, other=other)
    if expr.is_Rational:
        return int(expr) if expr.is_Integer else mp.mpf(expr.p) / expr.q
    if expr.is_Symbol and expr in scope:
        return scope[expr]
    if expr in (sp.true, sp.false, sp.E):
        return mp.e if expr == sp.E else bool(expr)
    if isinstance(expr, sp.Piecewise):
        return next((of(branch) for branch, when in expr.args if of(when)), mp.nan)
    if isinstance(expr, sp.Lambda):
        return lambda *at: value(
            expr.expr, {**scope, **dict(zip(expr.variables, at, strict=True))}, other
        )
    if isinstance(expr, sp.Sum | sp.Product):
        # A normalising sum inside another sum is the same in every term.
        known = scope.get(_SUMS_KNOWN, {})
        if (key := (expr, *map(scope.get, _free_symbols(expr)))) not in known:
            known[key] = _ranged(expr, {**scope, _SUMS_KNOWN: known}, other)
        return known[key]
    function = scope.get(expr.func) or _FUNCTIONS.get(expr.func)
    return other(expr, scope) if function is None else function(*map(of, expr.args))


@lru_cache(maxsize=256)
def _free_symbols(expr: sp.Basic) -> tuple[sp.Symbol, ...]:
    return tuple(expr.free_symbols)


def _ranged(expr: sp.Expr, scope: Scope, other: Callable[[sp.Basic, Scope], Any]) -> Any:
    index, low, high = expr.limits[0]
    first = int(value(low, scope, other))
    end = first + _MOST_TERMS if high is sp.oo else int(value(high, scope, other)) + 1
    terms = (value(expr.function, {**scope, index: x}, other) for x in range(first, end))
    if isinstance(expr, sp.Product):
        return mp.fprod(terms)
    return _series(terms) if high is sp.oo else mp.fsum(terms)


def _series(terms: Any) -> Any:
    total, quiet = mp.zero, 0
    for term in terms:
        total += term
        quiet = quiet + 1 if abs(term) <= _NEGLIGIBLE * abs(total) else 0
        if quiet > _QUIET_TERMS * (1 if total else 10):
            return total
    raise OutOfReach("a series falls too slowly")
