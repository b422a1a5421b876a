"""The inverse Laplace transform of a rational function: a sum of residues over its poles."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp
from flint import acb, acb_poly, arb, arb_mat, ctx, fmpq_poly, fmpz

from numeric.certain.digits import settled
from numeric.certain.evaluator import evaluator
from numeric.certain.memo import memo
from numeric.certain.scalars import ZERO, Number, is_zero, reciprocal
from numeric.doubles.bounded import ROUNDOFF, UNDERFLOW, Bounded
from numeric.doubles.bridge import with_bounds
from numeric.doubles.kernels import OneOutput, shared_points
from numeric.doubles.program import Tables
from numeric.errors import Imprecise, NumericError, OutOfReach, Undefined
from numeric.transforms.power_series import as_quotient

HIGHEST_DEGREE = 200
_FEWEST_FOR_A_TABLE = 2

# A pole, and the polynomial in x, from the constant term up, that multiplies exp(pole * x).
Mode = tuple[acb, list[acb]]


def inverse_laplace(top: Any, bottom: Any, x: Number) -> Number:
    """f(x), where top(s)/bottom(s) is the Laplace transform of f.

    It is the sum of the residues of top exp(s x)/bottom, at poles that are enclosed with their
    multiplicities. It fails past HIGHEST_DEGREE poles, and for a quotient that does not vanish at
    infinity. See Doetsch, Introduction to the Theory and Application of the Laplace Transformation.

    >>> from flint import fmpq
    >>> x_over_exp_x = fmpq_poly([1]), fmpq_poly([1, 1]) ** 2
    >>> inverse_laplace(*x_over_exp_x, fmpq(1)).str(8, radius=False)
    '0.36787944'
    """
    if top.degree() >= bottom.degree() or x < 0:
        raise Undefined(
            "residues are summed for x >= 0, and of a function that vanishes at infinity"
        )
    if bottom.degree() > HIGHEST_DEGREE + 1:
        raise OutOfReach(f"a transform has more than {HIGHEST_DEGREE} poles")
    if is_zero(x):
        last = bottom.degree()
        return top[last - 1] * reciprocal(bottom[last]) if top.degree() == last - 1 else ZERO
    if not isinstance(bottom, fmpq_poly):
        return _by_companion_matrix(top, bottom, x)
    modes = _modes(top, bottom, ctx.prec)
    return sum((acb_poly(factor)(acb(x)) * (pole * x).exp() for pole, factor in modes), acb(0)).real


@memo(32)
def _modes(top: Any, bottom: fmpq_poly, bits: int) -> list[Mode]:
    modes = []
    for pole, times in bottom.complex_roots():
        above = _taylor(top, pole, times)
        below = _taylor(bottom, pole, 2 * times)[times:]
        series: list[acb] = []
        for order in range(times):
            known = sum(below[order - i] * part for i, part in enumerate(series))
            series.append((above[order] - known) / below[0])
        modes.append((pole, [part / fmpz.fac_ui(i) for i, part in enumerate(reversed(series))]))
    return modes


def _taylor(polynomial: Any, centre: acb, count: int) -> list[acb]:
    found, derivative = [], acb_poly(polynomial.coeffs())
    for order in range(count):
        found.append(derivative(centre) / fmpz.fac_ui(order))
        derivative = derivative.derivative()
    return found


def _by_companion_matrix(top: Any, bottom: Any, x: Number) -> arb:
    """With inexact coefficients, poles that coincide cannot be told apart; this needs no poles."""
    size = bottom.degree()
    lead = reciprocal(bottom[size])
    reach = (abs(bottom[i] * lead).upper().root(size - i) for i in range(size) if bottom[i] != 0)
    scale = max((radius.upper() for radius in reach), default=arb(1))
    matrix = arb_mat(size, size)
    for i in range(size):
        matrix[size - 1, i] = -bottom[i] * lead / scale ** (size - i)
        if i:
            matrix[i - 1, i] = 1
    response = (matrix * (scale * x)).exp()
    return lead * sum(top[i] * scale ** (i + 1 - size) * response[i, size - 1] for i in range(size))


def abscissa(polynomial: Any) -> arb:
    """The largest real part of a polynomial's roots."""
    try:
        if isinstance(polynomial, fmpq_poly):
            roots = [root for root, _ in polynomial.complex_roots()]
        else:
            roots = acb_poly(polynomial).roots(tol=arb(2) ** -(ctx.prec // 2), maxprec=4 * ctx.prec)
    except ValueError:
        raise Imprecise("a polynomial's roots cannot be told apart") from None
    if not roots:
        raise Undefined("a constant has no roots")
    largest = roots[0].real
    for root in roots[1:]:
        largest = largest.max(root.real)
    return largest


@dataclass(frozen=True)
class InverseLaplace(OneOutput):
    """Binds ``output`` to that of ``function`` at ``time``; points that share the poles find them once."""

    function: sp.Expr
    variable: sp.Symbol
    time: sp.Expr

    @property
    def expressions(self) -> list[sp.Expr]:
        return [self.function, self.time]

    @property
    def shared(self) -> set[sp.Symbol]:
        return self.function.free_symbols

    def mapped(self, change: Callable[[sp.Expr], sp.Expr]) -> "InverseLaplace":
        return replace(self, function=change(self.function), time=change(self.time))

    def _float_modes(self, point: dict[Any, Any]) -> list[tuple[complex, list[complex]]]:
        top, bottom = as_quotient(self.function, self.variable, lambda e: evaluator(e)(point))
        if not isinstance(bottom, fmpq_poly) or bottom.degree() > HIGHEST_DEGREE + 1:
            raise OutOfReach("the poles are not found in doubles")
        found = []
        for pole, factor in _modes(top, bottom, ctx.prec):
            if not all(
                x.rad() <= abs(x.mid()) * 2.0**-60 + arb(2) ** -1080 for x in (pole, *factor)
            ):
                raise Imprecise("digits cancel")
            if not pole.imag < 0:  # a conjugate pair is twice the real part of one
                found.append((complex(pole), [complex(c) * (1 + (pole.imag > 0)) for c in factor]))
        return found

    def kernel(self, symbols: Sequence[sp.Symbol], tables: Tables) -> Callable[..., list[Bounded]]:
        time_of = with_bounds([self.time], symbols, tables)
        used = self.function.free_symbols

        @lru_cache(maxsize=8)
        def modes_at(
            point: tuple[tuple[sp.Symbol, Number], ...],
        ) -> list[tuple[complex, list[complex]]]:
            return settled(lambda: self._float_modes(dict(point)))

        def invert(*inputs: Bounded) -> list[Bounded]:
            width = max((x.value.size for x in inputs), default=1)
            time = time_of(*inputs)[0]
            times, doubts = np.broadcast_to(time.value, width), np.broadcast_to(time.error, width)
            values, errors = np.zeros(width), np.full(width, np.inf)
            for point, rows in shared_points(symbols, inputs, used, _FEWEST_FOR_A_TABLE):
                with suppress(NumericError):
                    modes = modes_at(tuple(point.items()))
                    values[rows], errors[rows] = _summed(modes, times[rows], doubts[rows])
            return [Bounded(values, np.where(times >= 0, errors, np.inf))]

        return invert


def _summed(modes: list[tuple[complex, list[complex]]], x: Any, doubt: Any) -> tuple[Any, Any]:
    total, error = np.zeros_like(x), np.full_like(x, UNDERFLOW)
    for pole, factor in modes:
        growth = np.exp(pole.real * x)
        size = np.polyval(np.abs(factor[::-1]), x) * (growth + UNDERFLOW)
        part = np.polyval(factor[::-1], x)
        if pole.imag:
            part = part * np.exp(1j * pole.imag * x)
        total += part.real * growth
        roundings = 8 + 4 * len(factor) + 3 * abs(pole) * x
        slope = abs(pole) * size + np.polyval(np.polyder(np.abs(factor[::-1])), x) * growth
        error += ROUNDOFF * (roundings * size + abs(total)) + slope * doubt
    return total, error
