"""Numbers as pairs of doubles; and a function of a whole number, given as a list of its values."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import sympy as sp
from flint import arb, fmpq

from numeric.certain.digits import settled
from numeric.certain.scalars import Number, as_integer
from numeric.doubles.bounded import UNDERFLOW
from numeric.errors import Undefined


def split(compute: Callable[[], Number]) -> tuple[float, float, float]:
    """The nearest double, a correction, and a bound on the rest."""

    def attempt() -> tuple[float, float, float]:
        value = float(ball := arb(compute()))
        correction = float(ball - value)
        rest = abs(ball - value - correction)
        return value, correction, 0.0 if rest.is_zero() else 2 * float(rest.upper()) + UNDERFLOW

    return settled(attempt, digits=36)


def listed(entry: Callable[[int], Number], count: int) -> tuple[Any, ...]:
    """An array for each of those three."""
    return tuple(np.array([split(partial(entry, k)) for k in range(count)]).T.copy())


@dataclass(frozen=True)
class Table:
    """``entries[i]`` is the value at position i."""

    entries: tuple[sp.Rational, ...]

    def __call__(self, position: Number) -> fmpq:
        whole = as_integer(position)
        if whole is None or not 0 <= whole < len(self.entries):
            raise Undefined("it needs a value beyond the end of a list")
        return fmpq(self.entries[whole].p, self.entries[whole].q)

    @cached_property
    def floats(self) -> tuple[Any, ...]:
        return listed(lambda position: self(fmpq(position)), len(self.entries))
