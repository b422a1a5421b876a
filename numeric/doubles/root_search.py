"""The rule for a root: found by false position, and then enclosed by a change of sign."""

from math import inf
from typing import Any

from numeric.doubles.bounded import ROUNDOFF
from numeric.doubles.primitives import anyof, float_sqrt, maximum, minimum, negation, where
from numeric.doubles.rules import POLISHINGS, Number, add, exact, subtract

# As in ball arithmetic, so that of several roots the same one tends to be found.
FIRST_GUESS = 181 / 256


def place(t: Any, low: Number, high: Number) -> Any:
    """From a t between 0 and infinity."""
    return low[0] + where(high[0] == inf, t, (high[0] - low[0]) * t / (1 + t))


def height(function: Any, others: Any, t: Any, low: Number, high: Number) -> Any:
    return function(exact(place(t, low, high)), others)[0]


def bracket(function: Any, others: Any, low: Number, high: Number) -> tuple[Any, Any, Any, Any]:
    """Steps out both ways, ever further; but less far after a step to where the function has no value."""
    first = height(function, others, FIRST_GUESS, low, high)
    near, at_near, far, at_far = FIRST_GUESS + 0 * first, first, FIRST_GUESS + 0 * first, first
    other, at_other, step, other_step = near, first, 0.25 + 0 * first, 4 + 0 * first
    is_open = abs(first) < inf
    for _ in range(60):
        if not anyof(is_open):
            break
        probe = near * step
        value, _, error = function(exact(place(probe, low, high)), others)
        is_real = (abs(value) < inf) & (error < abs(value))
        is_found = is_open & is_real & ((value > 0) != (first > 0))
        far, at_far = where(is_found, probe, far), where(is_found, value, at_far)
        is_open = is_open & negation(is_found)
        moves = is_open & is_real
        near, at_near = where(moves, probe, near), where(moves, value, at_near)
        step = where(is_real, minimum(maximum(step * step, 1e-20), 1e20), float_sqrt(step))
        near, other = where(is_open, other, near), where(is_open, near, other)
        at_near, at_other = where(is_open, at_other, at_near), where(is_open, at_near, at_other)
        step, other_step = other_step, step
    return near, at_near, far, at_far


def root(function: Any, others: Any, low: Number, high: Number) -> Number:
    """``function`` takes a number and ``others``. It fails, by a wide error, at a jump or a double root.

    See Anderson and Björck, A New High Order Method of Regula Falsi Type.

    >>> round(float(root(lambda z, _: exact(z[0] ** 2 - 2), (), exact(0.0), exact(9.0))[0]), 9)
    1.414213562
    """
    a, at_a, b, at_b = bracket(function, others, low, high)
    is_open = a != b
    for _ in range(80):
        if not anyof(is_open):
            break
        is_wide = (a > 4 * b) | (b > 4 * a) | (abs(at_a) > 1e3 * abs(at_b)) & (abs(a - b) > b / 8)
        probe = where(is_wide, float_sqrt(a * b), b - at_b * (b - a) / (at_b - at_a))
        value = height(function, others, probe, low, high)
        crosses, shrinking = (value > 0) != (at_b > 0), 1 - value / at_b
        kept = at_a * where(is_wide, 1.0, where(shrinking > 0, shrinking, 0.5))
        a, at_a = where(is_open & crosses, b, a), where(is_open, where(crosses, at_b, kept), at_a)
        has_moved = (abs(probe - b) > 1e-11 * b) & (value != 0)
        b, at_b = where(is_open, probe, b), where(is_open, value, at_b)
        is_open = is_open & has_moved
    near, beside = place(b, low, high), place(b * (1 + 1e-6), low, high)
    slope = (height(function, others, b * (1 + 1e-6), low, high) - at_b) / (beside - near)
    found = exact(near - at_b / slope)
    for _ in range(POLISHINGS):
        moved = add(found, exact(-function(found, others)[0] / slope))
        found = moved[0], moved[1], 0.0
    there = function(found, others)
    margin = 1.5 * (abs(there[0]) + there[2]) / abs(slope)
    margin = margin + 2 * abs(found[0]) * ROUNDOFF ** (1 + (POLISHINGS > 0))
    left, right = add(found, exact(-margin)), add(found, exact(margin))
    below, above = (
        function((left[0], left[1], 0.0), others),
        function((right[0], right[1], 0.0), others),
    )
    room, room_above = subtract(left, low), subtract(high, right)
    is_inside = (room[0] > room[2]) & ((high[0] == inf) | (room_above[0] > room_above[2]))
    is_sure = (abs(below[0]) > below[2]) & (abs(above[0]) > above[2])
    changes = is_sure & ((below[0] > 0) != (above[0] > 0))
    return found[0], found[1], where(is_inside & changes, margin + left[2], inf)
