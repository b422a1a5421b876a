"""Brings a summand to a canonical shape, so that sums which differ by a shift of index meet."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import product

import sympy as sp
from sympy.core.function import AppliedUndef

from derive.algebra.facts import Facts
from derive.algebra.polynomials import Stuck, coefficients, factors, leaves, normal
from derive.algebra.signs import POSITIVE
from derive.algebra.special import POSITION, Gamma, Prefix, at, split_offset

_MOST_TERMS = 400


@dataclass(frozen=True)
class Shape:
    """What terms must share for their quotient to be a rational function of POSITION."""

    ratio: sp.Expr
    gammas: frozenset[tuple[sp.Expr, int]]
    opaque: sp.Expr

    @property
    def rank(self) -> tuple[object, ...]:
        gammas = sorted((sp.default_sort_key(rest), power) for rest, power in self.gammas)
        return sp.default_sort_key(self.opaque), gammas, sp.default_sort_key(self.ratio)


@dataclass(frozen=True)
class Term:
    """coefficient * sum of rational * ratio^j * gamma functions * opaque, for j in low..high."""

    shape: Shape
    coefficient: sp.Expr
    rational: sp.Expr
    gammas: tuple[tuple[sp.Expr, int, int], ...]  # Gamma(rest + offset)^power
    low: sp.Expr
    high: sp.Expr


def canonical_terms(
    summand: sp.Expr, index: sp.Symbol, low: sp.Expr, high: sp.Expr, facts: Facts
) -> list[Term]:
    if POSITION in summand.free_symbols:
        raise Stuck
    terms = []
    for monomial in _monomials(summand, index):
        monomial = _with_prefixes(monomial, index)
        candidates = []
        for slope, shift in _origins(monomial, index, reflect=high is not sp.oo):
            ends = [
                normal(slope * low + shift),
                high if high is sp.oo else normal(slope * high + shift),
            ]
            moved = at(monomial, index, slope * (POSITION - shift))
            first, last = ends[::slope]
            candidates.append(_term(moved, first, last, facts))
        terms.append(min(candidates, key=lambda term: term.shape.rank))
    return terms


def _is_rational(expr: sp.Expr, index: sp.Symbol) -> bool:
    return all(leaf == index or index not in leaf.free_symbols for leaf in leaves(expr))


def _monomials(expr: sp.Expr, index: sp.Symbol) -> list[sp.Expr]:
    """Multiplies out just enough that each term is a rational function times other factors."""
    if _is_rational(expr, index):
        return [expr]
    if expr.is_Add:
        return [monomial for term in expr.args for monomial in _monomials(term, index)]
    if expr.is_Pow and expr.exp.is_Integer and 1 < expr.exp < 9:
        choices = [_monomials(expr.base, index)] * int(expr.exp)
    elif expr.is_Mul:
        choices = [_monomials(factor, index) for factor in expr.args]
    else:
        return [expr]
    if sp.prod(map(len, choices)) > _MOST_TERMS:
        raise Stuck
    return [sp.Mul(*chosen) for chosen in product(*choices)]


def _with_prefixes(monomial: sp.Expr, index: sp.Symbol) -> sp.Expr:
    """b(k) is a quotient of prefix products, and so merges with the product of the b before it."""
    result = sp.S.One
    for factor in sp.Mul.make_args(monomial):
        base, power = factor.as_base_exp()
        is_call = isinstance(base, AppliedUndef) and len(base.args) == 1 and base.args[0].is_integer
        if is_call and power.is_Integer and index in base.free_symbols:
            each, end = base.func(POSITION), base.args[0]
            factor = (Prefix(each, end) / Prefix(each, end - 1)) ** power
        result *= factor
    return result


def _origins(monomial: sp.Expr, index: sp.Symbol, reflect: bool) -> list[tuple[int, sp.Expr]]:
    """The substitutions j = slope*k + shift that put some factor of the term at its origin."""
    bases = [factor.as_base_exp()[0] for factor in sp.Mul.make_args(monomial)]
    prefixes = [base.args[1] for base in bases if isinstance(base, Prefix)]
    gammas = [base.args[0] - 1 for base in bases if isinstance(base, Gamma)]
    divisors = [f.base for f in sp.Mul.make_args(monomial) if f.is_Pow and f.exp.is_negative]
    for arguments in (prefixes, gammas, divisors):
        origins = []
        for argument in map(normal, arguments):
            slope = argument.coeff(index)
            rest = argument - slope * index
            if (slope == 1 or (slope == -1 and reflect)) and index not in rest.free_symbols:
                whole = [term for term in sp.Add.make_args(rest) if term.is_integer]
                origins.append((int(slope), sp.Add(*whole)))
        if origins:
            return origins
    return [(1, sp.S.Zero)]


def _term(monomial: sp.Expr, low: sp.Expr, high: sp.Expr, facts: Facts) -> Term:
    coefficient = rational = ratio = sp.S.One
    opaque: dict[sp.Expr, sp.Expr] = defaultdict(int)
    gammas = []
    for factor in sp.Mul.make_args(monomial):
        base, power = (factor, sp.S.One) if factor.is_Rational else factor.as_base_exp()
        if POSITION not in factor.free_symbols:
            coefficient *= factor
        elif _is_rational(factor, POSITION):
            rational *= factor
        elif isinstance(base, Gamma) and power.is_Integer and _has_whole_slope(base.args[0]):
            gammas.append((*split_offset(base.args[0]), int(power)))
        elif (parts := _exponent_parts(base, power, facts)) is not None:
            coefficient *= base ** parts[0]
            ratio *= base ** parts[1]
            opaque[base] += sum(part * POSITION**degree for degree, part in enumerate(parts[2:], 2))
        elif isinstance(base, Prefix):
            opaque[Prefix(base.args[0], normal(base.args[1]))] += power
        else:
            opaque[base] += power
    net: dict[sp.Expr, int] = defaultdict(int)
    for rest, _, power in gammas:
        net[rest] += power
    shape = Shape(
        normal(ratio),
        frozenset(item for item in net.items() if item[1]),
        sp.Mul(*(base**power for base, power in opaque.items())),
    )
    return Term(shape, coefficient, rational, tuple(gammas), low, high)


def _has_whole_slope(argument: sp.Expr) -> bool:
    parts = coefficients(argument, POSITION)
    return parts is not None and len(parts) == 2 and parts[1].is_Integer and abs(parts[1]) <= 4


def _exponent_parts(base: sp.Expr, power: sp.Expr, facts: Facts) -> list[sp.Expr] | None:
    """The exponent's coefficients, if the power may be split over them."""
    parts = None if POSITION in base.free_symbols else coefficients(power, POSITION)
    if parts is None or base == 0:
        return None
    if facts.signs(base) != POSITIVE:
        if not all(part.is_integer for part in parts):
            return None
        facts.require_nonzero(base)
    return [*parts, sp.S.Zero][: max(len(parts), 2)]


def denominator_factors(rational: sp.Expr) -> dict[sp.Expr, int]:
    found = factors(rational)[1]
    return {f: -times for f, times in found if times < 0 and POSITION in f.free_symbols}
