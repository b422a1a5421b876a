"""The numbers and operations of the plain syntax, each refusing a result that would be huge."""

from collections.abc import Callable
from decimal import Decimal
from typing import Any

import sympy as sp

from derive.algebra.expressions import UNDEFINED, height_bits, new_index, ranged, substitute
from derive.algebra.gamma_integrals import LowerGamma, UpperGamma
from derive.base import limits
from derive.base.errors import InputError, quoted

_LARGEST_DECIMAL_EXPONENT = 100_000
_LONGEST_RADICAND_BITS = 4_000
_X, _Y = sp.Dummy(), sp.Dummy()


def decimal(text: str) -> sp.Rational:
    """Exactly the number written: 0.1 is 1/10."""
    significand, _, exponent = text.lower().partition("e")
    if len(exponent) > 8 or abs(int(exponent or 0)) + len(significand) > _LARGEST_DECIMAL_EXPONENT:
        raise InputError(f"the number {quoted(text)} has too many digits")
    return sp.Rational(*Decimal(text).as_integer_ratio())


def product(factors: list[sp.Expr]) -> sp.Expr:
    numbers = [factor.as_coeff_Mul()[0] for factor in factors]
    if sum(height_bits(x) for x in numbers if x.is_Rational) > 2 * limits.LARGEST_NUMBER_BITS:
        raise InputError("a number is too large to work with")
    return sp.Mul(*factors)


def power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    if not exponent.is_Rational and _tower_height(exponent) >= limits.TALLEST_TOWER:
        raise InputError(f"a power tower may have at most {limits.TALLEST_TOWER} exponents")
    if abs(exponent.as_coeff_Add()[0]) > limits.LARGEST_SIZE:
        raise InputError(f"a power is too large: an exponent is above {limits.LARGEST_SIZE:,}")
    if exponent.is_Rational:
        bits = max(map(height_bits, base.atoms(sp.Rational)), default=1)
        radical = exponent.q > 1 and bits > _LONGEST_RADICAND_BITS
        if radical or (bits > 1 and bits * abs(exponent) > limits.LARGEST_NUMBER_BITS):
            raise InputError("a power is too large to work with")
        if exponent.q > 100 and base.as_coeff_Mul()[0] != 1:
            raise InputError("a number's exponent may have a denominator of at most 100")
    result = base**exponent
    if result.is_Pow and result.exp.is_Rational and abs(result.exp) > limits.LARGEST_SIZE:
        raise InputError(f"a power is too large: an exponent is above {limits.LARGEST_SIZE:,}")
    return result


def _tower_height(expr: sp.Basic) -> int:
    if expr.is_Pow or isinstance(expr, sp.exp):
        base, exponent = expr.as_base_exp()
        return max(_tower_height(base), 0 if exponent.is_Rational else 1 + _tower_height(exponent))
    return max(map(_tower_height, expr.args), default=0)


def _factorial(value: sp.Expr) -> sp.Expr:
    _require_countable(value)
    return substitute(sp.factorial(_X), {_X: value})


def _gamma(order: sp.Expr, start: sp.Expr | None = None) -> sp.Expr:
    return _factorial(order - 1) if start is None else UpperGamma(order, start)


def _bessel(order: sp.Expr, x: sp.Expr) -> sp.Expr:
    """The modified Bessel function of the first kind, as its series."""
    k = new_index()
    return (x / 2) ** order * ranged(
        sp.Sum, (x**2 / 4) ** k / (sp.factorial(k) * sp.factorial(k + order)), k, 0, sp.oo
    )


def _binomial(top: sp.Expr, bottom: sp.Expr) -> sp.Expr:
    _require_countable(top, bottom)
    if top.is_Rational and bottom.is_Rational:
        return substitute(sp.binomial(_X, _Y), {_X: top, _Y: bottom})
    return sp.binomial(top, bottom, evaluate=False)


def _require_countable(*values: sp.Expr) -> None:
    for value in values:
        if value.is_number and (value.has(sp.factorial) or abs(value) > 2 * limits.LARGEST_SIZE):
            raise InputError("a factorial is too large to work with")


def _exp(value: sp.Expr) -> sp.Expr:
    if value.has(sp.log) and any(abs(number) > 1000 for number in value.atoms(sp.Rational)):
        raise InputError("a power is too large to work with")
    return power(sp.E, value)


def checked(expr: Any) -> Any:
    """Refuses an expression that is undefined, or that its definitions have made enormous."""
    measured: dict[sp.Basic, tuple[int, int]] = {}

    def measure(node: sp.Basic) -> tuple[int, int]:
        if node not in measured:
            if node in UNDEFINED:
                raise InputError("the expression is undefined: it divides by zero")
            if node is sp.I or (node.is_Pow and node.base.is_negative and node.exp.is_noninteger):
                raise InputError("the expression is not a real number")
            if node.is_Rational and height_bits(node) > limits.LARGEST_NUMBER_BITS:
                raise InputError("a number is too large to work with")
            inner = [measure(argument) for argument in node.args]
            size = 1 + sum(size for size, _ in inner)
            depth = 1 + max((depth for _, depth in inner), default=0)
            if size > limits.MOST_NODES or depth > 3 * limits.DEEPEST_NESTING:
                raise InputError("the expression is too large once its names are written out")
            measured[node] = size, depth
        return measured[node]

    measure(expr)
    return expr


# name: (the function, the fewest and the most arguments)
FUNCTIONS: dict[str, tuple[Callable[..., sp.Expr], int, int]] = {
    "exp": (_exp, 1, 1),
    "log": (sp.log, 1, 1),
    "sqrt": (lambda value: power(value, sp.S.Half), 1, 1),
    "factorial": (_factorial, 1, 1),
    "binomial": (_binomial, 2, 2),
    "min": (sp.Min, 2, 8),
    "max": (sp.Max, 2, 8),
    "abs": (sp.Abs, 1, 1),
    "floor": (sp.floor, 1, 1),
    "besseli": (_bessel, 2, 2),
    "Gamma": (_gamma, 1, 2),
    "uppergamma": (UpperGamma, 2, 2),
    "lowergamma": (LowerGamma, 2, 2),
}
