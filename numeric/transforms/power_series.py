"""Taylor coefficients of a rational function, with certain digits however far out they lie."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp
from flint import arb, arb_poly, arb_series, ctx, fmpq, fmpq_poly

from numeric.certain.digits import settled
from numeric.certain.evaluator import evaluator
from numeric.certain.scalars import ZERO, Number, as_integer, is_exact, reciprocal
from numeric.doubles.bounded import ROUNDOFF, UNDERFLOW, Bounded, Floats
from numeric.doubles.bridge import with_bounds
from numeric.doubles.kernels import OneOutput, shared_points
from numeric.doubles.program import Tables
from numeric.errors import Imprecise, NumericError, OutOfReach, Undefined
from numeric.transforms.taylor import series_of_length

_HIGHEST_DEGREE = 100_000
_FEWEST_FOR_A_TABLE = 16
_LONGEST_TABLE = 2**18

Quotient = tuple[Any, Any]


def as_quotient(
    expr: sp.Expr, variable: sp.Symbol, value_of: Callable[[sp.Expr], Number]
) -> Quotient:
    """Numerator and denominator; in lowest terms if their coefficients are exact."""
    one = fmpq_poly([1])

    def convert(node: sp.Expr) -> Quotient:
        if variable not in node.free_symbols:
            value = value_of(node)
            return (fmpq_poly([value]), one) if is_exact(value) else (arb_poly([value]), one)
        if node == variable:
            return fmpq_poly([0, 1]), one
        if node.is_Pow and variable not in node.exp.free_symbols:
            exponent, (top, bottom) = as_integer(value_of(node.exp)), convert(node.base)
            if (
                exponent is not None
                and abs(exponent) * max(top.degree(), bottom.degree()) <= _HIGHEST_DEGREE
            ):
                return (top ** abs(exponent), bottom ** abs(exponent))[:: 1 if exponent > 0 else -1]
        if not (node.is_Add or node.is_Mul):
            raise OutOfReach("a generating function is not rational, or is of too high a degree")
        top, bottom = convert(node.args[0])
        for above, below in map(convert, node.args[1:]):
            top = top * above if node.is_Mul else top * below + above * bottom
            bottom = bottom * below
        return top, bottom

    top, bottom = convert(expr)
    if isinstance(top, fmpq_poly) and isinstance(bottom, fmpq_poly):
        if bottom.is_zero():
            raise Undefined("it divides by zero")
        common = top.gcd(bottom)
        return top // common, bottom // common
    return arb_poly(top), arb_poly(bottom)


def coefficient(top: Any, bottom: Any, index: int) -> Number:
    """The coefficient of z^index in top(z)/bottom(z).

    Multiplying both by bottom(-z) makes the denominator even, which halves the index. It fails if
    bottom(0) is 0. See Bostan and Mori, A Simple and Fast Algorithm for Computing the N-th Term of
    a Linearly Recurrent Sequence.

    >>> coefficient(fmpq_poly([0, 1]), fmpq_poly([1, -1, -1]), 30)  # Fibonacci's
    832040
    """
    if index < 0:
        return ZERO
    if isinstance(top, fmpq_poly) and index * bottom.numer().height_bits() > 8 * ctx.prec:
        top, bottom = arb_poly(top), arb_poly(bottom)
    kind = type(top)
    while index:
        mirrored = kind([-c if i % 2 else c for i, c in enumerate(bottom.coeffs()[: index + 1])])
        top = kind((top * mirrored).coeffs()[index % 2 : index + 1 : 2])
        bottom = kind((bottom * mirrored).coeffs()[: index + 1 : 2])
        index //= 2
    return top[0] * reciprocal(bottom[0])


def _table(top: Any, bottom: Any, length: int) -> Floats:
    """The first coefficients as doubles. The variable is scaled so that they are of one size."""
    last = abs(arb(coefficient(top, bottom, length))).mid()
    scale = (last ** (-arb(1) / length)).mid() if last > 0 else arb(1)
    try:
        with series_of_length(length):
            above, below = (
                arb_series([c * scale**i for i, c in enumerate(p.coeffs()[:length])])
                for p in (top, bottom)
            )
            scaled = (above / below).coeffs()
    except (ValueError, ZeroDivisionError):
        raise Imprecise("a series cannot be divided") from None
    values, factor = np.zeros(length), arb(1)
    for position, value in enumerate(scaled):
        if not (value.rel_accuracy_bits() > 60 or abs(value * factor) < arb(2) ** -1080):
            raise Imprecise("digits cancel")
        values[position], factor = float(value * factor), factor / scale
    return values


@dataclass(frozen=True)
class Coefficients(OneOutput):
    """Binds ``output`` to a coefficient of ``function``, in one pass for all indices that share it."""

    function: sp.Expr
    variable: sp.Symbol
    index: sp.Expr

    @property
    def expressions(self) -> list[sp.Expr]:
        return [self.function, self.index]

    @property
    def shared(self) -> set[sp.Symbol]:
        return self.function.free_symbols

    def mapped(self, change: Callable[[sp.Expr], sp.Expr]) -> "Coefficients":
        return replace(self, function=change(self.function), index=change(self.index))

    def kernel(self, symbols: Sequence[sp.Symbol], tables: Tables) -> Callable[..., list[Bounded]]:
        index_of = with_bounds([self.index], symbols, tables)
        used = self.function.free_symbols

        @lru_cache(maxsize=8)
        def table(point: tuple[tuple[sp.Symbol, fmpq], ...], length: int) -> Floats:
            def attempt() -> Floats:
                return _table(
                    *as_quotient(self.function, self.variable, lambda e: evaluator(e)(dict(point))),
                    length,
                )

            return settled(attempt, digits=60)

        def look_up(*inputs: Bounded) -> list[Bounded]:
            width = max((x.value.size for x in inputs), default=1)
            indices = np.broadcast_to(index_of(*inputs)[0].value, width).astype(int)
            values, errors = np.zeros(width), np.full(width, np.inf)
            for point, shared in shared_points(symbols, inputs, used, _FEWEST_FOR_A_TABLE):
                rows = shared[(indices[shared] < _LONGEST_TABLE) & (indices[shared] >= 0)]
                length = 1 << int(indices[rows].max(initial=1)).bit_length()
                with suppress(NumericError):
                    values[rows] = table(tuple(point.items()), length)[indices[rows]]
                    errors[rows] = 2 * ROUNDOFF * abs(values[rows]) + UNDERFLOW
            return [Bounded(values, errors)]

        return look_up
