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
from derive.algebra.polynomials import Stuck
from derive.algebra.ratios import Ratios, eliminated
from derive.methods.cells import Cell, Cells

# A sum of means of a monomial on a cell, by the cell and the monomial.
Moments = dict[tuple[Cell, sp.Expr], sp.Expr]
_PRIME, _MOST_TESTS = 2**61 - 1, 400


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


def moments_of(cells: Cells, cell: Cell, polynomial: sp.Expr) -> Moments:
    found: Moments = {}
    counters = [v.symbol for v in cells.counters]
    for term in sp.Add.make_args(sp.expand(polynomial)):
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
    """The monomials of that degree, on each phase, and there on each side of the ``watched`` conditions."""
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
    for powers in combinations_with_replacement(places, degree):
        for region, example in regions.items():
            drifts = dict.fromkeys(cells.cells, sp.S.Zero)
            for cell, source, move, target in moves:
                ends = ((move.to, int(target == region)), (cell.state, -(source == region)))
                drifts[cell] += move.rate * sum(
                    sign * sp.Mul(*(state[i] for i in powers)) for state, sign in ends if sign
                )
            sides = (
                x if mark else negation(x)
                for x, mark in zip(watched, cells.at(marks, example.state, example), strict=True)
            )
            yield Test(
                sp.Mul(*(cells.definition.symbols[i] for i in powers)),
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
