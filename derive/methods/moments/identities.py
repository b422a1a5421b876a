"""Finds test functions whose drifts add up to a given function of the state, less a constant."""

import random
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any

import sympy as sp
from flint import nmod

from derive.algebra.expressions import cases, indicator
from derive.algebra.obligations import negation
from derive.algebra.polynomials import Stuck, coefficients
from derive.algebra.ratios import Ratios, eliminated
from derive.domains.parameters import positive
from derive.laws.unspecified import Time, Unspecified
from derive.methods.cells import Cell, Cells
from derive.process.definition import Definition

# A sum of means of a monomial on a cell, by the cell and the monomial.
Moments = dict[tuple[Cell, sp.Expr], sp.Expr]
_PRIME, _MOST_TESTS = 2**61 - 1, 400
# What is left of the running clock's time.
REMAINING = positive("__R")


@dataclass(frozen=True)
class Test:
    """The function that is ``monomial`` where ``where`` holds, and its ``drift``, whose mean is 0."""

    monomial: sp.Expr
    where: sp.Basic
    drift: Moments

    @property
    def function(self) -> sp.Expr:
        return cases([(self.monomial, self.where), (sp.S.Zero, sp.true)])


@dataclass(frozen=True)
class Certificate:
    """The function is ``value`` plus the tests' drifts times their ``shares``, in every state."""

    value: sp.Expr
    tests: list[Test]
    shares: list[sp.Expr]


def moment(law: Unspecified, order: int) -> sp.Expr:
    if order > len(law.moments):
        raise Stuck
    return (sp.S.One, *law.moments)[order]


def over_batches(polynomial: sp.Expr, definition: Definition) -> sp.Expr:
    """Its mean over the sizes of the batches."""
    for law in (x.law for x in definition.batches if polynomial.has(x.law.symbol)):
        if (parts := coefficients(polynomial, law.symbol)) is None:
            raise Stuck
        polynomial = sp.Add(*(x * moment(law, order) for order, x in enumerate(parts)))
    return polynomial


def clock_at(cells: Cells, state: Sequence[sp.Expr], cell: Cell) -> Time | None:
    definition = cells.definition
    return next(
        (
            x
            for x in definition.clocks
            if cells.at(indicator(definition.running(x)), state, cell) == 1
        ),
        None,
    )


def moments_of(cells: Cells, cell: Cell, polynomial: sp.Expr) -> Moments:
    found: Moments = {}
    hazards = (clock.handle for clock in cells.definition.clocks)
    counters = [*(v.symbol for v in cells.counters), REMAINING, *hazards]
    for term in sp.Add.make_args(sp.expand(over_batches(polynomial, cells.definition))):
        constant, monomial = term.as_independent(*counters, as_Add=False)
        if not monomial.is_polynomial(*counters):
            raise Stuck
        found[cell, monomial] = found.get((cell, monomial), 0) + constant
    return {key: x for key, x in found.items() if x != 0 and key[1] != 0}


def on_cells(cells: Cells, of: sp.Expr) -> Moments:
    return {
        key: x
        for cell in cells.cells
        for key, x in moments_of(cells, cell, cells.at(of, cell.state, cell)).items()
    }


def tests(cells: Cells, watched: Sequence[sp.Basic], degree: int) -> Iterator[Test]:
    """The monomials of that degree, on each phase, and there on each side of the ``watched`` conditions.

    Those must tell which clock runs. Its remaining time is one more variable, which falls at rate 1.
    """
    marks = sp.Tuple(*map(indicator, watched))

    def label(state: Sequence[sp.Expr], cell: Cell) -> Hashable:
        return cells.phase_of(state), cells.at(marks, state, cell)

    regions = {label(cell.state, cell): cell for cell in cells.cells}
    places = [cells.definition.symbols.index(v.symbol) for v in cells.counters]
    moves = [
        (cell, label(cell.state, cell), x, label(x.to, cell))
        for cell in cells.cells
        for x in cell.moves
    ]
    clocks = {region: clock_at(cells, cell.state, cell) for region, cell in regions.items()}
    orders = range(degree + 1 if cells.definition.clocks else 1)
    for order, powers in (
        (k, x) for k in orders for x in combinations_with_replacement(places, degree - k)
    ):
        left = REMAINING**order
        for region, example in regions.items():
            if (clock := clocks[region]) is None and order:
                continue
            drifts = dict.fromkeys(cells.cells, sp.S.Zero)
            for cell, source, move, target in moves:
                rings = cells.definition.transitions[move.number - 1].clock is not None
                if target == region:
                    is_fresh = clock is not None and (rings or clocks[source] != clock)
                    then = moment(clock, order) if clock and is_fresh else left
                    drifts[cell] += move.rate * then * sp.Mul(*(move.to[i] for i in powers))
                if source == region and not (rings and order):
                    drifts[cell] -= move.rate * left * sp.Mul(*(cell.state[i] for i in powers))
            for cell in (x for x in cells.cells if order and label(x.state, x) == region):
                drifts[cell] -= sp.diff(left, REMAINING) * sp.Mul(*(cell.state[i] for i in powers))
            sides = (
                x if mark else negation(x)
                for x, mark in zip(watched, cells.at(marks, example.state, example), strict=True)
            )
            yield Test(
                sp.Mul(left, *(cells.definition.symbols[i] for i in powers)),
                sp.And(cells.in_phase(example.phase), *sides),
                {
                    key: x
                    for cell, drift in drifts.items()
                    for key, x in moments_of(cells, cell, drift).items()
                },
            )


def _combination(
    rows: list[dict[Any, Any]], target: dict[Any, Any], one: Any
) -> dict[int, Any] | None:
    """The multiples of the rows, by number, that add up to the target."""
    pivots: dict[Any, dict[Any, Any]] = {}
    for number, row in enumerate(rows):
        rest = eliminated({**row, number: one}, pivots)
        if (key := next((key for key in rest if not isinstance(key, int)), None)) is not None:
            pivots[key] = rest
    rest = eliminated(target, pivots)
    return (
        {key: -x for key, x in rest.items()} if all(isinstance(key, int) for key in rest) else None
    )


def certificate(cells: Cells, found: list[Test], target: Moments) -> Certificate | None:
    """Solves a linear system over the rational functions of the parameters.

    A trial modulo a prime picks the few tests that are needed. It fails where the identities leave the
    mean open, as they do whenever a root is involved. See Bertsimas, Paschalidis and Tsitsiklis,
    Optimization of Multiclass Queueing Networks.
    """
    if len(found) > _MOST_TESTS:
        raise Stuck
    rows = [*(test.drift for test in found), {(cell, sp.S.One): sp.S.One for cell in cells.cells}]
    ratios, chance = Ratios(x for row in (*rows, target) for x in row.values()), random.Random(0)
    point = [chance.randrange(2**40) for _ in ratios.variables or [0]]

    def residue(expr: sp.Expr) -> nmod:
        top, bottom = (side(*point) for side in ratios.fraction(expr))
        return nmod(int(top.p * bottom.q), _PRIME) / nmod(int(top.q * bottom.p), _PRIME)

    def converted(row: Moments, convert: Any) -> dict[Any, Any]:
        return {key: value for key, x in row.items() if (value := convert(x))}

    trial = _combination(
        [converted(row, residue) for row in rows], converted(target, residue), nmod(1, _PRIME)
    )
    if trial is None:
        return None
    used = sorted(trial)
    shares = _combination(
        [converted(rows[i], ratios.of) for i in used], converted(target, ratios.of), ratios.of(1)
    )
    if shares is None:
        return None
    by_row = {used[place]: ratios.as_expr(share) for place, share in sorted(shares.items())}
    value = by_row.pop(len(found), sp.S.Zero)
    return Certificate(value, [found[i] for i in by_row], list(by_row.values()))
