"""The empirical law of measured values."""

from dataclasses import dataclass, field

import numpy as np
import sympy as sp

from derive.base.errors import InputError
from derive.laws.discrete import Atoms
from derive.laws.law import Floats, Law, ValueOf
from numeric.certain.scalars import ZERO, Number
from numeric.renewal import laws as numeric

_MOST_DISTINCT_COUNTS = 2_000


@dataclass(frozen=True, repr=False)
class Samples(Law):
    data: numeric.Empirical
    written: str = field(compare=False)

    name, usage = "samples", '"times.csv"'

    def moment(self, order: int) -> sp.Expr:
        return _rational(self.data.moment(order))

    @property
    def chance_of_zero(self) -> sp.Expr:
        return 1 - _rational(self.data.tail(ZERO))

    def transform(self, s: sp.Expr) -> sp.Expr:
        return self.weighted_moment(0, s)

    def weighted_moment(self, order: int, s: sp.Expr) -> sp.Expr:
        return self.moment(order) if s == 0 else self._computed_weighted_moment(order, s)

    def numeric(self, value_of: ValueOf) -> numeric.Law:
        return self.data

    def as_atoms(self) -> Atoms:
        if (found := self.data.atoms(_MOST_DISTINCT_COUNTS)) is None:
            raise InputError(
                f"as counts, samples may have {_MOST_DISTINCT_COUNTS:,} distinct values"
            )
        return Atoms(tuple((_rational(value), _rational(chance)) for value, chance in found.atoms))

    def draw(self, chance: np.random.Generator, count: int) -> Floats:
        return chance.choice(self.data.floats, count)

    def _draw_by_size(self, chance: np.random.Generator, count: int) -> Floats:
        return chance.choice(self.data.floats, count, p=self.data.floats / self.data.floats.sum())

    def __str__(self) -> str:
        return self.written

    def __repr__(self) -> str:
        return f"Samples({self.data.digest})"


def _rational(value: Number) -> sp.Rational:
    return sp.Rational(int(value.p), int(value.q))
