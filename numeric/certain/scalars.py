"""Real numbers that stay exact while they are short, and become Arb balls when they are not.

A ball always encloses the true value. The length allowed to an exact number grows with the
working precision, so raising the precision eventually makes any rational result exact.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeAlias

from flint import arb, ctx, fmpq, fmpz

from numeric.errors import Imprecise, OutOfReach, Undefined

Number: TypeAlias = fmpq | arb

ZERO = fmpq(0)
ONE = fmpq(1)
_EXACT_BITS_PER_WORKING_BIT = 8
_LARGEST_EXPONENT = 2**200


@contextmanager
def working_precision(bits: int) -> Iterator[None]:
    previous, ctx.prec = ctx.prec, bits
    try:
        yield
    finally:
        ctx.prec = previous


def _fits(bits: int) -> bool:
    return bits <= _EXACT_BITS_PER_WORKING_BIT * ctx.prec


def is_exact(value: Number) -> bool:
    return type(value) is fmpq


def shortened(value: Number) -> Number:
    if type(value) is fmpq and not _fits(value.height_bits()):
        return arb(value)
    return value


def is_zero(value: Number) -> bool:
    """True only for a certain zero."""
    return not value if type(value) is fmpq else value.is_zero()


def sign(value: Number) -> int:
    if value > 0:
        return 1
    if value < 0:
        return -1
    if is_zero(value):
        return 0
    raise Imprecise("a quantity cannot be told from zero")


def as_integer(value: Number) -> int | None:
    """The integer that ``value`` is, or None if it is certainly not one."""
    if type(value) is fmpq:
        return int(value.p) if value.q == 1 else None
    if not value.contains_integer():
        return None
    if value.is_exact() and abs(value) < _LARGEST_EXPONENT:
        return int(value.unique_fmpz())
    raise Imprecise("a quantity cannot be told from a whole number")


def floor(value: Number) -> int:
    if type(value) is fmpq:
        return int(value.floor())
    whole = value.floor().unique_fmpz()
    if whole is None:
        raise Imprecise("a quantity cannot be told from a whole number")
    return int(whole)


def hull(balls: Sequence[arb]) -> arb:
    """One ball that holds them all. Repeated unions would each add their own rounding."""
    return min(ball.lower() for ball in balls).union(max(ball.upper() for ball in balls))


def reciprocal(value: Number) -> Number:
    if sign(value) == 0:
        raise Undefined("it divides by zero")
    return 1 / value


def power(base: Number, exponent: Number) -> Number:
    if type(exponent) is fmpq and exponent.q == 1:
        return _whole_power(base, int(exponent.p))
    if sign(base) < 0:
        raise Undefined("it takes a root of a negative number")
    if is_zero(base):
        return _whole_power(ZERO, sign(exponent))
    if is_exact(base) and is_exact(exponent) and exponent.q < 64:
        root = fmpq(base.p.root(int(exponent.q)), base.q.root(int(exponent.q)))
        if root ** int(exponent.q) == base:
            return _whole_power(root, int(exponent.p))
    return exp(log(base) * exponent)


def _whole_power(base: Number, exponent: int) -> Number:
    if exponent < 0:
        base, exponent = reciprocal(base), -exponent
    if exponent == 0:
        return ONE
    if is_exact(base) and base in (-1, 0, 1):
        return base if exponent % 2 else base * base
    if is_exact(base) and _fits(base.height_bits() * exponent):
        return base**exponent
    if exponent > _LARGEST_EXPONENT:
        raise OutOfReach("an exponent is too large")
    if 0 in (ball := arb(base)):  # Arb's power of such a ball is not a number
        return arb(0, (abs(ball).upper() ** exponent).upper()) if not ball.is_zero() else ZERO
    return ball**exponent


def exp(value: Number) -> Number:
    if abs(value) > _LARGEST_EXPONENT:
        raise OutOfReach("an exponent is too large")
    return ONE if is_zero(value) else arb(value).exp()


def log(value: Number) -> Number:
    if sign(value) <= 0:
        raise Undefined("it takes the logarithm of a number that is not positive")
    return ZERO if value == 1 else arb(value).log()


def factorial(value: Number) -> Number:
    if is_zero(inverse := reciprocal_factorial(value)):
        raise Undefined("it takes the factorial of a negative whole number")
    return reciprocal(inverse)


def reciprocal_factorial(value: Number) -> Number:
    """1/value!, which is 0 at the negative integers."""
    if abs(value) > _LARGEST_EXPONENT:
        raise OutOfReach("a factorial is too large")
    if is_exact(value) and value.q == 1:
        whole = int(value.p)
        if whole < 0:
            return ZERO
        if _fits(whole * whole.bit_length()):
            return fmpq(1, fmpz.fac_ui(whole))
    return arb(value + 1).rgamma()


def binomial(top: Number, bottom: Number) -> Number:
    chosen = as_integer(bottom)
    if chosen is not None and chosen < 0:
        return ZERO
    if chosen is not None and is_exact(top) and top.q == 1 and top < 0:
        return (-1) ** (chosen % 2) * binomial(bottom - top - 1, bottom)
    if chosen is not None and chosen <= 64:
        falling = ONE
        for step in range(chosen):
            falling = falling * (top - step) / (step + 1)
        return falling
    return factorial(top) * reciprocal_factorial(bottom) * reciprocal_factorial(top - bottom)


def _incomplete_gamma(
    order: Number, x: Number, at_zero: Callable[[], Number], of: Callable[[arb, arb], arb]
) -> Number:
    """Left of 0 it is real only for a whole order, 1 or more."""
    if sign(x) <= 0 and sign(order) <= 0:
        raise Undefined("an integral diverges")
    if sign(x) < 0 and as_integer(order) is None:
        raise Undefined("it takes a root of a negative number")
    if is_zero(x):
        return at_zero()
    if not (value := of(arb(x), arb(order))).is_finite():
        raise Imprecise("an incomplete gamma function cannot be enclosed")
    return value


def upper_gamma(order: Number, x: Number) -> Number:
    return _incomplete_gamma(order, x, lambda: factorial(order - 1), arb.gamma_upper)


def lower_gamma(order: Number, x: Number) -> Number:
    if sign(order) <= 0:
        raise Undefined("an integral diverges")
    return _incomplete_gamma(order, x, lambda: ZERO, arb.gamma_lower)
