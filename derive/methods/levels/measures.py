"""The form that a function of the state takes at high levels."""

from dataclasses import dataclass
from functools import lru_cache
from math import lcm

import sympy as sp

from derive.algebra.expressions import rewrite, substitute
from derive.algebra.polynomials import Stuck, coefficients
from derive.base.errors import InputError
from derive.methods.levels.ladder import Ladder, Phase, far_out

_LONGEST_PERIOD, _HIGHEST_DEGREE = 12, 20
_CYCLES = sp.Dummy(integer=True, nonnegative=True)
# By the base b, the coefficients of the polynomial in n that multiplies b^n.
Terms = dict[sp.Expr, list[sp.Expr]]


@dataclass(frozen=True)
class Shape:
    """From the level ``start`` on, the function has these terms, one for each remainder of the level."""

    start: int
    by_remainder: tuple[Terms, ...]


def in_phase(of: sp.Expr, ladder: Ladder, phase: Phase) -> sp.Expr:
    return substitute(
        of, dict(zip(ladder.definition.symbols, ladder.state(ladder.level, phase), strict=True))
    )


def shapes(of: sp.Expr, ladder: Ladder) -> dict[Phase, Shape]:
    try:
        return {phase: _shape(in_phase(of, ladder, phase), ladder.level) for phase in ladder.tail}
    except Stuck:
        raise InputError(
            f"the measure must end as polynomials in {ladder.level} times powers"
        ) from None


@lru_cache(maxsize=1024)
def _shape(of: sp.Expr, level: sp.Symbol) -> Shape:
    slopes = [sp.expand(node.args[0]).coeff(level) for node in of.atoms(sp.floor)]
    period = lcm(*(slope.q for slope in slopes if slope.is_Rational))
    if period > _LONGEST_PERIOD:
        raise Stuck
    start, found = 0, []
    for remainder in range(period):
        spread = substitute(of, {level: period * _CYCLES + remainder})
        spread = rewrite(
            spread, lambda x: sp.floor(sp.expand(x.args[0])) if isinstance(x, sp.floor) else x
        )
        form, cycles = far_out(spread, _CYCLES)
        if cycles is None or any(
            not node.free_symbols <= {_CYCLES}
            for node in spread.atoms(sp.core.relational.Relational, sp.Min, sp.Max)
        ):
            raise Stuck
        start = max(start, period * cycles)
        found.append(_terms(substitute(form, {_CYCLES: (level - remainder) / period}), level))
    return Shape(start, tuple(found))


def _terms(form: sp.Expr, level: sp.Symbol) -> Terms:
    groups: dict[sp.Expr, sp.Expr] = {}
    for term in sp.Add.make_args(sp.expand(form, power_base=False)):
        base, rest = sp.S.One, sp.S.One
        for factor in sp.Mul.make_args(term):
            raised, exponent = factor.as_base_exp()
            slope = sp.diff(exponent, level)
            if slope.has(level) or (slope != 0 and raised.has(level)):
                raise Stuck
            base, rest = base * raised**slope, rest * raised ** sp.expand(exponent - slope * level)
        groups[base] = groups.get(base, 0) + rest
    found = {base: coefficients(polynomial, level) for base, polynomial in groups.items()}
    if any(parts is None or len(parts) > _HIGHEST_DEGREE for parts in found.values()):
        raise Stuck
    return {base: parts or [] for base, parts in found.items()}


def value_of(terms: Terms, height: sp.Expr | int) -> sp.Expr:
    height = sp.S(height)
    return sp.Add(
        *(
            base**height * x * height**p
            for base, parts in terms.items()
            for p, x in enumerate(parts)
        )
    )


@dataclass(frozen=True)
class Threshold:
    """A function that depends on the ``level`` only through the ``tests`` that compare it with ``place``."""

    level: sp.Symbol
    place: sp.Expr
    tests: tuple[sp.Basic, ...]

    def sides(self, of: sp.Expr) -> list[sp.Expr]:
        """Its values below, at and above that."""
        heights = ({self.level: sp.Integer(step), self.place: sp.S.One} for step in range(3))
        return [
            substitute(of, {x: x.func(*map(own.get, x.args)) for x in self.tests})
            for own in heights
        ]


def threshold_in(of: sp.Expr, ladder: Ladder, lowest: int) -> Threshold | None:
    """At a whole symbol, or at a number above ``lowest``."""
    level = ladder.level
    tests = tuple(x for x in of.atoms(sp.core.relational.Relational) if x.has(level))
    if len(places := {side for x in tests for side in x.args} - {level}) != 1:
        return None
    (place,) = places
    is_new = place.is_Symbol and place not in ladder.definition.symbols
    if not (
        place.is_integer
        and place.is_nonnegative
        and (is_new or (place.is_Integer and place > lowest))
    ):
        return None
    found = Threshold(level, place, tests)
    return None if sp.Tuple(*found.sides(of)).has(level, *place.free_symbols) else found
