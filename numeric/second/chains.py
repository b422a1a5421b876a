"""A listed chain's transients and passages in plain doubles, by SciPy."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np


def generator(rows: Sequence[Mapping[int, Any]]) -> Any:
    matrix = np.zeros((len(rows), len(rows)))
    for i, row in enumerate(rows):
        matrix[i, list(row)] = list(map(float, row.values()))
    return matrix - np.diag(matrix.sum(axis=1))


def later(matrix: Any, time: float, is_discrete: bool) -> Any:
    """The law at that time, from the first state.

    >>> later(generator([{1: 1}, {}]), 1, False).round(4)
    array([0.3679, 0.6321])
    """
    from scipy.linalg import expm

    return (
        np.linalg.matrix_power(np.eye(len(matrix)) + matrix, int(time))
        if is_discrete
        else expm(matrix * time)
    )[0]
