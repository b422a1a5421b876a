"""Arithmetic in doubles with a running bound on the error.

A number is (value, correction, error); only ``pairs.py`` has corrections. A truth is (holds, unsure).
Overflow, underflow, cancellation and undecidable comparisons all show up in the error, which is
pessimistic where errors are correlated, as in x - x. See Higham, Accuracy and Stability of Numerical
Algorithms, section 3.3.

No rule branches, so that each serves floats, arrays and Numba alike.

>>> value, _, error = subtract(given(1 + 1e-12), ONE)
>>> bool(error > 1e-5 * value)
True
"""

from math import inf, nan
from typing import Any

from numeric.doubles.bounded import ROUNDOFF, UNDERFLOW
from numeric.doubles.primitives import (
    MOST_STEPS,
    float_exp,
    float_expm1,
    float_floor,
    float_log,
    float_power,
    float_sqrt,
    maximum,
    negation,
    pick,
    where,
)

Number = tuple[Any, Any, Any]
Truth = tuple[Any, Any]

ZERO, ONE, UNDEFINED, TRUE = (0.0, 0.0, 0.0), (1.0, 0.0, 0.0), (nan, 0.0, inf), (True, False)
TOLERANCE, BELOW_NORMAL, LARGEST_WHOLE = 5e-13, 1e-320, 2.0**53
# How many corrections a root gets after its search.
POLISHINGS = 0


def given(x: Any) -> Number:
    """A float stands for the decimal that it prints as."""
    return x, 0.0, ROUNDOFF * abs(x)


def constant(x: Number) -> Number:
    return x[0], 0.0, x[2] + abs(x[1])


def add(x: Number, y: Number) -> Number:
    total = x[0] + y[0]
    return total, 0.0, x[2] + y[2] + ROUNDOFF * abs(total)


def multiply(x: Number, y: Number) -> Number:
    result = x[0] * y[0]
    carried = x[2] * (abs(y[0]) + y[2]) + y[2] * abs(x[0])
    return result, 0.0, carried + ROUNDOFF * abs(result) + UNDERFLOW


def divide(x: Number, y: Number) -> Number:
    result = x[0] / y[0]
    carried = (x[2] + abs(result) * y[2]) / maximum(abs(y[0]) - y[2], 0.0)
    return result, 0.0, carried + ROUNDOFF * abs(result) + UNDERFLOW


def grown(result: Any, drift: Any) -> Number:
    """A result of the maths library, whose logarithm is off by at most ``drift``."""
    return (
        result,
        0.0,
        (abs(result) + UNDERFLOW) * (drift / maximum(1 - drift, UNDERFLOW) + 4 * ROUNDOFF)
        + UNDERFLOW,
    )


def exp(x: Number) -> Number:
    return grown(float_exp(x[0]), x[2])


def expm1(x: Number) -> Number:
    result = float_expm1(x[0])
    carried = (result + 1 + ROUNDOFF) * x[2] / maximum(1 - x[2], 0.0)
    return result, 0.0, carried + 4 * ROUNDOFF * abs(result) + UNDERFLOW


def log(x: Number) -> Number:
    result = float_log(x[0])
    return result, 0.0, x[2] / maximum(x[0] - x[2], 0.0) + 4 * ROUNDOFF * abs(result)


def sqrt(x: Number) -> Number:
    result = float_sqrt(x[0])
    carried = x[2] / maximum(result + float_sqrt(x[0] - x[2]), UNDERFLOW)
    return result, 0.0, carried + ROUNDOFF * result


def whole_power(x: Number, y: Number) -> Number:
    drift = abs(y[0]) * x[2] / maximum(abs(x[0]) - x[2], UNDERFLOW)
    value, _, error = grown(float_power(x[0], y[0]), drift)
    # A base that cannot be told from 0 has no relative error.
    reach = abs(x[0]) + x[2]
    error = where((reach < 1e-300) & (y[0] >= 0), 2 * reach, error)
    return value, 0.0, where(y[2] == 0, error, inf)


def power(x: Number, y: Number) -> Number:
    drift = (abs(y[0]) + y[2]) * x[2] / maximum(x[0] - x[2], 0.0) + y[2] * abs(float_log(x[0]))
    return grown(float_power(x[0], y[0]), drift)


def negative(x: Number) -> Number:
    return -x[0], -x[1], x[2]


def subtract(x: Number, y: Number) -> Number:
    return add(x, (-y[0], -y[1], y[2]))


def absolute(x: Number) -> Number:
    return abs(x[0]), where(x[0] < 0, -x[1], x[1]), x[2]


def exact(x: Any) -> Number:
    return x, 0.0, 0.0


def whole(x: Number) -> Number:
    """A sum or a product of whole numbers is exact while it is small."""
    return x[0], x[1], where((x[2] < 0.5) & (abs(x[0]) < LARGEST_WHOLE), 0.0, inf)


def floor(x: Number) -> Number:
    below = float_floor(x[0])
    is_clear = (x[2] == 0) & (x[1] == 0)
    reach = 2 * x[2] + 2 * abs(x[1])
    return (
        below,
        0.0,
        where(is_clear | ((x[0] - below > reach) & (below + 1 - x[0] > reach)), 0.0, inf),
    )


def count_for(x: Number) -> Number:
    """A whole number that is surely above x."""
    return float_floor(x[0] + x[2]) + 2, 0.0, 0.0


def size(x: Number) -> Number:
    """A positive number that is surely no smaller."""
    return (abs(x[0]) + x[2]) * (1 + 1e-9) + 1e-250, 0.0, 0.0


def doubt(x: Number) -> Number:
    """Any number that is no larger."""
    return 0.0, 0.0, abs(x[0]) + x[2]


def look_up(table: Any, position: Number) -> Number:
    place = position[0]
    is_listed = (position[2] == 0) & (place >= 0) & (place < len(table[0]))
    error = where(is_listed, pick(table[2], place), inf)
    return constant((pick(table[0], place), pick(table[1], place), error))


def largest(x: Number, y: Number) -> Number:
    is_first = (x[0] > y[0]) | ((x[0] == y[0]) & (x[1] > y[1]))
    return maximum(x[0], y[0]), where(is_first, x[1], y[1]), x[2] + y[2]


def least(x: Number, y: Number) -> Number:
    return negative(largest(negative(x), negative(y)))


def is_unsure(gap: Number) -> Any:
    return negation((abs(gap[0]) > gap[2]) | (gap[2] == 0))


def is_positive(gap: Number) -> Truth:
    return gap[0] > 0, is_unsure(gap)


def is_zero(gap: Number) -> Truth:
    return gap[0] == 0, is_unsure(gap)


def opposite(x: Truth) -> Truth:
    return negation(x[0]), x[1]


def both(x: Truth, y: Truth) -> Truth:
    return x[0] & y[0], x[1] | y[1]


def either(x: Truth, y: Truth) -> Truth:
    return x[0] | y[0], x[1] | y[1]


def choose(when: Truth, x: Number, y: Number) -> Number:
    holds, error = when[0], where(when[1], inf, x[2])
    return where(holds, x[0], y[0]), where(holds, x[1], y[1]), where(holds, error, y[2])


def provided(x: Number, when: Truth) -> Number:
    return x[0], x[1], where(when[0] & negation(when[1]), x[2], inf)


def is_countable(low: Number, high: Number, share: float) -> Truth:
    """A loop with others within it gets that power of the steps."""
    is_whole = (float_floor(low[0]) == low[0]) & (float_floor(high[0]) == high[0])
    return is_whole & (low[2] + high[2] == 0) & (high[0] - low[0] < MOST_STEPS**share), False


def accepted(x: Number) -> Any:
    """The value, or NaN where more than this arithmetic is needed."""
    return where((x[2] <= TOLERANCE * abs(x[0]) + BELOW_NORMAL) & (abs(x[0]) < inf), x[0], nan)
