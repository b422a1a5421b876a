"""A quotient of FLINT polynomials in lowest terms, which can also stand for a matrix of size 1."""

from typing import Any

from derive.algebra.polynomials import Polynomial


class RationalFunction:
    """The other operand may be a whole number."""

    def __init__(self, top: Polynomial, bottom: Polynomial) -> None:
        if bottom.is_zero():
            raise ZeroDivisionError
        common = top.gcd(bottom)
        common *= bottom.leading_coefficient()
        self.top, self.bottom = top / common, bottom / common

    @staticmethod
    def _parts(other: Any) -> tuple[Any, Any] | None:
        if isinstance(other, RationalFunction):
            return other.top, other.bottom
        return (other, 1) if isinstance(other, int) else None

    def __add__(self, other: Any) -> "RationalFunction":
        if (parts := self._parts(other)) is None:
            return NotImplemented
        return RationalFunction(
            self.top * parts[1] + self.bottom * parts[0], self.bottom * parts[1]
        )

    def __mul__(self, other: Any) -> "RationalFunction":
        if (parts := self._parts(other)) is None:
            return NotImplemented
        return RationalFunction(self.top * parts[0], self.bottom * parts[1])

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "RationalFunction":
        return self * -1

    def __sub__(self, other: Any) -> "RationalFunction":
        return self + -other

    def __rsub__(self, other: Any) -> "RationalFunction":
        return -self + other

    def __truediv__(self, other: Any) -> "RationalFunction":
        return (self.inv() * other).inv() if not self.top.is_zero() else self

    def __rtruediv__(self, other: Any) -> "RationalFunction":
        return self.inv() * other

    def inv(self) -> "RationalFunction":
        return RationalFunction(self.bottom, self.top)

    def transpose(self) -> "RationalFunction":
        return self

    def __getitem__(self, place: tuple[int, int]) -> "RationalFunction":
        return self
