"""Lists a large chain's states and transitions, many at a time."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
import sympy as sp
from scipy.sparse import csgraph

from derive.algebra.expressions import substitute
from derive.base.errors import InputError
from derive.base.limits import MOST_STATES
from derive.base.progress import report
from derive.domains.parameters import Condition
from derive.methods.finite_chain.codes import Codes, Positions
from derive.methods.finite_chain.exploration import Search, State, StateSpace, decided_over_states
from derive.process.definition import Definition
from numeric.certain.scalars import as_integer
from numeric.errors import NumericError
from numeric.finite.links import Links

_STATES_AT_ONCE, _MANY_LEVELS = 2**16, 100
# For a value that does not exist, or a target that lies outside the ranges.
_FAULTY = -(2**62)


@dataclass
class _Rows(Sequence[dict[int, sp.Expr]]):
    links: Links
    rates: list[sp.Expr]

    def __len__(self) -> int:
        return self.links.size

    def __getitem__(self, source: Any) -> Any:
        return self.links.row(source, self.rates)


class ArraySpace(StateSpace):
    states: Codes
    rows: _Rows

    @cached_property
    def positions(self) -> Mapping[State, int]:
        return Positions(self.states)


class ArraySearch:
    """Breadth first. A chain that is deep and narrow is instead worked out on a whole box of states.

    Where something is wrong with a state that is reached, ``search`` raises the error for it.
    """

    def __init__(
        self,
        definition: Definition,
        values: Mapping[sp.Symbol, sp.Expr],
        search: Search,
    ) -> None:
        self._definition, self._search = definition, search
        self._moves = [
            substitute(sp.Tuple(x.when, x.rate, *x.to), values) for x in definition.transitions
        ]
        self._kinds: dict[sp.Expr, int] = {}
        self._decided: dict[sp.Basic, Any] = {}
        box = Codes(definition.symbols, search.ranges, [])
        self._start = box.code(search.states[0])
        self._all = box.others(np.array([self._start]))
        self._all = box.others(self._reached())
        # Only what is reached may leave a rate or a condition behind.
        self._kinds, self._conditions = {}, dict[Condition, None]()
        self._links = self._linked(self._all)[0]
        report(1, 1)

    def _values(self, expr: sp.Basic, states: Codes, convert: Callable[[Any], Any]) -> Any:
        if (found := states.exactly(expr)) is not None:
            return found
        if expr not in self._decided:
            self._decided[expr] = decided_over_states(expr, states.symbols, convert)

        def value(state: State) -> int:
            with suppress(NumericError, TypeError):
                return max(min(int(self._decided[expr](state)), -_FAULTY), _FAULTY)
            return _FAULTY

        examples, groups = states.alike(expr)
        return np.array(list(map(value, examples)), dtype=np.int64)[groups]

    def _kind(self, rate: sp.Expr) -> int:
        """Its place among the rates; -1 for 0."""
        if rate not in self._kinds:
            try:
                sign = self._search.sign(rate)
            except NumericError:
                sign = -1
            self._kinds[rate] = _FAULTY if sign < 0 else len(self._kinds) if sign else -1
        return self._kinds[rate]

    def _onward(self, states: Codes, is_final: bool = False) -> tuple[Any, ...]:
        """For each transition that applies: the source's position, the target's code and the kind of rate."""
        found = []
        for number, (when, rate, *to) in enumerate(self._moves):
            holds, speed = self._values(when, states, bool), self._search.rules[number].speed
            own = states.others(states.codes[sources := np.flatnonzero(holds)])
            examples, groups = own.alike(rate)
            kinds = np.array([self._kind(speed(x)) for x in examples], dtype=np.int64)[groups]
            targets, is_faulty = own.codes, (kinds == _FAULTY) | (holds[sources] == _FAULTY)
            for symbol, new, allowed, stride in zip(
                own.symbols, to, own.ranges, own.strides, strict=True
            ):
                if new != symbol:
                    value = self._values(new, own, as_integer)
                    is_faulty |= (kinds != -1) & ((value < allowed.start) | (value >= allowed.stop))
                    targets = targets + (value - own.column(symbol)) * stride
            moves = (targets != own.codes) & (kinds != -1)
            for group in (
                np.unique(groups[kinds >= 0])
                if is_final and not rate.free_symbols <= set(own.symbols)
                else ()
            ):
                if self._search.sign(size := speed(examples[group])) == 2:
                    leaves = bool(moves[groups == group].any())
                    self._conditions[
                        self._definition.sign_condition(number + 1, sp.expand(size), leaves)
                    ] = None
            kept = moves | is_faulty
            found.append((sources[kept], np.where(is_faulty, _FAULTY, targets)[kept], kinds[kept]))
        return tuple(map(np.concatenate, zip(*found, strict=True)))

    def _reached(self) -> Any:
        seen, frontier, levels = {self._start}, self._all, 0
        while len(frontier):
            report(len(seen), max(min(self._search.size, MOST_STATES), len(seen) + 1))
            levels += 1
            if levels == _MANY_LEVELS and (found := self._within_a_box()) is not None:
                return found
            new = []
            for start in range(0, len(frontier), _STATES_AT_ONCE):
                part = frontier.others(frontier.codes[start : start + _STATES_AT_ONCE])
                sources, targets, _ = self._onward(part)
                for source in sources[targets == _FAULTY][:1]:
                    self._search.explained_moves(part[source])
                    raise AssertionError
                new += (fresh := list(set(targets.tolist()) - seen))
                seen.update(fresh)
                _require_few_enough(len(seen))
            frontier = frontier.others(np.array(new, dtype=np.int64))
        return np.sort(np.fromiter(seen, np.int64, len(seen)))

    def _within_a_box(self) -> Any:
        """The codes that are reached, unless they lead out of the largest box around the start that is affordable."""
        first, box, reach = self._all[0], self._all, max(map(len, self._all.ranges))
        while (
            prod(
                map(
                    len,
                    sides := [
                        range(max(x.start, at - reach), min(x.stop, at + reach + 1))
                        for x, at in zip(box.ranges, first, strict=True)
                    ],
                )
            )
            > 1.5 * MOST_STATES
        ):
            reach = reach * 9 // 10
        codes = np.zeros(1, dtype=np.int64)
        for side, whole, stride in zip(sides, box.ranges, box.strides, strict=True):
            codes = (
                codes[:, None] + (np.arange(side.start, side.stop) - whole.start) * stride
            ).ravel()
        links, leaving = self._linked(box.others(codes), is_final=False)
        start = int(np.searchsorted(codes, self._start))
        reached = np.sort(
            csgraph.breadth_first_order(links.graph, start, return_predecessors=False)
        )
        _require_few_enough(len(reached))
        return None if leaving[reached].any() else codes[reached]

    def _linked(self, states: Codes, is_final: bool = True) -> tuple[Links, Any]:
        """The transitions among these states; and which of them have others."""
        parts, leaving = [], np.zeros(len(states), dtype=bool)
        for start in range(0, len(states), _STATES_AT_ONCE):
            report(start, len(states))
            sources, targets, kinds = self._onward(
                states.others(states.codes[start : start + _STATES_AT_ONCE]), is_final
            )
            places = np.minimum(np.searchsorted(states.codes, targets), len(states) - 1)
            is_inside = states.codes[places] == targets
            leaving[start + sources[~is_inside]] = True
            order = np.flatnonzero(is_inside)[np.argsort(sources[is_inside], kind="stable")]
            parts.append([x[order].astype(np.int32) for x in (start + sources, places, kinds)])
        return Links(len(states), *map(np.concatenate, zip(*parts, strict=True))), leaving

    def closed_classes(self) -> list[Any]:
        count, labels = csgraph.connected_components(self._links.graph, connection="strong")
        sources, targets = labels[self._links.sources], labels[self._links.targets]
        closed = np.setdiff1d(np.arange(count), sources[sources != targets])
        return [np.flatnonzero(labels == x) if i < 4 else () for i, x in enumerate(closed)]

    def states(self, members: Any) -> Codes:
        return self._all.others(self._all.codes[members])

    def space(self, members: Any) -> ArraySpace:
        links, rates = (
            self._links.among(members),
            [x if k >= 0 else sp.S.Zero for x, k in self._kinds.items()],
        )
        transient = self._all.others(np.delete(self._all.codes, members))
        return ArraySpace(
            self.states(members), _Rows(links, rates), transient, list(self._conditions)
        )


def _require_few_enough(count: int) -> None:
    if count > MOST_STATES:
        raise InputError(f"the chain has more than the limit of {MOST_STATES:,} states")
