"""Drift certificates: that a chain has a steady state, or that it has none."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import combinations, islice, permutations

import sympy as sp

from derive.algebra.facts import Facts
from derive.algebra.polynomials import Stuck
from derive.algebra.signs import NEGATIVE, NONPOSITIVE, POSITIVE
from derive.algebra.tidy import factored, plus_and_minus
from derive.base.errors import DomainError, InputError, Unstable
from derive.domains.parameters import UNSTABLE, Condition, stability_condition
from derive.methods.cells import Cell, Cells, Move
from derive.methods.clocks.drift import clocked_speeds
from derive.methods.clocks.folded import batch_shifts
from derive.methods.levels.ladder import Tail, jumps_from, lasting_classes, mean_speeds, stability
from derive.methods.moments.identities import REMAINING, certificate, clock_at, over_batches, tests
from derive.notation.plain import plain

# By its place in the state, the weight of each unbounded variable in a linear function V.
Weights = Mapping[int, int]
_MOST_ORDERS, _MOST_GROUPS = 24, 64


@dataclass(frozen=True)
class Stability:
    """The ``conditions`` for a steady state, by that ``theorem``.

    Where V rises only by bounded steps at bounded rates, its tail is geometric, and the chain ``has_all_moments``.
    """

    conditions: list[Condition]
    theorem: str
    has_all_moments: bool = True


def stability_of(cells: Cells, facts: Facts) -> Stability | None:
    """By the first certificate that is found. None is no verdict."""
    for certify in (_by_drift, _by_idleness, _by_falls):
        with suppress(Stuck):
            if (found := certify(cells, facts)) is not None:
                return found
    return None


def _by_drift(cells: Cells, facts: Facts) -> Stability | None:
    """With one level, each class of phases that lasts at high levels must carry it downwards."""
    if len(cells.counters) != 1:
        return None
    theorem = "Neuts's condition on the mean drift at high levels"
    phases = [tuple(map(int, cell.phase)) for cell in cells.cells if not cells.is_finite(cell)]
    try:
        tail = {phase: jumps_from(cells.definition, phase)[0] for phase in phases}
        jumps = [jump for own in tail.values() for jump in own]
        if any(jump.reset is None and jump.phase not in tail for jump in jumps):
            return None
        if cells.definition.laws:
            conditions = _with_clocks(cells, tail)
            return None if conditions is None else Stability(conditions, theorem)
        if all(jump.slope == 0 for jump in jumps):
            return Stability([stability(*speeds) for speeds in mean_speeds(tail)], theorem)
        if not lasting_classes(tail):
            rises_are_bounded = all(jump.slope == 0 or jump.step <= 0 for jump in jumps)
            theorem = "Foster's criterion, as the chain is reset from every high level"
            return Stability([], theorem, rises_are_bounded)
    except DomainError:
        raise
    except InputError:
        pass
    return None


def _with_clocks(cells: Cells, tail: Tail) -> list[Condition] | None:
    """A rate may grow with the level where no clock runs, if it leads downwards."""
    high = (cell for cell in cells.cells if not cells.is_finite(cell))
    clocks = {cell.phase: clock_at(cells, cell.state, cell) for cell in high}
    batch_shifts(cells.definition)
    for phase, jumps in tail.items():
        if any(jump.slope != 0 and (clocks[phase] or jump.step >= 0) for jump in jumps):
            return None
    speeds = clocked_speeds(tail, clocks.get, cells.definition.batches)
    return [stability(rise, fall) for rise, fall in speeds if fall is not sp.oo]


def _by_idleness(cells: Cells, facts: Facts) -> Stability | None:
    """If the work falls at one rate whenever the system is not idle, that rate is the chance of being idle."""
    definition = cells.definition
    if not _has_constant_moves(cells):
        return None
    running = tuple(map(definition.running, definition.clocks))
    found = [*tests(cells, running, 0), *tests(cells, running, 1)]
    facts = facts.given(condition.holds for condition in cells.conditions)
    for idle in (
        cell for cell in cells.cells if not sp.Tuple(*cell.state).has(*definition.symbols)
    ):
        if (proof := certificate(cells, found, {(idle, sp.S.One): sp.S.One})) is None:
            continue
        work = sp.Add(
            *(x.function * share for x, share in zip(proof.tests, proof.shares, strict=True))
        )
        if all(facts.signs(slope) == POSITIVE for slope in _slopes(cells, work)):
            load = sp.Add(*map(factored, sp.Add.make_args(sp.expand(1 - proof.value))))
            return Stability(
                [stability_condition(sp.Lt(load, 1, evaluate=False))],
                "Foster's criterion, with a linear function whose drift is constant outside a finite set",
            )
    return None


def _slopes(cells: Cells, work: sp.Expr) -> Iterator[sp.Expr]:
    """In each cell, along each variable that is unbounded there, and along the running clock."""
    for cell in cells.cells:
        has_clock = clock_at(cells, cell.state, cell) is not None
        for direction in (*unbounded_in(cells, cell), *[REMAINING] * has_clock):
            yield sp.diff(cells.at(work, cell.state, cell), direction)


def _by_falls(cells: Cells, facts: Facts) -> Stability | None:
    """The drift of V falls without bound along every variable."""

    def falls(weights: Weights, cell: Cell) -> bool:
        slopes = (sp.diff(_drift(weights, cell), x) for x in unbounded_in(cells, cell))
        return all(
            cell.facts.signs(slope) == NEGATIVE and not slope.has(*cells.definition.symbols)
            for slope in slopes
        )

    for order in islice(permutations(_places(cells)), _MOST_ORDERS):
        weights = {place: 2**rank for rank, place in enumerate(order)}
        if all(falls(weights, cell) for cell in cells.cells):
            theorem = "Foster's criterion, as a weighted sum of the variables falls in proportion to its size"
            return Stability([], theorem, rises_are_bounded(cells, weights))
    return None


def rises_are_bounded(cells: Cells, weights: Weights | None = None) -> bool:
    """Whether every move whose rate or length grows with the state lowers V."""
    weights = weights or dict.fromkeys(_places(cells), 1)
    for cell in cells.cells:
        for move in cell.moves:
            change = _change(weights, cell, move)
            grows = sp.Tuple(move.rate, change).has(*unbounded_in(cells, cell))
            # A reset lowers V from all but finitely many states.
            is_reset = not any(move.to[place].has(*cells.definition.symbols) for place in weights)
            if grows and not (is_reset or cell.facts.signs(change) <= NONPOSITIVE):
                return False
    return True


def necessary_conditions(cells: Cells) -> list[Condition]:
    """If a sum of unbounded variables has bounded jumps, and no downward drift wherever it is high, the chain is unstable.

    See Meyn and Tweedie, Markov Chains and Stochastic Stability, section 11.5.
    """
    definition = cells.definition
    if definition.clocks or not _has_constant_moves(cells):
        return []
    places = _places(cells)
    groups = (x for size in range(len(places), 0, -1) for x in combinations(places, size))
    found = []
    for group in islice(groups, _MOST_GROUPS):
        variables = {definition.symbols[place] for place in group}
        high = [x for x in cells.cells if variables & set(unbounded_in(cells, x))]
        high = [cell for cell in high if not cells.is_finite(cell)]
        drifts = [over_batches(_drift(dict.fromkeys(group, 1), x), definition) for x in high]
        # Over a finite set that the chain never leaves, a drift of 0 would prove nothing.
        if any(drifts):
            problem = (
                f"{UNSTABLE}, as {plain(sp.Add(*variables))} has no downward drift when it is high"
            )
            if (falls := sp.Or(*map(_is_negative, drifts))) == sp.false:
                raise Unstable(problem)
            found.append(Condition(falls, problem, failure=Unstable))
    return found


def _is_negative(drift: sp.Expr) -> sp.Basic:
    """With the falls on the right."""
    rises, falls = plus_and_minus(drift)
    return rises < falls


def unbounded_in(cells: Cells, cell: Cell) -> list[sp.Symbol]:
    return [x for x in cells.definition.unbounded if sp.Tuple(*cell.state).has(x)]


def _places(cells: Cells) -> list[int]:
    return [cells.definition.symbols.index(x) for x in cells.definition.unbounded]


def _change(weights: Weights, cell: Cell, move: Move) -> sp.Expr:
    return sp.Add(*(weight * (move.to[i] - cell.state[i]) for i, weight in weights.items()))


def _drift(weights: Weights, cell: Cell) -> sp.Expr:
    return sp.expand(sp.Add(*(move.rate * _change(weights, cell, move) for move in cell.moves)))


def _has_constant_moves(cells: Cells) -> bool:
    for cell in cells.cells:
        for move in cell.moves:
            steps = (new - old for new, old in zip(move.to, cell.state, strict=True))
            if sp.Tuple(move.rate, *steps).has(*cells.definition.symbols):
                return False
    return True
