"""Encloses the matrix R that takes one level's probabilities to the next one's."""

from collections.abc import Callable
from typing import Any

import numpy as np
from flint import arb, arb_mat, ctx

from numeric.bmap.first_passage import as_array, as_balls
from numeric.errors import OutOfReach

_MOST_DOUBLINGS = 70
_TOO_HARD = "the load is too near 1, or the phases mix too slowly"


def _proposal(up: Any, local: Any, down: Any) -> Any:
    """By logarithmic reduction, in doubles."""
    rise, fall = np.linalg.solve(-local, up), np.linalg.solve(-local, down)
    passage, higher = fall, rise
    for _ in range(_MOST_DOUBLINGS):
        stay = np.eye(len(up)) - rise @ fall - fall @ rise
        rise, fall = np.linalg.solve(stay, rise @ rise), np.linalg.solve(stay, fall @ fall)
        passage, higher = passage + higher @ fall, higher @ rise
        if abs(higher).max() < 1e-17:
            break
    return up @ np.linalg.inv(-local - up @ passage)


def _newton_step(guess: Any, local: Any, down: Any) -> Callable[[Any], Any]:
    """Solves E (local + R down) + R E down = -residual, as a series that is summed by doubling."""
    stay = np.linalg.inv(-local - guess @ down)
    powers = [(guess, down @ stay)]
    while len(powers) < _MOST_DOUBLINGS and abs(powers[-1][0]).max() > 1e-18:
        powers.append((powers[-1][0] @ powers[-1][0], powers[-1][1] @ powers[-1][1]))

    def step(residual: Any) -> Any:
        total = residual @ stay
        for left, right in powers:
            total = total + left @ total @ right
        return total

    return step


def _largest(matrix: arb_mat) -> arb:
    return max(entry.abs_upper() for entry in matrix.entries())


def rate_matrix(up: arb_mat, local: arb_mat, down: arb_mat) -> arb_mat:
    """Encloses the least solution R >= 0 of up + R local + R^2 down = 0.

    Any Y >= 0 that makes the left side negative lies above R, and a direction in which the left side
    falls bounds Y - R. Doubles only propose the two, and fail to within about 1e-7 of full load. See
    Latouche and Ramaswami, A Logarithmic Reduction Algorithm for Quasi-Birth-Death Processes.

    >>> rate_matrix(arb_mat([[1]]), arb_mat([[-5]]), arb_mat([[4]]))[0, 0].str(9, radius=False)
    '0.250000000'
    """
    size, (rising, staying, falling) = up.nrows(), map(as_array, (up, local, down))

    def residual(guess: arb_mat) -> arb_mat:
        return up + guess * (local + guess * down)

    try:
        with np.errstate(all="raise", under="ignore"):
            start = _proposal(rising, staying, falling)
            step = _newton_step(start, staying, falling)
            guess, before = as_balls(start, size), arb("inf")
            while (scale := _largest(left := residual(guess))) < before / 4 and scale > arb(
                2
            ) ** -ctx.prec:
                change = as_balls(step(as_array(left.mid() / scale)), size)
                guess, before = (guess + change * scale).mid(), scale
            direction = as_balls(step(np.ones((size, size))), size)
    except (np.linalg.LinAlgError, FloatingPointError):
        raise OutOfReach(_TOO_HARD) from None
    upper = (guess + direction * (64 * (scale + _largest(local) * arb(2) ** -ctx.prec))).mid()
    surplus = residual(upper)
    fall = -(direction * (local + upper * down) + upper * direction * down)
    slowest = min(entry.lower() for entry in fall.entries())
    is_positive = all(x >= 0 for matrix in (upper, direction, -surplus) for x in matrix.entries())
    if not (is_positive and slowest > 0):
        raise OutOfReach(_TOO_HARD)
    return upper - direction * arb(0).union(_largest(surplus) / slowest)
