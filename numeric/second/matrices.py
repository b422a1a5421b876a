"""Small matrices of mpmath numbers, and Taylor coefficients from values beside a point."""

from collections.abc import Callable
from typing import Any

import numpy as np

from numeric.second.evaluate import mp

_STEP, _NODES = mp.mpf(10) ** -12, 6


def product(left: Any, right: Any) -> Any:
    """A product of one row and one column is a number."""
    if not (isinstance(left, np.ndarray) and isinstance(right, np.ndarray)):
        return right * left if isinstance(right, np.ndarray) else left * right
    found = left @ right
    return found[0, 0] if found.size == 1 else found


def inverse(matrix: Any) -> Any:
    return np.array((mp.matrix(matrix.tolist()) ** -1).tolist(), dtype=object)


def stationary(matrix: Any) -> Any:
    ones = np.ones(matrix.shape, dtype=object)
    return ones[:1] @ inverse(np.eye(len(matrix), dtype=object) - matrix + ones)


def taylor(function: Callable[[Any], Any], centre: int, order: int) -> Any:
    """That coefficient at 0 or 1, from the polynomial through six values just inside the interval.

    The function may be singular at the centre itself, if the singularity is removable.

    >>> mp.nstr(taylor(lambda z: (1 - z**3) / (1 - z), 1, 1), 20)
    '3.0'
    """
    steps = [(-1) ** centre * j for j in range(1, _NODES + 1)]
    weights = mp.matrix([[step**power for power in range(_NODES)] for step in steps]) ** -1
    terms = [
        product(weights[order, j] / _STEP**order, function(centre + step * _STEP))
        for j, step in enumerate(steps)
    ]
    return sum(terms[1:], terms[0])
