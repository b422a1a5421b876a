"""The rules that change when a number is the sum of two doubles, which hold 32 digits between them.

This is for points beside a pole or a removable singularity. It has no wider a range than doubles.
See Joldes, Muller and Popescu, Tight and Rigorous Error Bounds for Basic Building Blocks of Double-Word Arithmetic.

>>> float(add(given(1.000000000001), (-1.0, 0.0, 0.0))[0])
1e-12
"""

import math
from math import inf
from typing import Any

import numpy as np
from flint import arb

from numeric.doubles.bounded import ROUNDOFF, UNDERFLOW
from numeric.doubles.primitives import (
    float_floor,
    float_log,
    float_round,
    float_sqrt,
    maximum,
    pick,
    spacing,
    where,
)
from numeric.doubles.rules import ONE, Number, absolute, choose, exact, negative
from numeric.doubles.table import listed, split

POLISHINGS = 3
FINE, TINY, SPLITTER = ROUNDOFF**2, 8 * UNDERFLOW, 2.0**27 + 1
PARTS, MOST_TENS, LOG_TEN = 1024, 250, math.log(10)
PART_OF_LOG_TWO, SIXTH = split(lambda: arb(2).log() / PARTS), split(lambda: 1 / arb(6))
ROOTS_OF_TWO = listed(lambda k: arb(2) ** (arb(k) / PARTS), PARTS)
TENS = listed(lambda k: arb(10) ** (k - MOST_TENS), 2 * MOST_TENS + 1)
TWOS = np.array([0.0, *(2.0**k for k in range(-1074, 1024)), inf])


def constant(x: Number) -> Number:
    return x


def exact_product(a: Any, b: Any) -> tuple[Any, Any]:
    result, scaled_a, scaled_b = a * b, SPLITTER * a, SPLITTER * b
    upper_a, upper_b = scaled_a - (scaled_a - a), scaled_b - (scaled_b - b)
    lower_a, lower_b = a - upper_a, b - upper_b
    return (
        result,
        upper_a * upper_b - result + upper_a * lower_b + lower_a * upper_b + lower_a * lower_b,
    )


def exact_sum(a: Any, b: Any) -> tuple[Any, Any]:
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)


def joined(large: Any, small: Any, error: Any) -> Number:
    total = large + small
    return total, small - (total - large), error


def add(x: Number, y: Number) -> Number:
    total, rest = exact_sum(x[0], y[0])
    value, correction = exact_sum(total, rest + (x[1] + y[1]))
    return value, correction, x[2] + y[2] + 4 * FINE * (abs(x[0]) + abs(y[0]))


def multiply(x: Number, y: Number) -> Number:
    result, rest = exact_product(x[0], y[0])
    error = x[2] * (abs(y[0]) + y[2]) + y[2] * abs(x[0]) + 8 * FINE * abs(result) + TINY
    return joined(result, rest + (x[0] * y[1] + x[1] * y[0]), error)


def divide(x: Number, y: Number) -> Number:
    result = x[0] / y[0]
    back, rest = exact_product(result, y[0])
    carried = (x[2] + abs(result) * y[2] + TINY) / maximum(abs(y[0]) - y[2], 0.0)
    correction = (x[0] - back - rest + x[1] - result * y[1]) / y[0]
    return joined(result, correction, carried + 16 * FINE * abs(result) + TINY)


def entry(table: Any, place: Any) -> Number:
    return pick(table[0], place), pick(table[1], place), pick(table[2], place)


def given(x: Any) -> Number:
    """The decimal is the nearest of 15, 16 or 17 digits that lies within half an ulp."""
    size = maximum(abs(x), 1e-300)
    ten = entry(TENS, MOST_TENS + 14 - float_floor(float_log(size) / LOG_TEN + 1e-13))
    scaled = multiply(exact(x), ten)
    inner, outer = 0.4999 * spacing(size * (1 - ROUNDOFF)) * ten[0], 0.5001 * spacing(size) * ten[0]
    gap, unit, found = scaled[0] - float_round(scaled[0]) + scaled[1], 1.0, 0.0 * x
    is_open, error = (abs(scaled[0]) >= 0.9999e14) & (abs(scaled[0]) < 1e15), ROUNDOFF * abs(x)
    for _ in range(3):
        gap = gap - float_round(gap / unit) * unit
        is_it = is_open & (abs(gap) < inner) & (abs(gap) < 0.4999 * unit)
        found, error = where(is_it, -gap / ten[0], found), where(is_it, 4e-16 / ten[0], error)
        is_open, unit = is_open & (abs(gap) > outer), unit / 10
    return x, found, error


def exp(x: Number) -> Number:
    parts = float_round(x[0] / PART_OF_LOG_TWO[0])
    rest = add(x, multiply(exact(-parts), PART_OF_LOG_TWO))
    r, twos = rest[0], float_floor(parts / PARTS)
    last = r * (1 / 24 + r * (1 / 120 + r * (1 / 720 + r * (1 / 5040 + r / 40320))))
    series = add(SIXTH, (last, 0.0, where(abs(r) + rest[2] < 4e-4, 2e-17 * abs(r) + rest[2], inf)))
    series = add(
        ONE, multiply(rest, add(ONE, multiply(rest, add(exact(0.5), multiply(rest, series)))))
    )
    value = multiply(series, entry(ROOTS_OF_TWO, parts - twos * PARTS))
    scale = pick(TWOS, twos + 1075)
    found = value[0] * scale, value[1] * scale, value[2] * scale + TINY
    return choose((x[0] + x[2] < -750, False), (0.0, 0.0, TINY), found)


def expm1(x: Number) -> Number:
    return add(exp(x), negative(ONE))


def log(x: Number) -> Number:
    guess = float_log(x[0])
    gap = add(multiply(x, exp(exact(-guess))), negative(ONE))
    size = abs(gap[0]) + gap[2]
    return add((guess, 0.0, where(size < 0.5, size * size, inf)), gap)


def sqrt(x: Number) -> Number:
    result = float_sqrt(x[0])
    back, rest = exact_product(result, result)
    error = (x[2] + TINY) / (result + float_sqrt(x[0] - x[2])) + 8 * FINE * result
    return joined(result, (x[0] - back - rest + x[1]) / (2 * result), error)


def power(x: Number, y: Number) -> Number:
    return exp(multiply(y, log(x)))


def whole_power(x: Number, y: Number) -> Number:
    size = power(absolute(x), y)
    signed = choose(((x[0] < 0) & (float_floor(y[0] / 2) != y[0] / 2), False), negative(size), size)
    reach = abs(x[0]) + x[2]
    signed = choose(((reach < 1e-300) & (y[0] > 0), False), (0.0, 0.0, 2 * reach), signed)
    found = choose(((y[0] == 0) & (x[2] < inf), False), ONE, signed)
    return found[0], found[1], where(y[2] == 0, found[2], inf)
