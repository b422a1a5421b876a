"""Cuts the states into cells, in each of which every transition has one form, and finds those reached."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import count, islice, permutations, product
from math import prod

import sympy as sp

from derive.algebra.cases import resolved
from derive.algebra.expressions import substitute
from derive.algebra.facts import Facts, Split
from derive.algebra.inequalities import as_row, feasible, projected
from derive.algebra.polynomials import Stuck, factors, normal
from derive.algebra.signs import NEGATIVE, NONNEGATIVE, POSITIVE, RELATION_SIGNS, ZERO, Signs
from derive.base.errors import InputError
from derive.domains.parameters import Condition
from derive.process.definition import Definition

Phase = tuple[sp.Expr, ...]
_MOST_CELLS, _MOST_VALUES_OF_A_PHASE, _FEW_LEVELS = 400, 12, 3


@dataclass(frozen=True)
class Move:
    number: int
    rate: sp.Expr
    to: tuple[sp.Expr, ...]


@dataclass(frozen=True, eq=False)
class Cell:
    """The states of a ``phase`` at which each form of ``signs`` has its sign. ``state`` is any one of them."""

    phase: Phase
    signs: tuple[tuple[sp.Expr, Signs], ...]
    facts: Facts
    state: tuple[sp.Expr, ...]
    moves: tuple[Move, ...]


class Cells:
    """A variable with a few values is part of the phase; the others are ``counters``.

    ``cells`` holds all that the chain may reach for any admissible values, and so perhaps too many.
    Each of ``functions`` has one form on a cell too, and each of ``watched`` after every move as well.
    """

    def __init__(
        self,
        definition: Definition,
        facts: Facts,
        functions: Sequence[sp.Basic] = (),
        watched: Sequence[sp.Basic] = (),
    ) -> None:
        self.definition, self._functions, self._watched = (
            definition,
            (*functions, *watched),
            watched,
        )
        sizes = {v.symbol: v.high - v.low for v in definition.variables}
        self.fixed = [
            x for x, size in sizes.items() if size.is_Integer and size < _MOST_VALUES_OF_A_PHASE
        ]
        self.counters = [v for v in definition.variables if v.symbol not in self.fixed]
        self._known, self._by_phase, self._count = facts, dict[Phase, list[Cell]](), 0
        try:
            self.cells = list(self._entered(tuple(v.start for v in definition.variables), facts))
            for cell in self.cells:
                for move in cell.moves:
                    self._require_range(cell, move)
                    self.cells += [
                        x for x in self._entered(move.to, cell.facts) if x not in self.cells
                    ]
        except Stuck:
            raise InputError(
                "its transitions must change form only where whole numbers are compared"
            ) from None

    def phase_of(self, state: Sequence[sp.Expr]) -> Phase:
        return tuple(
            x for own, x in zip(self.definition.symbols, state, strict=True) if own in self.fixed
        )

    def at(self, expr: sp.Basic, state: Sequence[sp.Expr], cell: Cell) -> sp.Basic:
        """Its one form at the cell's state, or at one that this leads to."""
        return resolved(
            substitute(expr, dict(zip(self.definition.symbols, state, strict=True))), cell.facts
        )

    def forms(self, expr: sp.Basic, cell: Cell) -> Iterator[sp.Basic]:
        """At the cell's state, in each case of the comparisons that the cell leaves open."""
        try:
            yield self.at(expr, cell.state, cell)
        except Split as split:
            for sign in (NEGATIVE, ZERO, POSITIVE):
                if feasible((inside := cell.facts.assuming(split.form, sign)).rows):
                    yield from self.forms(expr, replace(cell, facts=inside))

    def _entered(self, state: tuple[sp.Expr, ...], facts: Facts) -> Iterator[Cell]:
        phase = self.phase_of(state)
        if not all(x.is_Integer for x in phase):
            raise Stuck
        if phase not in self._by_phase:
            inside = self._known
            for variable in self.counters:
                inside = inside.within(variable.symbol, variable.low, variable.high)
            self._by_phase[phase] = list(self._cut(phase, inside, ()))
        there = dict(zip(self.definition.symbols, state, strict=True))
        for cell in self._by_phase[phase]:
            inside = facts
            for form, sign in cell.signs:
                inside = inside.assuming(substitute(form, there), sign)
            if feasible(inside.rows):
                yield cell

    def _require_range(self, cell: Cell, move: Move) -> None:
        for variable, value in zip(self.definition.variables, move.to, strict=True):
            gaps = [value - variable.low, *[variable.high - value] * (variable.high is not sp.oo)]
            if not (value.is_integer and all(cell.facts.signs(gap) <= NONNEGATIVE for gap in gaps)):
                raise InputError(
                    f"transition {move.number} may leave the range of {variable.symbol}"
                )

    def _pinned(
        self, facts: Facts, signs: tuple[tuple[sp.Expr, Signs], ...]
    ) -> dict[sp.Symbol, sp.Expr]:
        """The counters that the cell leaves no choice. It asks for a few levels to be taken one by one."""
        pins: dict[sp.Symbol, sp.Expr] = {}
        for variable in reversed(self.counters):
            x, forms = variable.symbol, [sp.expand(substitute(form, pins)) for form, _ in signs]
            roots = [
                sp.expand(x - form / form.coeff(x)) for form in forms if abs(form.coeff(x)) == 1
            ]
            near = [
                *(root + step for root in roots for step in (0, -1, 1)),
                variable.low,
                variable.high,
            ]
            if (
                value := next(
                    (y for y in near if y is not sp.oo and facts.signs(x - y) == ZERO), None
                )
            ) is not None:
                pins = {
                    other: sp.expand(substitute(y, {x: value})) for other, y in pins.items()
                } | {x: value}
            elif facts.signs(variable.low + _FEW_LEVELS - x) <= NONNEGATIVE:
                first = next(y for y in count(0) if 0 in facts.signs(x - variable.low - y))
                raise Split(x - variable.low - first, ZERO)
        return pins

    def _cut(
        self, phase: Phase, facts: Facts, signs: tuple[tuple[sp.Expr, Signs], ...]
    ) -> Iterator[Cell]:
        self._count += 1
        if self._count > 3 * _MOST_CELLS:
            raise InputError(f"its guards cut the states into more than {_MOST_CELLS} regions")
        try:
            yield self._cell(phase, facts, signs)
        except Split as split:
            if as_row(split.form) is None or any(split.form == form for form, _ in signs):
                raise Stuck from None
            for sign in (NEGATIVE, ZERO, POSITIVE):
                if feasible((inside := facts.assuming(split.form, sign)).rows):
                    yield from self._cut(phase, inside, (*signs, (split.form, sign)))

    def _cell(self, phase: Phase, facts: Facts, signs: tuple[tuple[sp.Expr, Signs], ...]) -> Cell:
        here, moves = dict(zip(self.fixed, phase, strict=True)), []
        for number, move in enumerate(self.definition.transitions, start=1):
            if (rate := resolved(substitute(move.effective_rate, here), facts)) != 0:
                moves.append(
                    (number, rate, to := resolved(substitute(sp.Tuple(*move.to), here), facts))
                )
                resolved(
                    substitute(
                        sp.Tuple(*self._watched),
                        dict(zip(self.definition.symbols, to, strict=True)),
                    ),
                    facts,
                )
                for variable, value in zip(self.definition.variables, to, strict=True):
                    if variable in self.counters and value.is_integer:
                        facts.decide(value - variable.low, NONNEGATIVE)
                if rate.has(*self.definition.symbols) and facts.signs(rate) == NONNEGATIVE:
                    for factor, _ in factors(rate)[1]:
                        facts.decide(factor, ZERO)
        resolved(substitute(sp.Tuple(*self._functions), here), facts)
        # A counter that rests in this phase may never be there above its lowest value.
        staying = [
            x.to
            for x in self.definition.at(here).transitions
            if x.effective_rate != 0 and all(map(_may_be, self.phase_of(x.to), phase))
        ]
        for place, variable in enumerate(self.definition.variables):
            if (
                variable in self.counters
                and self.fixed
                and all(to[place] == variable.symbol for to in staying)
            ):
                facts.decide(variable.symbol - variable.low, ZERO)
        pins = here | self._pinned(facts, signs)
        pinned = (
            Move(number, normal(substitute(rate, pins)), tuple(substitute(to, pins)))
            for number, rate, to in moves
        )
        state = tuple(pins.get(x, x) for x in self.definition.symbols)
        return Cell(phase, signs, facts, state, tuple(move for move in pinned if move.rate != 0))

    @property
    def conditions(self) -> list[Condition]:
        """That the rates are positive. One that depends on the state must be so by itself."""
        found = []
        for cell, move in ((x, y) for x in self.cells for y in x.moves):
            moves = move.to != cell.state
            if not cell.facts.signs(move.rate) <= (POSITIVE if moves else NONNEGATIVE):
                if move.rate.has(*self.definition.symbols) or move.rate.is_negative:
                    raise InputError(f"it may be that {self.definition.if_negative(move.number)}")
                found.append(self.definition.sign_condition(move.number, move.rate, moves))
        return found

    def _bounds(self, cells: Sequence[Cell]) -> sp.Basic:
        """Their union. It is written by the signs that each form has on them, if that lets no other in."""
        others = [x for x in self._by_phase[cells[0].phase] if x not in cells]
        forms = dict.fromkeys(form for cell in others for form, _ in cell.signs)
        ranges = {
            form: frozenset().union(*(cell.facts.signs(form) for cell in cells)) for form in forms
        }
        needed = {
            form: signs
            for form, signs in ranges.items()
            if any(not x.facts.signs(form) & signs for x in others)
        }
        if all(
            any(not x.facts.signs(form) & signs for form, signs in needed.items()) for x in others
        ):
            return sp.And(*(_compared(form, signs) for form, signs in needed.items()))
        return sp.Or(*map(self.inside, cells))

    def is_finite(self, cell: Cell) -> bool:
        """Whether the parameters alone bound each counter from above."""
        known = {x for terms, _ in cell.facts.rows for x, _ in terms} - set(self.definition.symbols)
        return all(
            any(
                dict(terms).get(v.symbol, 0) < 0
                for terms, _ in projected(cell.facts.rows, frozenset({*known, v.symbol}))
            )
            for v in self.counters
        )

    def inside(self, cell: Cell) -> sp.Basic:
        return sp.And(*(_compared(form, sign) for form, sign in cell.signs))

    def in_phase(self, phase: Phase) -> sp.Basic:
        return sp.And(*map(sp.Eq, self.fixed, phase))

    @cached_property
    def region(self) -> sp.Basic:
        """The states of the cells. The chain starts there and never leaves."""
        bounds = {
            x: self._bounds([cell for cell in self.cells if cell.phase == x])
            for x in dict.fromkeys(cell.phase for cell in self.cells)
        }
        ranges = [v.symbol >= v.low for v in self.definition.variables]
        ranges += (v.symbol <= v.high for v in self.definition.variables if v.high is not sp.oo)
        every = prod(
            v.high - v.low + 1 for v in self.definition.variables if v.symbol in self.fixed
        )
        if len(bounds) == every and len(set(bounds.values())) == 1:
            return sp.And(*ranges, *set(bounds.values()))
        return sp.And(
            *ranges, sp.Or(*(self.in_phase(phase) & own for phase, own in bounds.items()))
        )

    @cached_property
    def drains(self) -> bool:
        """Whether every state leads to one and the same, so that there is only one closed class.

        All states but one must have a move that descends in some dictionary order. Each variable counts
        upwards or downwards; or the phases come first, and each has its own direction for the counters.
        """
        places, variables = range(len(self.definition.variables)), self.definition.variables
        for order in islice(permutations(places), 120):
            for sides in product(*((1,) if v.high is sp.oo else (1, -1) for v in variables)):
                stuck = [
                    cell
                    for cell in self.cells
                    if not any(_descends(cell, x, order, sides) for x in cell.moves)
                ]
                if self._is_one_state(stuck):
                    return True
        return any(self._drains_by_phases(phase) for phase in self._by_phase)

    def _is_one_state(self, cells: Sequence[Cell]) -> bool:
        are_points = not any(sp.Tuple(*cell.state).has(*self.definition.symbols) for cell in cells)
        return are_points and len({cell.state for cell in cells}) <= 1

    def _drains_by_phases(self, last: Phase) -> bool:
        places = [self.definition.symbols.index(v.symbol) for v in self.counters]
        done: set[Phase] = set()

        def stuck(phase: Phase, side: int) -> list[Cell]:
            def helps(cell: Cell, move: Move) -> bool:
                if (target := self.phase_of(move.to)) != phase:
                    return target in done
                return (side > 0 or self.is_finite(cell)) and _descends(
                    cell, move, places, [side] * len(cell.state)
                )

            return [
                x
                for x in self.cells
                if x.phase == phase and not any(helps(x, move) for move in x.moves)
            ]

        if not any(self._is_one_state(stuck(last, side)) for side in (1, -1)):
            return False
        done.add(last)
        while more := {
            x for x in self._by_phase.keys() - done if not all(stuck(x, side) for side in (1, -1))
        }:
            done |= more
        return all(cell.phase in done for cell in self.cells)


def _may_be(value: sp.Expr, wanted: sp.Expr) -> bool:
    if isinstance(value, sp.Piecewise):
        return any(_may_be(own, wanted) for own, _ in value.args)
    return bool(value == wanted)


def _compared(form: sp.Expr, signs: Signs) -> sp.Basic:
    """With no minus signs."""
    right = -sp.Add(*(term for term in sp.Add.make_args(form) if term.could_extract_minus_sign()))
    return next(
        (sp.Rel(form + right, right, mark) for mark, own in RELATION_SIGNS.items() if own == signs),
        sp.true,
    )


def _descends(cell: Cell, move: Move, order: Sequence[int], sides: Sequence[int]) -> bool:
    changes = (cell.facts.signs(sides[i] * (move.to[i] - cell.state[i])) for i in order)
    return next((signs for signs in changes if signs != ZERO), ZERO) == NEGATIVE


@lru_cache(maxsize=32)
def cells_of(definition: Definition, facts: Facts) -> Cells:
    return Cells(definition, facts)
