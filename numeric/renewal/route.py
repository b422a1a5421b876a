"""One way to compute H, and how accurate it can be made within the work allowed."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from flint import arb, ctx

from numeric.certain.scalars import Number

_FEWEST_BITS = 24


@dataclass(frozen=True)
class Route:
    bits: float
    compute: Callable[[], Number]


def affordable_bits(fits: Callable[[int], bool]) -> int:
    """The working precision, or the last rung that ``fits`` of a fixed ladder below it, or 0."""
    if fits(ctx.prec):
        return ctx.prec
    bits, found = _FEWEST_BITS, 0
    while bits < ctx.prec and fits(bits):
        found, bits = bits, bits * 5 // 4
    return found


def octave(value: Number) -> int:
    """The least k such that a positive ``value`` is below 2^k."""
    mantissa, exponent = arb(value).upper().man_exp()
    return int(exponent) + mantissa.bit_length()


def log2(value: Number) -> float:
    return float(arb(value).upper().log()) / math.log(2)
