"""The functions behind the nodes for a mean at a time, and for a first passage."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields
from functools import cache
from itertools import count, permutations
from typing import Any

import numpy as np
import sympy as sp
from flint import arb, ctx, fmpq

from derive.algebra.expressions import indicator, substitute
from derive.base.errors import DeriveError
from derive.formulas.averages import measure_name
from derive.laws.law import Recipe
from derive.methods.finite_chain.numbers import ChainValue, Point, Stationary
from derive.methods.times.growth import Growth
from derive.methods.times.listing import Listing, listing
from derive.notation.printer import Written
from derive.process.definition import Definition
from numeric.certain.memo import memo
from numeric.certain.scalars import ONE, ZERO, Number, exp, is_exact, is_zero, sign
from numeric.doubles.bounded import Floats
from numeric.errors import OutOfReach, Undefined
from numeric.second.chains import generator, later
from numeric.second.reduction import StateReduction
from numeric.transients.curve import Curves
from numeric.transients.evolution import GUARD_BITS, Evolution
from numeric.transients.occupancy import occupancy

NEVER = "it is infinite, as the passage may never end"
_FIRST_HEIGHT, _MOST_STATES_CUT, _MOST_STATES_DENSE = 24, 100_000, 700


@memo(8)
def _evolution(
    states: Listing, of: sp.Expr, point: tuple[tuple[sp.Symbol, Number], ...], bits: int
) -> Evolution:
    cut = [[fmpq(int(i in states.cut)) for i in range(len(states.rows))]] * bool(states.cut)
    values = states.values(of, dict(point))
    return Evolution(
        states.rates(dict(point)), [values, *cut], states.definition.is_discrete, bool(cut)
    )


@dataclass(frozen=True)
class _Listed(Stationary):
    until: sp.Basic = sp.false

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(getattr(self, x.name) for x in fields(self))

    def node(self, name: str, *arguments: sp.Expr) -> sp.Expr:
        return ChainValue(Recipe(name, self, key=repr(self)), *self.symbols, *arguments)

    def _listings(self, numbers: tuple[Number, ...]) -> Iterator[tuple[Listing, sp.Expr, Point]]:
        """Ever higher, as long as one is cut off."""
        definition, of, point = self.with_values(numbers[: len(self.symbols)])
        pairs = zip(self.symbols, numbers, strict=False)
        until = substitute(
            self.until, {x: sp.Rational(int(y.p), int(y.q)) for x, y in pairs if is_exact(y)}
        )
        for height in (
            int(_FIRST_HEIGHT * 2 ** (k / max(len(definition.unbounded), 1))) for k in count()
        ):
            try:
                states = listing(
                    definition, until, height, _MOST_STATES_CUT if definition.unbounded else None
                )
            except DeriveError as error:
                raise Undefined(str(error)) from None
            if states is None:
                raise OutOfReach(
                    f"its truncations do not settle within {_MOST_STATES_CUT:,} states"
                )
            yield states, of, point

    def _small(self, numbers: tuple[Number, ...]) -> tuple[Listing, Any, Any]:
        """For a second route: the highest listing that a dense matrix can hold, that matrix, and the values."""
        found = None
        for states, of, point in self._listings(numbers):
            if len(states.rows) > _MOST_STATES_DENSE:
                break
            found = (
                states,
                generator(states.rates(point)),
                np.array(states.values(of, point), dtype=float),
            )
            if not states.cut or 2 * len(states.rows) > _MOST_STATES_DENSE:
                break
        if found is None:
            raise OutOfReach("it is too large for a second route")
        return found


class _Timed(ChainValue):
    name = "at_time"

    @property
    def shown_arguments(self) -> tuple[sp.Expr, ...]:
        function = self.args[0].function
        chain, given = function.definition, dict(zip(function.symbols, self.args[1:], strict=False))
        return self.args[-1], Written(
            measure_name(function.of, chain.symbols, chain.labelled, given)
        )


class AtTime(_Listed):
    """The mean of ``of`` at the time that the last argument gives, with the states of ``until`` absorbing.

    An unbounded chain is cut off ever higher. What has passed the cut bounds the error, so the digits are
    certain. See Munsky and Khammash, The Finite State Projection Algorithm.
    """

    def __call__(self, *numbers: Number) -> Number:
        if sign(time := numbers[-1]) < 0:
            raise Undefined("a time cannot be negative")
        for states, of, point in self._listings(numbers):
            value, *escaped = _evolution(states, of, tuple(point.items()), ctx.prec).at(time)
            if not escaped or is_zero(escaped[0]):
                return value
            growth = Growth(states.definition, point)
            error = growth.beyond(of, time, abs(arb(escaped[0])).upper())
            if not arb(escaped[0]).upper() > arb(2) ** (GUARD_BITS + 8 - ctx.prec) * (1 + time):
                return value + arb(0, error.upper())
        raise AssertionError

    def node(self, name: str, *arguments: sp.Expr) -> sp.Expr:
        found = super().node(name, *arguments)
        return found if self.until != sp.false else _Timed(*found.args)

    def curve(self, *numbers: Number) -> Callable[[Floats], tuple[Floats, Floats]]:
        curves = cache(lambda states, of, point: Curves(_evolution(states, of, point(), ctx.prec)))
        items = cache(lambda: tuple(self.with_values(numbers)[2].items()))

        def at(times: Floats) -> tuple[Floats, Floats]:
            for states, of, point in self._listings(numbers):
                values, errors = curves(states, of, items).at(times)
                if not states.cut:
                    return values[0], errors[0]
                if (escaped := (values[1] + errors[1]).max()) < 1e-40:
                    doubt = Growth(states.definition, point).beyond(
                        of, arb(times.max()), arb(escaped)
                    )
                    return values[0], errors[0] + float(doubt.upper()) * (times > 0)
            raise AssertionError

        return at

    def second(self, *numbers: Number) -> float:
        states, matrix, values = self._small(numbers)
        law = later(matrix, float(numbers[-1]), self.definition.is_discrete)
        if law[list(states.cut)].sum() > 1e-14:
            raise OutOfReach("it is too large for a second route")
        return float(law @ values)


@dataclass(frozen=True)
class Passing(_Listed):
    """The chance that a passage ends (``order`` 0), a moment of the cost ``of``, or with one more argument its transform.

    Where an unbounded chain is cut off, the chance and the transform are off by at most what reaches the
    cut. The moments, and a chance that stays below 1, rest on a convergence that is only observed.
    """

    order: int = 0
    is_certain: bool = True

    def _solved(
        self, states: Listing, of: sp.Expr, point: Point, s: Number
    ) -> tuple[Number, Number]:
        """The value, and the weight of the paths that reach the cut."""
        if self.order and states.doomed:
            raise Undefined(NEVER)
        if 0 in states.ended or 0 in states.doomed:
            return fmpq(int(0 in states.ended and not self.order)), ZERO
        rates, costs = states.rates(point), states.values(of, point)
        if (self.order == 2 or not is_zero(s)) and any(x < 0 for x in costs):
            raise Undefined("the running cost is negative")
        over, is_discrete = states.ended | states.cut | states.doomed, self.definition.is_discrete
        rows = [{j: x for j, x in row.items() if j not in over} for row in rates]
        exits = [
            sum(
                (x for j, x in row.items() if j in over),
                exp(s * cost) - 1 if is_discrete else s * cost,
            )
            for row, cost in zip(rates, costs, strict=True)
        ]
        times = occupancy(rows, exits, {0: ONE})

        def flow(into: frozenset[int]) -> Number:
            return sum(
                (time * x for i, time in times.items() for j, x in rates[i].items() if j in into),
                ZERO,
            )

        if not self.order:
            return flow(states.ended), flow(states.cut)
        gathered = {i: time * costs[i] for i, time in times.items()}
        if self.order == 2:
            again = occupancy(rows, exits, gathered)
            gathered = {
                i: (2 * again.get(i, ZERO) - is_discrete * x) * costs[i]
                for i, x in gathered.items()
            }
        return sum(gathered.values(), ZERO), flow(states.cut)

    def __call__(self, *numbers: Number) -> Number:
        s, before = numbers[-1] if len(numbers) > len(self.symbols) else ZERO, None
        tolerance = arb(2) ** max(GUARD_BITS + 16 - ctx.prec, -600)
        for states, of, point in self._listings(numbers):
            value, escaped = self._solved(states, of, point, s)
            if not states.cut:
                return value
            if not self.order and not escaped > tolerance:
                return value + arb(0, arb(escaped).upper())
            change = None if before is None or self.is_certain else abs(arb(value - before))
            if (
                change is not None
                and not change > tolerance * abs(value)
                and not (self.order and escaped > tolerance)
            ):
                return value + arb(0, change.upper())
            if (
                change is not None
                and self.order
                and len(states.rows) > 2_000
                and escaped > fmpq(1, 10**4)
            ):
                raise OutOfReach(
                    "its truncations do not settle; the passage may never end, or its mean be infinite"
                )
            before = value
        raise AssertionError

    def second(self, *numbers: Number) -> float:
        states, matrix, costs = self._small(numbers)
        s = float(numbers[-1]) if len(numbers) > len(self.symbols) else 0
        inside = sorted(set(range(len(matrix))) - states.ended - states.cut - states.doomed)
        if 0 not in inside:
            return float(0 in states.ended and not self.order)
        costs, is_discrete = costs[inside], self.definition.is_discrete
        rates = matrix[np.ix_(inside, inside)] * (1 - np.eye(len(inside)))
        ends, escapes, stays = (
            matrix[inside][:, list(x)].sum(axis=1)
            for x in (states.ended, states.cut, states.doomed)
        )
        discount = np.expm1(s * costs) if is_discrete else s * costs
        rows = [{int(j): row[j] for j in row.nonzero()[0]} for row in rates]
        gathered = StateReduction(rows, ends + escapes + stays + discount).gathered
        if gathered(escapes)[0] > 1e-14:
            raise OutOfReach("it is too large for a second route")
        if self.order == 2:
            return float(gathered(costs * (2 * gathered(costs) - is_discrete * costs))[0])
        return float(gathered(costs if self.order else ends)[0])


def symbols_of(definition: Definition, *others: sp.Basic) -> tuple[sp.Symbol, ...]:
    extra = sp.Tuple(*others).free_symbols - set(definition.symbols)
    return tuple(sorted({*definition.parameters, *extra}, key=sp.default_sort_key))


@dataclass(frozen=True)
class TimedLaw:
    """The chance at ``time`` of any state. ``state`` gives the variable that each of its symbols stands for."""

    definition: Definition
    state: dict[sp.Symbol, sp.Symbol]
    time: sp.Symbol


def timed_law(expr: sp.Expr) -> TimedLaw | None:
    """If ``expr`` is that of a chain in continuous time."""
    function = expr.args[0].function if isinstance(expr, ChainValue) else None
    if not isinstance(function, AtTime) or function.until != sp.false:
        return None
    chain, given = function.definition, dict(zip(function.symbols, expr.args[1:], strict=False))
    for places in permutations(set(given) - set(chain.parameters), len(chain.symbols)):
        names = [*(given[x] for x in places), expr.args[-1]]
        if (
            function.of == indicator(sp.And(*map(sp.Eq, chain.symbols, places)))
            and not chain.is_discrete
            and all(given[x] == x for x in chain.parameters)
            and len({x for x in names if x.is_Symbol} - set(chain.parameters)) == len(names)
        ):
            return TimedLaw(chain, dict(zip(names, chain.symbols, strict=False)), names[-1])
    return None
