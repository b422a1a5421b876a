"""Lists the states that a chain can reach, one by one."""

from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from operator import itemgetter
from typing import Any, Generic, TypeVar

import sympy as sp
from flint import fmpq

from derive.algebra.expressions import UNDEFINED, substitute
from derive.algebra.polynomials import normal
from derive.base.errors import DomainError, InputError
from derive.base.limits import MOST_STATES_ONE_BY_ONE
from derive.domains.parameters import Condition, shown
from derive.laws.unspecified import Time
from derive.process.definition import Batch, Definition, Transition
from numeric.certain.digits import settled
from numeric.certain.evaluator import evaluator
from numeric.certain.scalars import as_integer, sign
from numeric.errors import NumericError

State = tuple[int, ...]
Values = tuple[tuple[sp.Symbol, sp.Expr], ...]
Result = TypeVar("Result")
Node = TypeVar("Node")
_FEW_STATES, _ENDLESS = 60, 2**62


class ClockError(DomainError):
    """What is wrong with the clocks, whatever the sizes are."""


class OverStates(Generic[Result]):
    """Works an expression out once for each value of the variables that it holds."""

    def __init__(
        self,
        expr: sp.Basic,
        symbols: tuple[sp.Symbol, ...],
        work: Callable[[dict[sp.Symbol, int]], Result],
    ) -> None:
        self._used = {symbol: i for i, symbol in enumerate(symbols) if symbol in expr.free_symbols}
        self._key: Callable[[State], Any] = itemgetter(*self._used.values()) if self._used else len
        self._work = work
        self._known: dict[Any, Result] = {}

    def __call__(self, state: State) -> Result:
        if (key := self._key(state)) not in self._known:
            self._known[key] = self._work({symbol: state[i] for symbol, i in self._used.items()})
        return self._known[key]


def formula_over_states(expr: sp.Expr, symbols: tuple[sp.Symbol, ...]) -> OverStates[sp.Expr]:
    return OverStates(expr, symbols, lambda values: substitute(expr, values))


def decided_over_states(
    expr: sp.Basic, symbols: tuple[sp.Symbol, ...], convert: Callable[[Any], Any]
) -> OverStates[Any]:
    evaluate = evaluator(expr)

    def work(values: dict[sp.Symbol, int]) -> Any:
        return settled(
            lambda: convert(evaluate({symbol: fmpq(x) for symbol, x in values.items()})),
            most_bits=2_000,
        )

    return OverStates(expr, symbols, work)


@dataclass(eq=False)
class StateSpace:
    """The closed class, with its rates by state and target, and the other states met."""

    states: Sequence[State]
    rows: Sequence[dict[int, sp.Expr]]
    transient: Collection[State]
    conditions: list[Condition]
    clocks: Mapping[State, Time] = field(default_factory=dict)

    @cached_property
    def positions(self) -> Mapping[State, int]:
        return {state: position for position, state in enumerate(self.states)}

    def reaches(self, state: State) -> bool:
        return state in self.positions or state in self.transient

    @cached_property
    def rates(self) -> list[sp.Expr]:
        return list(dict.fromkeys(rate for row in self.rows for rate in row.values()))


def stays_small(definition: Definition) -> bool:
    """Whether a chain with an unbounded variable reaches only a few states all the same."""
    if definition.shaping:
        return False
    with suppress(InputError, NumericError):
        batches = tuple(Batch.in_symbols(x.law, _FEW_STATES) for x in definition.batches)
        return len(reached(replace(definition, batches=batches), _FEW_STATES)) < _FEW_STATES
    return False


def reached(definition: Definition, most: int) -> list[State]:
    """The first states that the chain reaches."""
    search = Search(definition, {})
    for state in search.states:
        if len(search.states) >= most:
            break
        search.moves(state)
    return search.states


class _Rule:
    """A transition, ready to be applied to many states. The size of a batch follows the state."""

    def __init__(
        self, definition: Definition, move: Transition, values: Mapping[sp.Symbol, sp.Expr]
    ) -> None:
        symbols, batch = definition.symbols, definition.batch_in(sp.Tuple(*move.to))
        self.clock = move.clock
        self.when = decided_over_states(substitute(move.when, values), symbols, bool)
        unit = {move.clock.handle: 1} if move.clock else {}
        self.speed = formula_over_states(substitute(move.rate, {**values, **unit}), symbols)
        self._sizes = [x for x in enumerate(batch.chances if batch else (), start=1) if x[1] != 0]
        symbols += (batch.law.symbol,) if batch else ()
        self._to = [
            decided_over_states(substitute(x, values), symbols, as_integer) for x in move.to
        ]

    def outcomes(self, state: State, speed: sp.Expr) -> list[tuple[State, sp.Expr]]:
        rate = speed * self.clock.handle if self.clock else speed
        if not self._sizes:
            return [(tuple([new(state) for new in self._to]), rate)]
        return [
            (tuple([new((*state, size)) for new in self._to]), rate * x) for size, x in self._sizes
        ]


class Search:
    def __init__(self, definition: Definition, values: Mapping[sp.Symbol, sp.Expr]) -> None:
        self._definition = definition
        self.ranges, start, self.size = [], [], 1
        for variable in definition.variables:
            low, high, first = (
                substitute(x, values) for x in (variable.low, variable.high, variable.start)
            )
            high = sp.Integer(_ENDLESS) if high is sp.oo else high
            if not all(x.is_Integer for x in (low, high, first)) or not low <= first <= high:
                raise DomainError(
                    f"{variable.symbol} starts at {shown(first)}, "
                    f"which is no whole number in its range {shown(low)}..{shown(high)}"
                )
            self.ranges.append(range(low, high + 1))
            start.append(int(first))
            self.size *= len(self.ranges[-1])
        self.rules = [_Rule(definition, move, values) for move in definition.transitions]
        # Of the states whose moves have been asked for.
        self.clocks: dict[State, Time] = {}
        self.states: list[State] = [tuple(start)]
        self.rows: list[dict[int, sp.Expr]] = []
        self._unsigned: dict[Condition, None] = {}
        self._positions = {self.states[0]: 0}
        self._signs: dict[sp.Expr, int] = {}

    @property
    def conditions(self) -> list[Condition]:
        return list(self._unsigned)

    def sign(self, rate: sp.Expr) -> int:
        """2 for a rate that must be taken to be positive."""
        if rate.has(*UNDEFINED):
            raise NumericError("its rate divides by zero")
        if rate.is_number:
            return settled(lambda: sign(evaluator(rate)({})), most_bits=2_000)
        rate = sp.expand(rate) if rate.is_positive is None else rate
        return 0 if rate == 0 else -1 if rate.is_negative else 1 if rate.is_positive else 2

    def moves(self, state: State) -> dict[int, sp.Expr]:
        row: dict[int, sp.Expr] = {}
        rings: list[tuple[int, Time, sp.Expr]] = []
        for number, rule in enumerate(self.rules, start=1):
            if not rule.when(state):
                continue
            if (speed := rule.speed(state)) not in self._signs:
                self._signs[speed] = self.sign(speed)
            if (found := self._signs[speed]) < 0:
                problem = self._definition.if_negative(number)
                problem = problem.replace("a negative rate", f"the negative rate {shown(speed)}")
                raise DomainError(f"{problem} in the state {self._definition.named(state)}")
            if rule.clock:
                rings.append((number, rule.clock, speed))
            for target, rate in rule.outcomes(state, speed) if found else ():
                if found == 2:
                    needed = self._definition.sign_condition(
                        number, sp.expand(speed), target != state
                    )
                    self._unsigned[needed] = None
                if target != state:
                    position = self._positions.get(target)
                    position = self._added(target, number, state) if position is None else position
                    row[position] = row[position] + rate if position in row else rate
        if rings:
            self.clocks[state] = self._one_clock(state, rings)
        return row

    def explained_moves(self, state: State) -> dict[int, sp.Expr]:
        """The same, but a failure of the arithmetic names the state."""
        try:
            return self.moves(state)
        except NumericError as error:
            raise DomainError(
                f"a transition has no meaning in the state {self._definition.named(state)}: {error}"
            ) from None

    def number_of(self, state: State, target: State) -> int | None:
        """That of a transition with a rate which leads there."""
        for number, rule in enumerate(self.rules, start=1):
            speed = rule.speed(state) if not rule.clock and rule.when(state) else 0
            if speed != 0 and target in dict(rule.outcomes(state, speed)):
                return number
        return None

    def _one_clock(self, state: State, rings: list[tuple[int, Time, sp.Expr]]) -> Time:
        (first, clock, _), *others = rings
        for number, other, _ in others:
            if other != clock:
                raise ClockError(
                    f"two clocks run in the state {self._definition.named(state)}: "
                    f"{clock.name} by transition {first}, and {other.name} by transition {number}"
                )
        if (total := sp.Add(*(chance for *_, chance in rings))) != 1 and normal(total) != 1:
            numbers = " and ".join(str(number) for number, *_ in rings)
            raise ClockError(
                f"when {clock.name} rings in the state {self._definition.named(state)}, the chances of "
                f"transition{'s' * bool(others)} {numbers} add up to {shown(total)}, not to 1"
            )
        return clock

    def _added(self, target: State, number: int, source: State) -> int:
        named = self._definition.named
        if None in target:
            raise DomainError(
                f"transition {number} leads from the state {named(source)} to a value that is no whole number"
            )
        if not all(value in allowed for value, allowed in zip(target, self.ranges, strict=True)):
            raise DomainError(
                f"transition {number} leaves the declared range: from the state {named(source)} it leads to {named(target)}"
            )
        if len(self.states) >= MOST_STATES_ONE_BY_ONE:
            raise InputError(
                f"the chain has more than the limit of {MOST_STATES_ONE_BY_ONE:,} states for times, clocks and batches"
            )
        self._positions[target] = len(self.states)
        self.states.append(target)
        return self._positions[target]


def closed_classes(rows: list[dict[int, sp.Expr]]) -> list[list[int]]:
    """The last state from which a backward search has to start afresh lies in a closed class."""
    sources: list[list[int]] = [[] for _ in rows]
    for source, row in enumerate(rows):
        for target in row:
            sources[target].append(source)

    def spread(start: int, links: Any, seen: set[int]) -> list[int]:
        found = [start]
        seen.add(start)
        for state in found:
            new = [other for other in links[state] if other not in seen]
            seen.update(new)
            found += new
        return found

    roots: list[int] = []
    seen: set[int] = set()
    for state in range(len(rows)):
        if state not in seen:
            roots.append(spread(state, sources, seen)[0])
    classes: list[list[int]] = []
    draining: set[int] = set()
    for root in reversed(roots):
        if root not in draining:
            classes.append(sorted(spread(root, rows, set())))
            spread(root, sources, draining)
    return classes[::-1]


@lru_cache(maxsize=4096)
def split_by_clock(expr: sp.Expr, *clocks: Time) -> tuple[sp.Expr, sp.Expr]:
    """The part without a hazard rate, and what multiplies that of the clock which runs."""
    if not expr.has(*(x.handle for x in clocks)):
        return expr, sp.S.Zero
    without, unit = (substitute(expr, {x.handle: value for x in clocks}) for value in (0, 1))
    return without, unit - without


def moves_and_rings(
    own: Node, row: Mapping[Node, sp.Expr], clock: Time | None
) -> tuple[dict[Node, sp.Expr], dict[Node, sp.Expr]]:
    """The rates, and the chances at a ring. A row leaves out the ring that leads back to its ``own`` state."""
    if clock is None:
        return dict(row), {}
    parts = {target: split_by_clock(rate, clock) for target, rate in row.items()}
    moves, rings = ({to: x[i] for to, x in parts.items() if x[i] != 0} for i in (0, 1))
    if (rest := normal(1 - sp.Add(*rings.values()))) != 0:
        rings[own] = rest
    return moves, rings
