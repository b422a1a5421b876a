"""Taylor polynomials with matrix coefficients, and the few operations built on * and +."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Any

from numeric.errors import Imprecise

Matrix = Any


def total(terms: Sequence[Matrix]) -> Matrix:
    return reduce(add, terms)


def inverse(matrix: Matrix) -> Matrix:
    try:
        return matrix.inv()
    except ZeroDivisionError:
        raise Imprecise("a matrix cannot be told from a singular one") from None


def power(matrix: Matrix, exponent: int) -> Matrix:
    """For an exponent of 1 or more."""
    if exponent == 1:
        return matrix
    half = power(matrix, exponent // 2)
    return half * half * matrix if exponent % 2 else half * half


def horner(coefficients: Sequence[Matrix], argument: Matrix) -> Matrix:
    """The sum of coefficient x times the x-th power, with the power on the right."""
    result = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        result = result * argument + coefficient
    return result


@dataclass(frozen=True)
class Jet:
    """The first Taylor coefficients of a matrix function. Any other operand is a constant."""

    terms: tuple[Matrix, ...]

    def __add__(self, other: Any) -> "Jet":
        if isinstance(other, Jet):
            return Jet(tuple(map(add, self.terms, other.terms)))
        return Jet((self.terms[0] + other, *self.terms[1:]))

    __radd__ = __add__

    def __neg__(self) -> "Jet":
        return Jet(tuple(-term for term in self.terms))

    def __sub__(self, other: Any) -> "Jet":
        return self + -other

    def __rsub__(self, other: Any) -> "Jet":
        return -self + other

    def __mul__(self, other: Any) -> "Jet":
        if not isinstance(other, Jet):
            return Jet(tuple(term * other for term in self.terms))
        orders = range(min(len(self.terms), len(other.terms)))
        return Jet(
            tuple(total([self.terms[i] * other.terms[k - i] for i in range(k + 1)]) for k in orders)
        )

    def __rmul__(self, other: Any) -> "Jet":
        return Jet(tuple(other * term for term in self.terms))

    def inv(self) -> "Jet":
        found = [self.terms[0].inv()]
        for order in range(1, len(self.terms)):
            found.append(
                -found[0] * total([self.terms[i] * found[order - i] for i in range(1, order + 1)])
            )
        return Jet(tuple(found))


def derivative(value: Matrix, order: int) -> Matrix:
    """Up to the second, at the point about which a Jet is taken."""
    if isinstance(value, Jet):
        return value.terms[order] * max(order, 1)
    return value * 0 if order else value
