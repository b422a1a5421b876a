"""Searches one parameter for the least cost. Every comparison is made in ball arithmetic."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import sympy as sp
from flint import arb

from derive.base.errors import DomainError, EvaluationError, InputError
from derive.base.progress import report
from derive.domains.domain import Domain
from derive.domains.parameters import shown
from derive.formulas.binding import bind
from numeric.certain.digits import precisions, settled
from numeric.certain.scalars import Number
from numeric.certain.turn import TURN
from numeric.errors import Imprecise, NumericError

_MOST_WHOLE_VALUES = 100_000
_GRID, _OCTAVES, _HALVINGS, _DIPS_NARROWED = 128, 30, 30, 3
_PLACE_DIGITS, _COMPARED_BITS, _MOST_BITS = 10, 110, 6_000


@dataclass(frozen=True)
class Problem:
    domain: Domain
    name: str
    cost: sp.Expr
    constraint: sp.Basic

    def at(self, value: sp.Rational) -> Domain | None:
        """None outside the model's domain."""
        try:
            return bind(self.domain, {self.name: value})
        except DomainError:
            return None

    def cost_at(self, value: sp.Rational) -> Number | None:
        """None where the value is infeasible."""
        if (point := self.at(value)) is None:
            return None
        try:
            if not settled(point.calculation(self.constraint), most_bits=_MOST_BITS):
                return None
            return _sharpened(point.calculation(self.cost))
        except NumericError as error:
            raise EvaluationError(
                f"the problem cannot be evaluated at {self.name} = {shown(value)}: {error}"
            ) from None

    def failures(self, value: sp.Rational) -> frozenset[sp.Basic] | None:
        """The comparisons in the constraint that fail; None outside the model's domain."""
        if (point := self.at(value)) is None:
            return None
        return frozenset(
            test
            for test in comparisons(self.constraint)
            if not settled(point.calculation(test), most_bits=_MOST_BITS)
        )


def comparisons(condition: sp.Basic) -> list[sp.Basic]:
    if isinstance(condition, sp.And | sp.Or | sp.Not):
        return [test for part in condition.args for test in comparisons(part)]
    return [condition]


def _is_sharp(cost: Number) -> bool:
    ball = arb(cost)
    return ball.rel_accuracy_bits() >= _COMPARED_BITS or bool(abs(ball) < arb(2) ** -1_000)


def _sharpened(compute: Callable[[], Number]) -> Number:
    """Raises the precision while digits cancel. A method with a limit gives what it has."""
    cost = None
    for bits in precisions(2 * _COMPARED_BITS, _MOST_BITS):
        with suppress(Imprecise):
            cost = TURN.run(bits, compute)
            if TURN.run(bits, partial(_is_sharp, cost)):
                break
    return settled(compute) if cost is None else cost


def _is_less(cost: Number | None, other: Number | None) -> bool:
    """Costs that agree to all the bits compared are a tie."""
    if cost is None or other is None:
        return cost is not None
    if not (cost < other or cost > other or (_is_sharp(cost) and _is_sharp(other))):
        raise EvaluationError("the objective has too few certain digits to tell two values apart")
    return bool(cost < other)


def best_whole(problem: Problem, low: sp.Rational, high: sp.Rational) -> sp.Rational | None:
    """Tries every value. If the cost is the parameter itself, the first feasible one wins."""
    values = range(int(sp.ceiling(low)), int(sp.floor(high)) + 1)
    factor, rest = problem.cost.as_coeff_Mul()
    is_direct = rest.is_Symbol and rest.name == problem.name
    best, least = None, None
    count = max(values.stop - values.start, 0)
    for done, value in enumerate(values[::-1] if is_direct and factor < 0 else values):
        if (done if is_direct else count) > _MOST_WHOLE_VALUES:
            raise InputError(f"at most {_MOST_WHOLE_VALUES:,} whole values can be tried")
        report(done, count)
        if _is_less(cost := problem.cost_at(sp.Integer(value)), least):
            best, least = sp.Integer(value), cost
            if is_direct:
                break
    report(1, 1)
    return best


def best_real(problem: Problem, low: sp.Rational, high: sp.Rational) -> sp.Rational | None:
    """Scans the range, then narrows each of its best dips by halving."""
    scanned = _scanned(problem, low, high)
    places = sorted(scanned)
    costs = [None, *(scanned[place] for place in places), None]
    places = [low, *places, high]
    dips = [
        i
        for i in range(1, len(places) - 1)
        if _is_less(costs[i], costs[i - 1]) and not _is_less(costs[i + 1], costs[i])
    ]
    best, least = None, None
    for i in sorted(dips, key=lambda i: arb(costs[i]).mid())[:_DIPS_NARROWED]:
        step = max(places[i] - places[i - 1], places[i + 1] - places[i])
        place, cost = _narrowed(problem, places[i], step, low, high)
        best, least = (place, cost) if _is_less(cost, least) else (best, least)
    report(1, 1)
    return None if best is None else _as_decimal(problem, best, low, high)


def _scanned(
    problem: Problem, low: sp.Rational, high: sp.Rational
) -> dict[sp.Rational, Number | None]:
    """An even grid, and octaves down to the low end, as a range may span many magnitudes."""
    step, costs = (high - low) / _GRID, {}
    for done in range(_GRID + 1):
        report(done, 2 * _GRID)
        costs[low + done * step] = problem.cost_at(low + done * step)
    # The further points lie at extremes that the answer need not depend on.
    with suppress(EvaluationError):
        for octave in range(1, _OCTAVES):
            costs[low + step / 2**octave] = problem.cost_at(low + step / 2**octave)
    for left, right in pairwise(sorted(costs)):
        if costs[left] is None and costs[right] is None:
            with suppress(EvaluationError, NumericError):
                for place in _where_failures_change(problem, left, right, _HALVINGS):
                    costs[place] = problem.cost_at(place)
    return costs


def _where_failures_change(
    problem: Problem, left: sp.Rational, right: sp.Rational, depth: int
) -> Iterator[sp.Rational]:
    """Between two values that are infeasible for different reasons, a feasible one may hide."""
    if depth and problem.failures(left) != problem.failures(right):
        yield (middle := (left + right) / 2)
        if problem.cost_at(middle) is None:
            yield from _where_failures_change(problem, left, middle, depth - 1)
            yield from _where_failures_change(problem, middle, right, depth - 1)


def _resolution(place: sp.Rational, low: sp.Rational, high: sp.Rational) -> sp.Rational:
    return max(abs(place) / 10 ** (_PLACE_DIGITS + 3), (high - low) / 10**30)


def _narrowed(
    problem: Problem, place: sp.Rational, step: sp.Rational, low: sp.Rational, high: sp.Rational
) -> tuple[sp.Rational, Number | None]:
    cost = problem.cost_at(place)
    while step > _resolution(place, low, high):
        step /= 2
        for trial in [x for x in (place - step, place + step) if low <= x <= high]:
            if _is_less(found := problem.cost_at(trial), cost):
                place, cost = trial, found
    return place, cost


def _as_decimal(
    problem: Problem, place: sp.Rational, low: sp.Rational, high: sp.Rational
) -> sp.Rational:
    """The better of the decimals on either side, so that the value printed is itself feasible."""
    exponent = int(sp.floor(sp.log(abs(place).evalf(), 10))) if place else 0
    unit = sp.Rational(10) ** (exponent + 1 - _PLACE_DIGITS)
    sides = [max(sp.floor(place / unit) * unit, low), min(sp.ceiling(place / unit) * unit, high)]
    for edge in (*sides, low, high):
        if abs(edge - place) <= 2 * _resolution(place, low, high) and problem.at(edge) is None:
            raise DomainError(
                f"there is no best value: the objective improves all the way to "
                f"{problem.name} = {shown(edge)}, which is outside the model's domain"
            )
    best, least = place, None
    for trial in sides:
        if _is_less(found := problem.cost_at(trial), least):
            best, least = trial, found
    return best
