"""Whether a claim has a value at one point, and if not, whether that singularity is removable."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import sympy as sp
from flint import arb, fmpq

from derive.algebra.obligations import Obligation, Span
from derive.domains.domain import Domain
from derive.equality.points import admitted
from numeric.certain.digits import settled
from numeric.certain.scalars import Number, floor, sign
from numeric.errors import NumericError, OutOfReach, Undefined

_MOST_BITS = 5_000
_VALUES_AT_EACH_END, _VALUES_AT_A_LONE_POINT = 12, 2_000
_INSIDE = [fmpq(1, 997), fmpq(3, 7), fmpq(996, 997)]
_STEP, _TOLERANCE = sp.Rational(1, 2**120), 2.0**-24


class Inspection:
    """Tries obligations at a point. A long span is tried near its ends, unless the point is ``lone``."""

    def __init__(self, point: Domain, *, lone: bool = False) -> None:
        self._point = point
        self._reach = _VALUES_AT_A_LONE_POINT if lone else _VALUES_AT_EACH_END
        self._is_complete = True

    def is_met(self, obligation: Obligation) -> bool:
        """Raises Undefined if it fails, and gives False if that was neither shown nor ruled out."""
        self._is_complete = True
        with suppress(OutOfReach):
            settled(lambda: self._visit(obligation, 0, self._point.point()), most_bits=_MOST_BITS)
            return self._is_complete
        return False

    def _visit(self, obligation: Obligation, depth: int, values: dict[Any, Any]) -> None:
        def value_of(expr: sp.Basic) -> Any:
            return self._point.evaluator(expr)(values)

        if depth == len(obligation.scope):
            try:
                value = value_of(obligation.subject)
            except Undefined as error:
                raise Undefined(obligation.failure or str(error)) from None
            if value is False or (obligation.kind == "nonzero" and sign(value) == 0):
                raise Undefined(obligation.failure)
        elif isinstance(entry := obligation.scope[depth], Span):
            for place in self._places(entry, obligation, value_of):
                self._visit(obligation, depth + 1, {**values, entry.variable: place})
        elif value_of(entry):
            self._visit(obligation, depth + 1, values)

    def _places(
        self, span: Span, obligation: Obligation, value_of: Callable[..., Any]
    ) -> list[Any]:
        ends = [None if end is sp.oo else value_of(end) for end in span.ends]
        if not span.variable.is_integer:
            self._is_complete = False
            # An integrand may be singular at a point, and a root's function on part of its interval.
            if span.of_root or not ends or obligation.kind == "nonzero":
                return []
            length = 10 if ends[1] is None else ends[1] - ends[0]
            return [ends[0] + length * share for share in _INSIDE] if length > 0 else []
        low = floor(ends[0])
        high = low + 2 * _VALUES_AT_EACH_END if ends[1] is None else floor(ends[1])
        if ends[1] is None or high - low > 2 * self._reach:
            self._is_complete = False
            reach = min(self._reach, _VALUES_AT_EACH_END)
            return [fmpq(x) for x in (*range(low, low + reach), *range(high - reach + 1, high + 1))]
        return [fmpq(x) for x in range(low, high + 1)]


def limits_at(
    point: Domain,
    domain: Domain,
    expr: sp.Expr,
    obligations: Sequence[Obligation],
    guards: Sequence[sp.Basic],
) -> list[Number]:
    """The values of ``expr`` very near a point, where it has them and takes the same cases."""

    def cases_at(place: Domain) -> list[bool | None]:
        return [_truth(place, guard) for guard in guards]

    found, own = [], cases_at(point)
    for near in _neighbours(point, domain):
        if cases_at(near) == own:
            with suppress(NumericError):
                for obligation in obligations:
                    Inspection(near).is_met(obligation)
                found.append(_roughly(near.calculation(expr)))
    return found


def are_alike(values: Sequence[Number]) -> bool:
    first, *others = map(arb, values)
    return bool(others) and all(abs(x - first) < (1 + abs(first)) * _TOLERANCE for x in others)


def _roughly(calculate: Callable[[], Number]) -> Number:
    return settled(calculate, digits=200, most_bits=_MOST_BITS)


def _truth(point: Domain, guard: sp.Basic) -> bool | None:
    if any(symbol.is_Dummy for symbol in guard.free_symbols):
        return None
    with suppress(NumericError):
        return settled(point.calculation(guard), most_bits=_MOST_BITS)
    return None


def _neighbours(point: Domain, domain: Domain) -> Iterator[Domain]:
    """Each free real moved alone, then all in proportion, which keeps an equation between loads."""
    chosen = (p.unknown for p in domain.free if p.unknown in point.values and p.law is None)
    reals = [
        u for u in chosen if u not in point.facets and getattr(u, "is_integer", None) is not True
    ]

    def moved(value: Any, step: sp.Rational) -> Any:
        if isinstance(value, sp.Lambda):
            return sp.Lambda(value.variables, value.expr * (1 - step) + step / 2)
        return value * (1 + step) if value != 0 else step

    for group in [*([u] for u in reals), *[reals] * (len(reals) > 1)]:
        for step in (_STEP, -_STEP):
            if near := admitted(point, {u: moved(point.values[u], step) for u in group}):
                yield near
