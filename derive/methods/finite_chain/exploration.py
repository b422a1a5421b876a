"""Lists the states that a chain can reach, and finds its one closed class."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from operator import itemgetter
from typing import Any, Generic, TypeVar

import sympy as sp
from flint import fmpq

from derive.algebra.expressions import UNDEFINED, substitute
from derive.base.errors import DomainError, InputError
from derive.base.limits import MOST_STATES
from derive.base.progress import report
from derive.domains.parameters import Condition, shown
from derive.methods.transitions import Definition
from numeric.certain.digits import settled
from numeric.certain.evaluator import evaluator
from numeric.certain.scalars import as_integer, sign
from numeric.errors import NumericError

State = tuple[int, ...]
Values = tuple[tuple[sp.Symbol, sp.Expr], ...]
Result = TypeVar("Result")
_FEW_STATES, _ENDLESS = 60, 2**62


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


def _decided_over_states(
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

    states: list[State]
    rows: list[dict[int, sp.Expr]]
    transient: frozenset[State]
    conditions: list[Condition]

    @cached_property
    def positions(self) -> dict[State, int]:
        return {state: position for position, state in enumerate(self.states)}

    def reaches(self, state: State) -> bool:
        return state in self.positions or state in self.transient

    @cached_property
    def rates(self) -> list[sp.Expr]:
        return list(dict.fromkeys(rate for row in self.rows for rate in row.values()))


@lru_cache(maxsize=16)
def explored(definition: Definition, values: Values) -> StateSpace:
    """``values`` holds at least the parameters that shape the chain."""
    search = Search(definition, dict(values))
    for position, state in enumerate(search.states):
        if position % 4096 == 4095:
            report(position, max(search.size, position + 1))
        try:
            search.rows.append(search.moves(state))
        except NumericError as error:
            raise DomainError(
                f"a transition has no meaning in the state {definition.named(state)}: {error}"
            ) from None
    report(1, 1)
    closed, *others = closed_classes(search.rows)
    if others:
        listed = (
            _listed(definition, [search.states[i] for i in members])
            for members in (closed, *others[:3])
        )
        raise DomainError(
            f"the chain has {len(others) + 1} closed classes, so no one stationary law: "
            + " and ".join(listed)
            + " and more" * (len(others) > 3)
        )
    renumbered = {old: new for new, old in enumerate(closed)}
    rows = [
        {renumbered[target]: rate for target, rate in search.rows[old].items()} for old in closed
    ]
    states = [search.states[old] for old in closed]
    return StateSpace(states, rows, frozenset(search.states) - frozenset(states), search.conditions)


def stays_small(definition: Definition) -> bool:
    """Whether a chain with an unbounded variable reaches only a few states all the same."""
    if definition.shaping:
        return False
    with suppress(InputError, NumericError):
        return len(reached(definition, _FEW_STATES)) < _FEW_STATES
    return False


def reached(definition: Definition, most: int) -> list[State]:
    """The first states that the chain reaches."""
    search = Search(definition, {})
    for state in search.states:
        if len(search.states) >= most:
            break
        search.moves(state)
    return search.states


def _listed(definition: Definition, states: list[State]) -> str:
    more = f", and {len(states) - 4:,} more" if len(states) > 4 else ""
    return f"{{{', '.join(map(definition.named, sorted(states)[:4]))}{more}}}"


class Search:
    def __init__(self, definition: Definition, values: Mapping[sp.Symbol, sp.Expr]) -> None:
        self._definition, symbols = definition, definition.symbols
        self._ranges, start, self.size = [], [], 1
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
            self._ranges.append(range(low, high + 1))
            start.append(int(first))
            self.size *= len(self._ranges[-1])
        self._transitions = [
            (
                _decided_over_states(substitute(move.when, values), symbols, bool),
                formula_over_states(substitute(move.rate, values), symbols),
                [_decided_over_states(substitute(x, values), symbols, as_integer) for x in move.to],
            )
            for move in definition.transitions
        ]
        self.states: list[State] = [tuple(start)]
        self.rows: list[dict[int, sp.Expr]] = []
        self._unsigned: dict[Condition, None] = {}
        self._positions = {self.states[0]: 0}
        self._signs: dict[sp.Expr, int] = {}

    @property
    def conditions(self) -> list[Condition]:
        return list(self._unsigned)

    def _sign(self, rate: sp.Expr) -> int:
        """2 for a rate that must be taken to be positive."""
        if rate.has(*UNDEFINED):
            raise NumericError("its rate divides by zero")
        if rate.is_number:
            return settled(lambda: sign(evaluator(rate)({})), most_bits=2_000)
        rate = sp.expand(rate) if rate.is_positive is None else rate
        return 0 if rate == 0 else -1 if rate.is_negative else 1 if rate.is_positive else 2

    def moves(self, state: State) -> dict[int, sp.Expr]:
        row: dict[int, sp.Expr] = {}
        for number, (when, rate_at, to) in enumerate(self._transitions, start=1):
            if not when(state):
                continue
            if (rate := rate_at(state)) not in self._signs:
                self._signs[rate] = self._sign(rate)
            if (found := self._signs[rate]) < 0:
                problem = self._definition.if_negative(number)
                problem = problem.replace("a negative rate", f"the negative rate {shown(rate)}")
                raise DomainError(f"{problem} in the state {self._definition.named(state)}")
            target = tuple([new(state) for new in to]) if found else state
            if found == 2:
                self._unsigned[
                    self._definition.sign_condition(number, sp.expand(rate), target != state)
                ] = None
            if target != state:
                position = self._positions.get(target)
                position = self._added(target, number, state) if position is None else position
                row[position] = row[position] + rate if position in row else rate
        return row

    def _added(self, target: State, number: int, source: State) -> int:
        named = self._definition.named
        if None in target:
            raise DomainError(
                f"transition {number} leads from the state {named(source)} to a value that is no whole number"
            )
        if not all(value in allowed for value, allowed in zip(target, self._ranges, strict=True)):
            raise DomainError(
                f"transition {number} leaves the declared range: from the state {named(source)} it leads to {named(target)}"
            )
        if len(self.states) >= MOST_STATES:
            raise InputError(f"the chain has more than the limit of {MOST_STATES:,} states")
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
