"""Decides that an expression without sums or branches is zero.

Gamma functions, prefix products and powers are reduced to as few independent atoms as their
functional equations allow. What is left is a rational function of those atoms, and if it is zero
then so is the expression, wherever it is defined.
"""

from collections import defaultdict
from collections.abc import Callable
from math import lcm

import sympy as sp

from derive.algebra.expressions import RANGED, rebuilt, substitute
from derive.algebra.facts import Facts
from derive.algebra.polynomials import (
    DividesByZero,
    Field,
    factors,
    is_arithmetic,
    leaves,
    normal,
)
from derive.algebra.signs import NEGATIVE, POSITIVE
from derive.algebra.special import (
    POSITION,
    Gamma,
    Prefix,
    at,
    cluster_bases,
    rising,
    split_offset,
)

_SMALL_PRIMES = 10_000


def is_zero(expr: sp.Expr, facts: Facts) -> bool:
    expr = with_common_offsets(expr)
    powers = _Powers(facts)
    expr = powers.finish(_replace_leaves(expr, powers.atomize))
    radicals = [radical for radical, _ in powers.relations]
    field = Field([expr, *(relation for _, relation in powers.relations)], first=radicals)
    top, bottom = field.fraction(expr)
    for _, relation in powers.relations * 2:
        modulus = field.fraction(relation)[0]
        top, bottom = top % modulus, bottom % modulus
    if bottom.is_zero():
        raise DividesByZero
    return top.is_zero()


def _replace_leaves(expr: sp.Expr, change: Callable[[sp.Expr], sp.Expr]) -> sp.Expr:
    return substitute(expr, {leaf: change(leaf) for leaf in leaves(expr)})


def with_common_offsets(expr: sp.Expr) -> sp.Expr:
    """Writes Gamma(x + 2) through Gamma(x) where both occur, and Prefix likewise."""
    families: dict[tuple[sp.Expr | None, sp.Expr], dict[sp.Expr, int]] = defaultdict(dict)
    for leaf in leaves(expr):
        if isinstance(leaf, Gamma | Prefix):
            rest, offset = split_offset(leaf.args[-1])
            families[leaf.args[0] if isinstance(leaf, Prefix) else None, rest][leaf] = offset
    changes = {}
    for (factor, rest), members in families.items():
        bases = cluster_bases(set(members.values()))
        for leaf, offset in members.items():
            start, steps = rest + bases[offset], offset - bases[offset]
            if factor is None:
                changes[leaf] = Gamma(start) * rising(start, steps)
            else:
                later = (at(factor, POSITION, start + step + 1) for step in range(steps))
                changes[leaf] = Prefix(factor, start) * sp.Mul(*later)
    return substitute(expr, changes)


class _Powers:
    """Splits each power over the factors of its base and the terms of its exponent."""

    def __init__(self, facts: Facts) -> None:
        self._facts = facts
        self._uses: dict[tuple[sp.Expr, sp.Expr], dict[sp.Rational, sp.Dummy]] = defaultdict(dict)
        self.relations: list[tuple[sp.Dummy, sp.Expr]] = []

    def atomize(self, leaf: sp.Expr) -> sp.Expr:
        if leaf.is_Pow or isinstance(leaf, sp.exp) or leaf == sp.E:
            base, exponent = leaf.as_base_exp()
            return self._power(base, normal(exponent))
        if isinstance(leaf, sp.log):
            found = self._positive_factors(leaf.args[0]) or [(normal(leaf.args[0]), sp.S.One)]
            return sp.Add(*(times * sp.log(factor) for factor, times in found))
        if isinstance(leaf, (Prefix, *RANGED)) or not isinstance(leaf, sp.Function):
            return leaf
        return rebuilt(leaf, [normal(argument) for argument in leaf.args])

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
        found = self._positive_factors(base)
        if found is None and all(term.is_integer for term in sp.Add.make_args(exponent)):
            constant, pairs = factors(base)
            found = [*_prime_factors(constant), *pairs] if constant else None
        if found is None and exponent.is_Rational:  # a radical, whose radicand cannot be negative
            outside = self._positive_part(base)
            found = [
                *(self._positive_factors(outside) or [(outside, sp.S.One)] * (outside != 1)),
                (normal(base / outside), sp.S.One),
            ]
        if found is None:
            return sp.Pow(normal(base), exponent, evaluate=False)
        result = sp.S.One
        for factor, times in found:
            for term in sp.Add.make_args(normal(exponent * times)):
                coefficient, monomial = term.as_coeff_Mul()
                logs = [part for part in sp.Mul.make_args(monomial) if isinstance(part, sp.log)]
                if factor == sp.E and len(logs) == 1 and logs[0].args[0].is_positive:
                    result *= self._power(logs[0].args[0], term / logs[0])
                elif monomial == 1 and coefficient.is_Integer and factor != sp.E:
                    result *= _replace_leaves(factor, self.atomize) ** coefficient
                else:
                    result *= self._uses[factor, monomial].setdefault(coefficient, sp.Dummy())
        return result

    def _positive_part(self, base: sp.Expr) -> sp.Expr:
        constant, pairs = factors(base)
        known = (x**times for x, times in pairs if self._facts.signs(x) == POSITIVE)
        return sp.Mul(abs(constant) or 1, *known)

    def _positive_factors(self, base: sp.Expr) -> list[tuple[sp.Expr, sp.Expr]] | None:
        constant, pairs = factors(base)
        found = []
        for factor, times in pairs:
            signs = self._facts.signs(factor)
            if signs not in (POSITIVE, NEGATIVE):
                return None
            if signs == NEGATIVE:
                factor, constant = normal(-factor), constant * sp.S.NegativeOne**times
            if not is_arithmetic(factor) and factor.as_base_exp()[1] != 1:
                inner, exponent = factor.as_base_exp()
                nested = self._positive_factors(inner)
                if nested is None:
                    return None
                found += [(part, power * exponent * times) for part, power in nested]
            else:
                found.append((factor, sp.Integer(times)))
        return [*_prime_factors(constant), *found] if constant > 0 else None

    def finish(self, expr: sp.Expr) -> sp.Expr:
        """Makes x^(n/2) and x^(n/3) powers of one atom, and notes the equations of radicals."""
        changes: dict[sp.Expr, sp.Expr] = {}
        for (factor, monomial), uses in list(self._uses.items()):
            atom, order = sp.Dummy(), lcm(*(coefficient.q for coefficient in uses))
            changes |= {use: atom ** (coefficient * order) for coefficient, use in uses.items()}
            if monomial == 1 and factor != sp.E:
                self.relations.append((atom, atom**order - factor))
            elif factor == -1:
                self.relations.append((atom, atom**2 - 1))
        return substitute(expr, changes)


def _prime_factors(number: sp.Rational) -> list[tuple[sp.Expr, sp.Expr]]:
    found = [(sp.S.NegativeOne, sp.S.One)] if number < 0 else []
    for part, direction in ((abs(number.p), 1), (number.q, -1)):
        primes = sp.factorint(part, limit=_SMALL_PRIMES) if part < 2**256 else {part: 1}
        found += [(sp.Integer(p), sp.Integer(direction * times)) for p, times in primes.items()]
    return found
