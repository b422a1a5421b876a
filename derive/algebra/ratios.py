"""Linear algebra over the rational functions of a Field."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import sympy as sp

from derive.algebra.polynomials import FLINT_TERMS_A_TERM, Field, Polynomial, Stuck
from derive.base.budget import spend

_MOST_TERMS = 4_000
Key = TypeVar("Key", bound=Hashable)
Entry = TypeVar("Entry")


@dataclass(frozen=True)
class Ratio:
    """In lowest terms. Its arithmetic raises Stuck where a result grows too long to be of use."""

    top: Polynomial
    bottom: Polynomial

    @staticmethod
    def reduced(top: Polynomial, bottom: Polynomial) -> "Ratio":
        if len(top) + len(bottom) > 10 * _MOST_TERMS:
            raise Stuck
        spend(1 + (len(top) + len(bottom)) // FLINT_TERMS_A_TERM)
        common = top.gcd(bottom)
        top, bottom = top / common, bottom / common
        if len(top) + len(bottom) > _MOST_TERMS:
            raise Stuck
        return Ratio(top / bottom.leading_coefficient(), bottom / bottom.leading_coefficient())

    def __bool__(self) -> bool:
        return not self.top.is_zero()

    @property
    def length(self) -> int:
        """The terms of its distinct factors."""
        return sum(
            len(factor) for side in (self.top, self.bottom) for factor, _ in side.factor()[1]
        )

    def __neg__(self) -> "Ratio":
        return Ratio(-self.top, self.bottom)

    def __add__(self, other: "Ratio") -> "Ratio":
        common = self.bottom.gcd(other.bottom)
        left, right = self.bottom / common, other.bottom / common
        return Ratio.reduced(self.top * right + other.top * left, self.bottom * right)

    def __sub__(self, other: "Ratio") -> "Ratio":
        return self + -other

    def __mul__(self, other: "Ratio") -> "Ratio":
        first, second = Ratio.reduced(self.top, other.bottom), Ratio.reduced(other.top, self.bottom)
        return Ratio.reduced(first.top * second.top, first.bottom * second.bottom)

    def __truediv__(self, other: "Ratio") -> "Ratio":
        if not other:
            raise Stuck
        return self * Ratio(other.bottom, other.top)


class Ratios(Field):
    """A polynomial in one variable, by default the first, is a list of its coefficients, from the constant up."""

    def of(self, expr: Any) -> Ratio:
        return Ratio(*self.fraction(sp.S(expr)))

    def whole(self, polynomial: Polynomial) -> Ratio:
        return Ratio(polynomial, self._one)

    def as_expr(self, ratio: Ratio) -> sp.Expr:
        return self.expression(ratio.top) / self.expression(ratio.bottom)

    def total(self, terms: Iterable[Ratio]) -> Ratio:
        return sum(terms, self.of(0))

    def in_powers(self, polynomial: Polynomial, variable: sp.Expr | None = None) -> list[Ratio]:
        i = 0 if variable is None else self.variables.index(variable)
        parts: list[dict[Any, Any]] = [{} for _ in range(polynomial.degrees()[i] + 1)]
        for powers, coefficient in polynomial.terms():
            parts[powers[i]][*powers[:i], 0, *powers[i + 1 :]] = coefficient
        return [self.whole(self._ring.from_dict(part)) for part in parts]

    def has(self, ratio: Ratio, variable: sp.Expr) -> bool:
        i = self.variables.index(variable)
        return max(ratio.top.degrees()[i], ratio.bottom.degrees()[i]) > 0

    def replaced(self, ratio: Ratio, variable: sp.Expr, value: Ratio) -> Ratio:
        top, bottom = (
            self.at(self.in_powers(x, variable), value) for x in (ratio.top, ratio.bottom)
        )
        return top / bottom

    def at(self, polynomial: Sequence[Ratio], place: Ratio) -> Ratio:
        value = self.of(0)
        for coefficient in reversed(polynomial):
            value = value * place + coefficient
        return value

    def inverse(self, matrix: list[list[Ratio]]) -> list[list[Ratio]]:
        size, (zero, one) = len(matrix), map(self.of, (0, 1))
        rows = [
            [*row, *(one if i == j else zero for j in range(size))] for i, row in enumerate(matrix)
        ]
        for i in range(size):
            rows[i:] = sorted(rows[i:], key=lambda row: (not row[i], len(row[i].top)))
            pivot = rows[i] = [x / rows[i][i] for x in rows[i]]
            for j, row in enumerate(rows):
                if j != i and row[i]:
                    rows[j] = [x - row[i] * y for x, y in zip(row, pivot, strict=True)]
        return [row[size:] for row in rows]


def divided(top: Sequence[Ratio], bottom: Sequence[Ratio]) -> tuple[list[Ratio], list[Ratio]]:
    """The quotient and the remainder of two polynomials."""
    rest, quotient = list(top), list[Ratio]()
    while len(rest) >= len(bottom):
        quotient.append(rest.pop() / bottom[-1])
        for place, coefficient in enumerate(reversed(bottom[:-1]), start=1):
            rest[-place] -= quotient[-1] * coefficient
    return quotient[::-1], rest


def eliminated(
    row: dict[Key, Entry],
    pivots: dict[Key, dict[Key, Entry]],
    is_kept: Callable[[Any], bool] = bool,
) -> dict[Key, Entry]:
    """A sparse row without the pivots' unknowns. Each pivot's row lacks those before it."""
    rest: dict[Key, Any] = dict(row)
    for key, pivot in pivots.items():
        if key in rest:
            share = rest.pop(key) / pivot[key]
            for other, entry in pivot.items():
                if other != key:
                    rest[other] = rest[other] - share * entry if other in rest else -(share * entry)
            rest = {other: entry for other, entry in rest.items() if is_kept(entry)}
    return rest
