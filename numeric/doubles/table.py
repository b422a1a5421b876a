"""A function of a whole number, given as a list of its values."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp
from flint import fmpq

from numeric.certain.scalars import Number, as_integer
from numeric.doubles.bounded import Bounded, bounded
from numeric.errors import Undefined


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
    def _padded(self) -> Any:
        return np.array([*map(float, self.entries), np.nan])

    def floats(self, position: Any) -> Bounded:
        where = bounded(position).value
        listed = (where >= 0) & (where < len(self.entries))
        return bounded(self._padded[np.where(listed, where, -1).astype(int)])
