"""Raises the working precision until every digit asked for is certain."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from decimal import Decimal
from typing import Any, TypeVar

import mpmath
from flint import arb, fmpq, fmpz

from numeric.certain.scalars import Number, floor, is_exact, is_zero
from numeric.certain.turn import TURN
from numeric.errors import FewerDigits, Imprecise, MayBeZero, NearZero, OutOfReach

Result = TypeVar("Result")

_GUARD_BITS = 32
MOST_BITS = 2**18


def bits_for(digits: int) -> int:
    return math.ceil(digits * math.log2(10))


def precisions(first: int, most: int = MOST_BITS) -> Iterator[int]:
    bits = first
    while bits <= max(most, first):
        yield bits
        bits *= 3


def settled(compute: Callable[[], Result], digits: int = 15, most_bits: int = MOST_BITS) -> Result:
    """The result of ``compute`` at the first precision at which it does not raise Imprecise."""
    failure = OutOfReach()
    for bits in precisions(bits_for(digits) + 3 * _GUARD_BITS, most_bits):
        try:
            return TURN.run(bits, compute)
        except Imprecise as error:
            kind = MayBeZero if isinstance(error, NearZero) else OutOfReach
            failure = kind(f"{error}, even at {bits:,} bits")
    raise failure


class Digits(mpmath.mpf):
    """An mpmath number that prints the digits it was computed to, whatever ``mp.dps`` is."""

    __slots__ = ("_text",)

    def __new__(cls, raw: tuple[int, int, int, int], text: str) -> "Digits":
        number = object.__new__(cls)
        number._mpf_, number._text = raw, text
        return number

    def __str__(self) -> str:
        return self._text

    def __repr__(self) -> str:
        return f"mpf('{self._text}')"

    def __format__(self, spec: str) -> str:
        return format(Decimal(self._text), spec) if spec else self._text

    def __reduce__(self) -> tuple[Any, ...]:
        return Digits, (self._mpf_, self._text)

    # mpmath builds its results with the operand's class, which would carry no text.
    _ctxdata = mpmath.mpf._ctxdata


class _Progress:
    """Notices when a ball stops shrinking, as it does where a method has reached its limit."""

    def __init__(self) -> None:
        self._radius = arb("inf")

    def has_stalled(self, ball: arb) -> bool:
        before, self._radius = self._radius, ball.rad()
        return ball.is_finite() and 0 not in ball and bool(16 * ball.rad() > before)


def _certain_digits(ball: arb, most: int) -> int:
    for digits in range(min(most, ball.rel_accuracy_bits() * 100 // 332 + 1), 0, -1):
        with suppress(Imprecise):
            rounded(ball, digits)
            return digits
    return 0


def to_digits(compute: Callable[[], Number], digits: int, *, or_fewer: bool = False) -> Digits:
    """The value of ``compute``, whose text is its correct rounding to ``digits`` digits.

    With ``or_fewer``, a method that cannot reach that many gives as many as are certain.

    The precision is tripled until the ball that encloses the value rounds in only one way. That
    fails for a zero that is not exact. See Ziv, Fast Evaluation of Elementary Mathematical
    Functions with Correctly Rounded Last Bit.

    >>> print(to_digits(lambda: (1 + arb(10) ** -60).log(), 5))
    1.0000e-60
    """
    progress = _Progress()

    def attempt() -> Digits:
        value, count = compute(), digits
        if is_zero(value):
            return Digits(mpmath.libmp.fzero, "0")
        ball = arb(value)
        if not ball.is_finite() or ball.rel_accuracy_bits() < bits_for(digits) + _GUARD_BITS:
            if not progress.has_stalled(ball):
                if 0 in ball:
                    raise NearZero("the value cannot be told from zero")
                raise Imprecise("digits cancel")
            count = _certain_digits(ball, digits)
            if count < (1 if or_fewer else digits):
                raise FewerDigits(count)
        mantissa, exponent = ball.mid().man_exp()
        raw = mpmath.libmp.from_man_exp(int(mantissa), int(exponent))
        return Digits(raw, rounded(value, count))

    return settled(attempt, digits)


def to_float(compute: Callable[[], Number], fewest_digits: int) -> float:
    """To full precision, or at least to ``fewest_digits`` where a method cannot reach that."""
    progress = _Progress()

    def attempt() -> float:
        ball = arb(compute())
        if ball.is_finite() and (ball.rel_accuracy_bits() > 60 or abs(ball) < arb(2) ** -1080):
            return float(ball)
        if not progress.has_stalled(ball):
            raise Imprecise("digits cancel")
        if (reachable := (ball.rel_accuracy_bits() - 1) * 100 // 333) < fewest_digits:
            raise FewerDigits(max(reachable, 0))
        return float(ball)

    return settled(attempt)


def rounded(value: Number, digits: int) -> str:
    """``value``, which is not zero, to ``digits`` significant digits; ties go away from zero."""
    size = abs(value)
    exponent = floor((arb(size).log() / arb(10).log()).lower())
    while True:
        shift = digits - 1 - exponent
        ten = fmpq(10) if is_exact(size) else arb(10)
        significand = fmpz(floor(size * ten**shift + fmpq(1, 2)))
        if significand < fmpz(10) ** digits:
            break
        exponent += 1
    text, minus = str(significand), "-" if value < 0 else ""
    if -5 <= exponent < 0:
        return f"{minus}0.{'0' * (-exponent - 1)}{text}"
    whole = exponent + 1 if 0 <= exponent < digits else 1
    fraction = f".{text[whole:]}" if text[whole:] else ""
    scale = "" if 0 <= exponent < digits else f"e{exponent:+d}"
    return f"{minus}{text[:whole]}{fraction}{scale}"
