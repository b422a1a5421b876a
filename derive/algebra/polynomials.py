"""Rational functions over FLINT, in which whatever is not arithmetic counts as a variable."""

from collections.abc import Iterable
from functools import cmp_to_key, lru_cache
from math import comb
from typing import Any

import sympy as sp
from flint import fmpq, fmpq_mpoly_ctx

from derive.algebra.expressions import UNDEFINED
from derive.base.budget import spend

Polynomial = Any
Fraction = tuple[Polynomial, Polynomial]
Factors = tuple[sp.Rational, list[tuple[sp.Expr, int]]]

# FLINT cannot be interrupted, so no single operation may be large.
_MOST_TERM_PRODUCTS = 20_000_000
_MOST_TERMS_OF_POWER = 300_000
_MOST_BITS_OF_POWER = 2_000_000
_HIGHEST_DEGREE_FOR_GCD = 1_500
_MOST_TERMS_FOR_GCD = 50_000
_FEW_TERMS = 30
# FLINT handles so many terms for the price of one in SymPy.
FLINT_TERMS_A_TERM = 10
_IN_ORDER = cmp_to_key(sp.Basic.compare)


class Stuck(Exception):
    """This line of reasoning leads no further. That says nothing about what is true."""


class DividesByZero(Stuck):
    """The expression is undefined throughout the case in hand."""


def is_arithmetic(expr: sp.Expr) -> bool:
    return bool(expr.is_Add or expr.is_Mul or (expr.is_Pow and expr.exp.is_Integer))


def leaves(expr: sp.Expr) -> set[sp.Expr]:
    found, seen, pending = set(), set(), [expr]
    while pending:
        node = pending.pop()
        if node in seen or node.is_Rational:
            continue
        seen.add(node)
        if is_arithmetic(node):
            pending += node.args
        else:
            found.add(node)
    return found


class Field:
    """``first`` lists the variables that lead the lexicographic order."""

    def __init__(self, exprs: Iterable[sp.Expr], first: Iterable[sp.Expr] = ()) -> None:
        leading = list(first)
        others = {leaf for expr in exprs for leaf in leaves(expr)} - set(leading)
        self.variables = [*leading, *sorted(others, key=sp.default_sort_key)]
        if any(variable in UNDEFINED for variable in self.variables):
            raise DividesByZero
        self._ring = fmpq_mpoly_ctx.get(("x", max(len(self.variables), 1)), "lex")
        self._one = self._ring.constant(1)
        generators = zip(self.variables, self._ring.gens(), strict=False)
        self._known: dict[sp.Expr, Fraction] = {v: (g, self._one) for v, g in generators}

    def fraction(self, expr: sp.Expr) -> Fraction:
        if expr not in self._known:
            self._known[expr] = self._convert(expr)
        return self._known[expr]

    def _convert(self, expr: sp.Expr) -> Fraction:
        if expr.is_Rational:
            return self._ring.constant(fmpq(expr.p, expr.q)), self._one
        if expr.is_Pow:
            top, bottom = self.fraction(expr.base)
            if expr.exp < 0 and top.is_zero():
                raise DividesByZero
            top, bottom = (top, bottom) if expr.exp > 0 else (bottom, top)
            return _power(top, abs(int(expr.exp))), _power(bottom, abs(int(expr.exp)))
        top, bottom = self.fraction(expr.args[0])
        for other_top, other_bottom in map(self.fraction, expr.args[1:]):
            if expr.is_Mul:
                top, bottom = _times(top, other_top), _times(bottom, other_bottom)
            else:
                left, right = _cancelled(bottom, other_bottom)
                top, bottom = _times(top, right) + _times(other_top, left), _times(bottom, right)
        return _cancelled(top, bottom)

    def expression(self, polynomial: Polynomial) -> sp.Expr:
        spend(len(polynomial))
        if len(polynomial) > _FEW_TERMS and all(variable.is_Symbol for variable in self.variables):
            return self._long_expression(polynomial)
        return sp.Add(
            *(
                sp.Mul(
                    _rational(c), *(v ** int(e) for v, e in zip(self.variables, es, strict=False))
                )
                for es, c in polynomial.terms()
            )
        )

    def _long_expression(self, polynomial: Polynomial) -> sp.Expr:
        """Nothing can combine, so SymPy's constructors would only sort, and far more slowly."""
        terms = list(polynomial.terms())
        used = {(i, int(e)) for powers, _ in terms for i, e in enumerate(powers) if e}
        atoms: dict[Any, sp.Expr] = {(i, e): self.variables[i] ** e for i, e in used}
        atoms |= {c: _rational(c) for _, c in terms}
        kinds = list(
            map(type, sorted({type(x): x for x in atoms.values()}.values(), key=_IN_ORDER))
        )

        def order(key: Any) -> tuple[Any, ...]:
            atom = atoms[key]
            within_kind = (atom.p, atom.q) if atom.is_Rational else _IN_ORDER(atom)
            return kinds.index(type(atom)), within_kind

        rank = {key: i for i, key in enumerate(sorted(atoms, key=order))}
        products = sorted(
            (
                sorted(
                    [*[c] * (c != 1), *((i, int(e)) for i, e in enumerate(powers) if e)],
                    key=rank.__getitem__,
                )
                or [c]
                for powers, c in terms
            ),
            key=lambda keys: (len(keys), [rank[key] for key in keys]),
        )
        return sp.Add._from_args(
            [sp.Mul._from_args([atoms[key] for key in keys], True) for keys in products], True
        )

    def factors(self, expr: sp.Expr) -> Factors:
        constant, found = sp.S.One, []
        for polynomial, direction in zip(self.fraction(expr), (1, -1), strict=True):
            if not _is_modest(polynomial):
                raise Stuck
            content, pairs = polynomial.factor()
            constant *= _rational(content) ** direction
            found += [(self.expression(factor), direction * int(times)) for factor, times in pairs]
        return constant, found


def _rational(value: fmpq) -> sp.Rational:
    return sp.Rational(int(value.p), int(value.q))


def _is_modest(polynomial: Polynomial) -> bool:
    degree = polynomial.total_degree()
    return len(polynomial) <= _MOST_TERMS_FOR_GCD and degree <= _HIGHEST_DEGREE_FOR_GCD


def _cancelled(left: Polynomial, right: Polynomial) -> Fraction:
    if not (_is_modest(left) and _is_modest(right)):
        return left, right
    spend(1 + (len(left) + len(right)) // FLINT_TERMS_A_TERM)
    common = left.gcd(right)
    return left / common, right / common


def _times(left: Polynomial, right: Polynomial) -> Polynomial:
    if len(left) * len(right) > _MOST_TERM_PRODUCTS:
        raise Stuck
    return left * right


def _power(base: Polynomial, exponent: int) -> Polynomial:
    if exponent > 1 and not base.is_zero():
        bits = max(coefficient.height_bits() for coefficient in base.coeffs()) - 1
        if len(base) > 1 and exponent > _HIGHEST_DEGREE_FOR_GCD:
            raise Stuck
        terms = comb(len(base) + exponent - 1, len(base) - 1)
        if terms > _MOST_TERMS_OF_POWER or bits * exponent > _MOST_BITS_OF_POWER:
            raise Stuck
    return base**exponent


@lru_cache(maxsize=8192)
def factors(expr: sp.Expr) -> Factors:
    """A constant, and the irreducible factors with their multiplicities (negative below the line)."""
    return Field([expr]).factors(expr)


def numerator_and_denominator(expr: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """Coprime and multiplied out, with a monic denominator: equal functions give equal pairs."""
    field = Field([expr])
    top, bottom = field.fraction(expr)
    scale = bottom.leading_coefficient()
    return field.expression(top / scale), field.expression(bottom / scale)


@lru_cache(maxsize=8192)
def normal(expr: sp.Expr) -> sp.Expr:
    """A sum of terms over one denominator, the same for all equal rational functions."""
    if not is_arithmetic(expr):
        return expr
    top, bottom = numerator_and_denominator(expr)
    return sp.Add(*(term / bottom for term in sp.Add.make_args(top)))


def vanishing_conditions(expr: sp.Expr, variable: sp.Symbol) -> list[sp.Expr]:
    """Expressions free of ``variable`` that, if all zero, make ``expr`` zero for every value of it."""
    groups: dict[sp.Expr, sp.Expr] = {}
    for term in sp.Add.make_args(numerator_and_denominator(expr)[0]):
        constant, varying = term.as_independent(variable, as_Add=False)
        groups[varying] = groups.get(varying, 0) + constant
    return list(groups.values())


def coefficients(expr: sp.Expr, variable: sp.Expr) -> list[sp.Expr] | None:
    """From the constant term up; None unless ``expr`` is a polynomial in ``variable``."""
    top, bottom = numerator_and_denominator(expr)
    if bottom.has(variable):
        return None
    found: dict[int, sp.Expr] = {}
    for term in sp.Add.make_args(top):
        rest, power = term.as_independent(variable, as_Add=False)
        base, degree = power.as_base_exp() if power != 1 and term != 0 else (variable, sp.S.Zero)
        if base != variable or not degree.is_Integer:
            return None
        found[int(degree)] = found.get(int(degree), 0) + rest
    return [found.get(degree, sp.S.Zero) / bottom for degree in range(max(found) + 1)]
