"""Float arrays that carry a running bound on their rounding error.

The bound is first order (Higham, Accuracy and Stability of Numerical Algorithms, section 3.3).
Overflow, underflow, cancellation and undecidable comparisons all show up in it, so the caller
learns exactly which points need more than doubles. Run with NumPy's warnings off.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from numeric.certain.series import RELATIONS

Floats = NDArray[np.float64]

ROUNDOFF = 2.0**-53
UNDERFLOW = 2.0**-1074
_LARGEST_WHOLE = 2.0**53
_FACTORIALS = np.array([float(math.factorial(n)) for n in range(171)] + [np.inf])


@dataclass(frozen=True)
class Bounded:
    """``whole`` marks integers held exactly, whose sums and differences need no bound.

    Each operation adds its own rounding to what its operands carry. The bound is pessimistic where
    errors are correlated, as in x - x.

    >>> small = bounded(1 + 1e-12) - 1
    >>> bool(small.error > 1e-5 * small.value)
    True
    """

    value: Any
    error: Any
    whole: bool = False

    __array_ufunc__ = None

    def __add__(self, other: Any) -> "Bounded":
        other = bounded(other)
        total = self.value + other.value
        if self.whole and other.whole:
            return bounded(total, whole=True)
        return Bounded(total, self.error + other.error + ROUNDOFF * abs(total))

    def __mul__(self, other: Any) -> "Bounded":
        other = bounded(other)
        result = self.value * other.value
        if self.whole and other.whole:
            return bounded(result, whole=True)
        carried = self.error * (abs(other.value) + other.error) + other.error * abs(self.value)
        return _rounded(result, carried)

    def __truediv__(self, other: Any) -> "Bounded":
        other = bounded(other)
        result = self.value / other.value
        margin = np.maximum(abs(other.value) - other.error, 0)
        return _rounded(result, (self.error + abs(result) * other.error) / margin)

    def __pow__(self, other: Any) -> "Bounded":
        other = bounded(other)
        result = self.value**other.value
        size = np.maximum(abs(self.value), UNDERFLOW)
        drift = abs(other.value) * -np.log1p(-self.error / size) + other.error * abs(np.log(size))
        return _rounded(result, (abs(result) + UNDERFLOW) * np.expm1(drift), units=2)

    def __neg__(self) -> "Bounded":
        return Bounded(-self.value, self.error, self.whole)

    def __abs__(self) -> "Bounded":
        return Bounded(abs(self.value), self.error, self.whole)

    def __sub__(self, other: Any) -> "Bounded":
        return self + -bounded(other)

    def __rsub__(self, other: Any) -> "Bounded":
        return -self + other

    def __rtruediv__(self, other: Any) -> "Bounded":
        return bounded(other) / self

    def __rpow__(self, other: Any) -> "Bounded":
        return bounded(other) ** self

    __radd__ = __add__
    __rmul__ = __mul__


@dataclass(frozen=True)
class Truth:
    holds: Any
    unsure: Any


def bounded(value: Any, whole: bool = False) -> Bounded:
    """A float stands for the decimal that it prints as, so it starts half an ulp uncertain."""
    if isinstance(value, Bounded):
        return value
    whole = whole or isinstance(value, int)
    value = np.asarray(value, dtype=float)
    if whole and np.all(abs(value) < _LARGEST_WHOLE):
        return Bounded(value, np.float64(0), whole=True)
    return Bounded(value, ROUNDOFF * abs(value))


def _rounded(value: Floats, carried: Floats, units: int = 1) -> Bounded:
    return Bounded(value, carried + units * ROUNDOFF * abs(value) + UNDERFLOW)


def _exp(x: Bounded) -> Bounded:
    result = np.exp(x.value)
    return _rounded(result, (result + UNDERFLOW) * np.expm1(x.error), units=4)


def _expm1(x: Bounded) -> Bounded:
    return _rounded(np.expm1(x.value), np.exp(x.value) * np.expm1(x.error), units=4)


def _log(x: Bounded) -> Bounded:
    return _rounded(np.log(x.value), -np.log1p(-x.error / x.value), units=4)


def _factorial(x: Bounded) -> Bounded:
    known = (x.value >= 0) & x.whole
    result = _FACTORIALS[np.where(known, np.minimum(x.value, 171), 171).astype(int)]
    return _rounded(result, np.where(np.isinf(result), np.inf, 0))


def _extreme(choose: Callable[..., Any]) -> Callable[..., Bounded]:
    return lambda *xs: Bounded(
        reduce(choose, [x.value for x in xs]),
        reduce(np.maximum, [x.error for x in xs]),
        all(x.whole for x in xs),
    )


def _compare(relation: str, left: Any, right: Any) -> Truth:
    gap = bounded(left) - right
    sure = gap.whole | (abs(gap.value) > gap.error)
    return Truth(RELATIONS[relation](gap.value, 0), ~sure)


def _logical(combine: Callable[..., Any]) -> Callable[..., Truth]:
    return lambda *truths: Truth(
        reduce(combine, [truth.holds for truth in truths]),
        reduce(np.logical_or, [truth.unsure for truth in truths]),
    )


def _choose(condition: Truth, chosen: Any, otherwise: Any) -> Bounded:
    chosen, otherwise = bounded(chosen), bounded(otherwise)
    error = np.where(condition.holds, chosen.error, otherwise.error)
    return Bounded(
        np.where(condition.holds, chosen.value, otherwise.value),
        np.where(condition.unsure, np.inf, error),
        chosen.whole and otherwise.whole and not np.any(condition.unsure),
    )


def _lifted(function: Callable[..., Bounded]) -> Callable[..., Bounded]:
    return lambda *operands: function(*map(bounded, operands))


FUNCTIONS: dict[str, Callable[..., Any]] = {
    "exp": _lifted(_exp),
    "expm1": _lifted(_expm1),
    "log": _lifted(_log),
    "factorial": _lifted(_factorial),
    "Abs": abs,
    "Min": _lifted(_extreme(np.minimum)),
    "Max": _lifted(_extreme(np.maximum)),
    "And": _logical(np.logical_and),
    "Or": _logical(np.logical_or),
    "compare": _compare,
    "choose": _choose,
    "constant": bounded,
}
