"""Encloses the matrix of phases over which the work falls by one slot.

It is the least solution of X = C(X), where C is the generating function of the work that arrives
in a slot. C is monotone, so any Y >= 0 with C(Y) <= Y lies above it; and as its rows sum to 1, such
a Y bounds it from below as well. Newton's method only has to propose Y.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import arb, arb_mat, ctx

from numeric.bmap.matrices import Jet, Matrix, horner
from numeric.bmap.service import Service, Trials
from numeric.errors import OutOfReach

_MOST_NEWTON_STEPS = 80


@dataclass(frozen=True)
class _Doubles:
    """A matrix of doubles, or a stack of them."""

    array: Any

    def __add__(self, other: Any) -> Any:
        return _Doubles(self.array + other.array) if isinstance(other, _Doubles) else NotImplemented

    def __neg__(self) -> "_Doubles":
        return _Doubles(-self.array)

    def __sub__(self, other: Any) -> Any:
        return self + -other

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, Jet):
            return NotImplemented
        return _Doubles(
            self.array @ other.array if isinstance(other, _Doubles) else self.array * float(other)
        )

    def inv(self) -> "_Doubles":
        return _Doubles(np.linalg.inv(self.array))


def as_array(matrix: arb_mat) -> Any:
    return np.array(list(map(float, matrix.entries()))).reshape(matrix.nrows(), -1)


def as_balls(array: Any, size: int) -> arb_mat:
    return arb_mat(size, size, array.ravel().tolist())


def _proposal(arrivals: Sequence[arb_mat], service: Service) -> tuple[Any, Any, Any]:
    """The solution in doubles, the matrix that turns a residual into a step, and a way upwards."""
    size = arrivals[0].nrows()
    doubles, eye = [_Doubles(as_array(matrix)) for matrix in arrivals], _Doubles(np.eye(size))
    unit = np.eye(size**2)
    directions = _Doubles(unit.reshape(-1, size, size))

    def linearised(guess: Any) -> tuple[Any, Any]:
        value, slope = horner(doubles, service.at(Jet((_Doubles(guess), directions)), eye)).terms
        return (value.array - guess).ravel(), unit - slope.array.reshape(size**2, -1).T

    # Near full load the plain Jacobian is nearly singular. Holding the rows' sums at 1 cures that.
    row_sums = np.kron(np.eye(size), np.full((size, size), 1 / size))
    guess = np.zeros((size, size))
    for pull, tolerance in ((0, 1e-5), (1, 1e-13)):
        for _ in range(_MOST_NEWTON_STEPS):
            residual, jacobian = linearised(guess)
            lack = np.repeat(1 - guess.sum(axis=1), size) / size
            step = np.linalg.solve(jacobian + pull * row_sums, residual + pull * lack)
            guess = guess + step.reshape(size, size)
            if abs(step).max() < tolerance:
                break
    jacobian = linearised(guess)[1]
    return guess, np.linalg.inv(jacobian + row_sums), np.linalg.solve(jacobian, np.ones(size**2))


def one_slot_down(arrivals: Sequence[arb_mat], service: Service, eye: arb_mat) -> Matrix:
    """Encloses the least solution of X = D(S(X)).

    It fails where the load is too near 1 for doubles to propose a bound. See Neuts, Structured
    Stochastic Matrices of M/G/1 Type and Their Applications.

    >>> from numeric.bmap.service import Listed
    >>> nobody, one = arb_mat([[2, 1], [2, 1]]) / 4, arb_mat([[0, 1], [0, 1]]) / 4
    >>> down = one_slot_down([nobody, one], Listed(((1, 1),)), arb_mat([[1, 0], [0, 1]]))
    >>> down[0, 0].str(6, radius=False)  # the slot with no arrival ends in phase 1 with chance 2/3
    '0.666667'
    """
    size, ones = eye.nrows(), arb_mat(eye.nrows(), 1, [1] * eye.nrows())
    try:
        with np.errstate(all="raise", under="ignore"):
            start, to_step, upwards = _proposal(arrivals, service)
    except (np.linalg.LinAlgError, FloatingPointError):
        raise OutOfReach("the load is too near 1, or the phases mix too slowly") from None

    def residual(guess: arb_mat) -> arb_mat:
        return horner(arrivals, service.at(guess, eye)) - guess

    def largest(matrix: arb_mat) -> arb:
        return max(entry.abs_upper() for entry in matrix.entries())

    guess, before = as_balls(start, size), arb("inf")
    while True:
        pulled = residual(guess) + (ones - guess * ones) * ones.transpose() / size
        if not 0 < (scale := largest(pulled.mid())) < before / 2 or scale < arb(2) ** -ctx.prec:
            break
        step = to_step @ as_array(pulled.mid() / scale).ravel()
        guess, before = (guess + as_balls(step, size) * scale).mid(), scale

    direction = as_balls(upwards, size)
    margin = 16 * (largest(residual(guess)) + arb(2) ** -ctx.prec) * largest(direction)
    upper = (guess + direction * margin).mid()
    surplus = (upper * ones - ones).entries()
    converges = not isinstance(service, Trials) or all(
        (1 + x) * (1 - service.chance) < 1 for x in surplus
    )
    if not (
        converges
        and all(x >= 0 for x in upper.entries())
        and all(x <= 0 for x in residual(upper).entries())
    ):
        raise OutOfReach("the load is too near 1, or the phases mix too slowly")
    return arb_mat(
        [[upper[i, j].union(upper[i, j] - surplus[i]) for j in range(size)] for i in range(size)]
    )
