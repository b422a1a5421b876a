"""Under which conditions the moments of one degree are finite, where a chain's rises grow with its state."""

from itertools import combinations_with_replacement

import sympy as sp

from derive.algebra.expressions import substitute
from derive.algebra.facts import Facts
from derive.algebra.polynomials import Stuck, normal
from derive.algebra.signs import NONNEGATIVE, POSITIVE
from derive.algebra.tidy import factored, plus_and_minus
from derive.methods.cells import Cell, Cells, Phase
from derive.methods.moments.identities import over_batches
from derive.methods.moments.stability import unbounded_in

_MOST_UNKNOWNS = 12


def finite_moments(cells: Cells, degree: int, facts: Facts) -> list[sp.Basic]:
    """Inequalities under which every moment of that degree is finite. Raises Stuck if none are found.

    To leading order, the generator maps the monomials of that degree, phase by phase, to sums of such
    monomials: Q f = A f. If the leading minors of -A are positive, and A has no negative entry off its
    diagonal, then some positive sum V of them has Q V < -c V outside a finite set, and so a finite mean.
    See Meyn and Tweedie, Stability of Markovian Processes III, section 4.
    """
    variables = cells.definition.unbounded
    high = [cell for cell in cells.cells if not cells.is_finite(cell)]
    inner = {x.phase: x for x in high if unbounded_in(cells, x) == variables}
    monomials = [sp.Mul(*x) for x in combinations_with_replacement(variables, degree)]
    unknowns = [(phase, monomial) for phase in inner for monomial in monomials]
    if cells.definition.clocks or len(unknowns) > _MOST_UNKNOWNS:
        raise Stuck
    columns = []
    for phase, monomial in unknowns:
        leading = {
            x: _leading_drift(cells, cell, phase, monomial, degree) for x, cell in inner.items()
        }
        for cell in high:
            # Along an edge of the states, the variables that are small there drop out.
            small = dict.fromkeys(set(variables) - set(unbounded_in(cells, cell)), 0)
            own = _leading_drift(cells, cell, phase, monomial, degree)
            if cell.phase not in inner or normal(own - substitute(leading[cell.phase], small)) != 0:
                raise Stuck
        columns.append([sp.Poly(leading[x], *variables).coeff_monomial(y) for x, y in unknowns])
    return _is_contracting(sp.Matrix(columns), cells, facts)


def _leading_drift(
    cells: Cells, cell: Cell, phase: Phase, monomial: sp.Expr, degree: int
) -> sp.Expr:
    """In that cell, the terms of the highest degree in the drift of the monomial times the phase's indicator."""
    definition = cells.definition

    def value(state: tuple[sp.Expr, ...]) -> sp.Expr:
        there = dict(zip(definition.symbols, state, strict=True))
        return substitute(monomial, there) if cells.phase_of(state) == phase else sp.S.Zero

    drift = sp.Add(*(move.rate * (value(move.to) - value(cell.state)) for move in cell.moves))
    if not drift.is_polynomial(*definition.unbounded):
        raise Stuck
    polynomial = sp.Poly(over_batches(drift, definition), *definition.unbounded)
    if polynomial.total_degree() > degree:
        raise Stuck
    terms = {powers: x for powers, x in polynomial.terms() if sum(powers) == degree}
    return sp.Poly.from_dict(terms, *definition.unbounded).as_expr()


def _is_contracting(matrix: sp.Matrix, cells: Cells, facts: Facts) -> list[sp.Basic]:
    size = matrix.rows
    across = (matrix[i, j] for i in range(size) for j in range(size) if i != j)
    if matrix.has(*cells.definition.symbols) or not all(
        facts.signs(x) <= NONNEGATIVE for x in across
    ):
        raise Stuck
    minors = (factored((-matrix[:k, :k]).det(method="berkowitz")) for k in range(1, size + 1))
    return [_is_positive(minor) for minor in minors if facts.signs(minor) != POSITIVE]


def _is_positive(minor: sp.Expr) -> sp.Basic:
    """With no minus signs."""
    plus, minus = plus_and_minus(sp.expand(minor))
    return minus < plus


def is_infinite_otherwise(cells: Cells, of: sp.Expr, degree: int) -> bool:
    """Whether the mean of ``of`` is sure to be infinite where the conditions for that degree fail.

    So it is for a polynomial of that degree in one variable, which can rise from every state. Were its
    mean finite, its identity would make a positive mean 0.
    """
    (level, *others), high = (
        cells.definition.symbols,
        [x for x in cells.cells if not cells.is_finite(x)],
    )
    if others or len(high) != 1:
        return False
    for cell in cells.cells:
        if not any(cell.facts.signs(x.to[0] - cell.state[0]) == POSITIVE for x in cell.moves):
            return False
    form = cells.at(of, high[0].state, high[0])
    return bool(form.is_polynomial(level) and sp.degree(form, level) >= degree)
