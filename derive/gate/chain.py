"""A chain with a number for every parameter, listed straight from its transitions."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import comb
from typing import Any

import sympy as sp

from derive.gate.arithmetic import FAILURES, Function, NoReference, plain_function, whole
from derive.laws.discrete import Atoms, NegativeBinomial
from derive.laws.phases import as_phases
from derive.laws.unspecified import Time, Unspecified
from derive.process.definition import Definition, Transition

# The variables' values, and then the phase of the clock that runs.
State = tuple[int, ...]
_LARGEST_BATCH, _NEGLIGIBLE, _ROUNDING = 400, 1e-18, 1e-13


@dataclass(frozen=True)
class _Rule:
    when: Function
    rate: Function
    to: list[Function]
    clock: Time | None
    # Each size of its batch, with the chance of that size.
    sizes: list[tuple[int, float]]


@dataclass(frozen=True)
class _Phases:
    first: list[float]
    rates: list[list[float]]


class PlainChain:
    """``states`` are in the order of their distance from the start, and ``rows`` hold the rates out of the first.

    Each clock must have a law of phase type. The states of ``until`` have no transitions.
    """

    def __init__(
        self,
        definition: Definition,
        values: Mapping[sp.Symbol, Any],
        laws: Mapping[Unspecified, Any],
        until: sp.Basic = sp.false,
    ) -> None:
        self.definition, self._values = definition, values
        self._arguments = (*definition.symbols, *(clock.handle for clock in definition.clocks))
        self._phases = {clock: self._in_phases(laws[clock]) for clock in definition.clocks}
        self._running = {x: self._function(definition.running(x)) for x in definition.clocks}
        self._rules = [self._rule(move, laws) for move in definition.transitions]
        self._ranges = [(self._number(v.low), self._number(v.high)) for v in definition.variables]
        self.has_ended = self._function(until)
        start = tuple(whole(self._number(v.start)) for v in definition.variables)
        self.starts = dict(self._with_fresh_clock(start))
        self.states: list[State] = list(self.starts)
        self.rows: list[dict[int, float]] = []
        self._places = {state: place for place, state in enumerate(self.states)}

    def _number(self, expr: sp.Expr) -> Any:
        return plain_function(expr, (), self._values, exact=True)(())

    def _function(self, expr: sp.Basic, *more: sp.Symbol, exact: bool = False) -> Function:
        """Of the variables, the clocks' hazard rates, and ``more``."""
        return plain_function(expr, (*self._arguments, *more), self._values, exact=exact)

    def _in_phases(self, law: Any) -> _Phases:
        if (found := as_phases(law)) is None:
            raise NoReference("a clock is not of phase type")
        first, *rates = (
            [float(self._number(sp.S(x))) for x in row] for row in (found[0], *found[1])
        )
        return _Phases(first, rates)

    def _sizes(self, law: Any) -> list[tuple[int, float]]:
        if isinstance(law, Atoms):
            return [(whole(self._number(x)), float(self._number(p))) for x, p in law.atoms]
        assert isinstance(law, NegativeBinomial)
        wins, p = whole(self._number(law.successes)), float(self._number(law.arguments[-1]))
        sizes = []
        for size in range(wins, _LARGEST_BATCH):
            sizes.append((size, comb(size - 1, wins - 1) * p**wins * (1 - p) ** (size - wins)))
            if size > wins / p and sizes[-1][1] < _NEGLIGIBLE:
                return sizes
        raise NoReference("its batches are too large")

    def _rule(self, move: Transition, laws: Mapping[Unspecified, Any]) -> _Rule:
        batch = self.definition.batch_in(sp.Tuple(*move.to))
        size = [batch.law.symbol] if batch else []
        return _Rule(
            self._function(move.when),
            self._function(move.rate),
            [self._function(value, *size, exact=True) for value in move.to],
            move.clock,
            self._sizes(laws[batch.law]) if batch else [(1, 1.0)],
        )

    def _clock(self, variables: Sequence[int]) -> Time | None:
        running = [clock for clock, runs in self._running.items() if runs(variables)]
        if len(running) > 1:
            raise NoReference("two clocks run at once")
        return running[0] if running else None

    def _with_fresh_clock(self, variables: State) -> list[tuple[State, float]]:
        if (clock := self._clock(variables)) is None:
            return [((*variables, 0), 1.0)]
        return [((*variables, i), p) for i, p in enumerate(self._phases[clock].first) if p]

    def _with_hazard(self, state: State) -> tuple[Any, ...]:
        *variables, phase = state
        running = self._clock(variables)
        hazards = (-sum(own.rates[phase]) if x == running else 0 for x, own in self._phases.items())
        return (*variables, *hazards)

    def _transitions(self, state: State) -> Iterator[tuple[State, float]]:
        here, phase = self._with_hazard(state), state[-1]
        clock = self._clock(here)
        for rule in self._rules:
            if not rule.when(here) or (rate := rule.rate(here)) == 0:
                continue
            if rate < -_ROUNDING:
                raise NoReference("a rate is negative")
            for size, chance in rule.sizes:
                target = tuple([whole(value((*here, size))) for value in rule.to])
                # A clock runs on through a move, unless it has rung or its condition has failed.
                if clock and not rule.clock and self._clock(target) == clock:
                    yield (*target, phase), rate * chance
                    continue
                for entered, first in self._with_fresh_clock(target):
                    yield entered, rate * chance * first
        for other, rate in enumerate(self._phases[clock].rates[phase] if clock else ()):
            yield (*state[:-1], other), rate

    def moves(self, state: State) -> dict[State, float]:
        """The rate from that state to each other one."""
        rates: dict[State, float] = {}
        try:
            for target, rate in () if self.has_ended(state) else self._transitions(state):
                if target != state and rate > 0:
                    rates[target] = rates.get(target, 0.0) + rate
        except FAILURES as error:
            raise NoReference(str(error)) from None
        return rates

    def list_up_to(self, count: int) -> None:
        while len(self.rows) < min(count, len(self.states)):
            rates = self.moves(self.states[len(self.rows)])
            self.rows.append({self._place(target): rate for target, rate in rates.items()})

    def _place(self, state: State) -> int:
        if state not in self._places:
            if not all(
                low <= x <= high for x, (low, high) in zip(state, self._ranges, strict=False)
            ):
                raise NoReference("a transition leaves the declared range")
            self._places[state] = len(self.states)
            self.states.append(state)
        return self._places[state]

    def of_state(self, expr: sp.Basic, values: Mapping[sp.Symbol, Any]) -> Callable[[State], float]:
        """That function, which may have parameters of its own, with these ``values``."""
        function = plain_function(expr, self._arguments, values)
        return lambda state: float(function(self._with_hazard(state)))
