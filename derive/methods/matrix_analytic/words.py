"""Algebra with matrices as symbols that do not commute: enough to differentiate and to check."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import comb

import sympy as sp

from derive.domains.parameters import Parameter, measure
from derive.formulas.checks import Identity

Word = tuple[sp.Expr, ...]
Polynomial = dict[Word, sp.Expr]


def matrix(name: str) -> sp.Symbol:
    return sp.Symbol(name, commutative=False)


def derivatives(name: str) -> tuple[sp.Symbol, ...]:
    """A matrix function at 1, and its first two derivatives there."""
    return matrix(name), matrix(f"{name}_d1"), matrix(f"{name}_d2")


EYE, e, pi = map(matrix, ("I", "e", "pi"))


def times(*factors: sp.Expr) -> sp.Expr:
    return sp.Mul(*([factor for factor in factors if factor != EYE] or [EYE]))


def leibniz(left: Sequence[sp.Expr], right: Sequence[sp.Expr]) -> tuple[sp.Expr, ...]:
    """The derivatives of a product, from those of its factors."""
    return tuple(
        sp.Add(*(times(comb(order, i), left[order - i], right[i]) for i in range(order + 1)))
        for order in range(3)
    )


@dataclass(frozen=True)
class Chain:
    """What is known of a stochastic matrix with the stationary vector pi.

    ``gap`` is I less the matrix, or its negative; pi times ``slope`` times e is ``mean``.
    """

    matrix: sp.Symbol
    gap: sp.Expr
    slope: sp.Symbol
    mean: sp.Expr

    @property
    def fundamental(self) -> sp.Expr:
        return (self.gap + e * pi) ** -1

    @property
    def _rules(self) -> Mapping[Word, sp.Expr]:
        inverse, sign = self.fundamental, self.gap.coeff(EYE)
        return {
            (EYE,): sp.S.One,
            (pi, e): sp.S.One,
            (pi, self.slope, e): self.mean,
            **{(pi, x): pi for x in (self.matrix, inverse)},
            **{(x, e): e for x in (self.matrix, inverse)},
            (self.matrix, inverse): inverse - sign * (1 - e * pi),
        }

    def reduced(self, expr: sp.Expr) -> Polynomial:
        rules, pending, found = self._rules, list(_expanded(expr).items()), defaultdict(int)  # type: ignore[var-annotated]
        while pending:
            word, weight = pending.pop()
            places = (
                (i, rule)
                for i in range(len(word))
                for rule in rules
                if word[i : i + len(rule)] == rule
            )
            if (match := next(places, None)) is None:
                found[word] += weight
                continue
            start, rule = match
            for middle, factor in _expanded(rules[rule]).items():
                pending.append((word[:start] + middle + word[start + len(rule) :], weight * factor))
        return found

    def scalar(self, expr: sp.Expr) -> sp.Expr:
        """The value of an expression that the rules turn into a number."""
        found = {word: weight for word, weight in self.reduced(expr).items() if weight != 0}
        assert found.keys() == {()}
        return found[()]

    def identity(self, left: sp.Expr, right: sp.Expr) -> Identity:
        """Each product that the rules leave is taken as a free variable."""
        sides = [self.reduced(side) for side in (left, right)]
        names = {
            word: measure(f"_word{i}")
            for i, word in enumerate(dict.fromkeys([*sides[0], *sides[1]]))
        }
        first, second = (
            sp.Add(*(weight * names[word] for word, weight in side.items())) for side in sides
        )
        variables = sorted((first.free_symbols | second.free_symbols), key=sp.default_sort_key)
        return Identity(first, second, variables=tuple(map(Parameter, variables)))


def _expanded(expr: sp.Expr) -> Polynomial:
    if expr.is_commutative:
        return {(): expr}
    found: Polynomial = defaultdict(int)
    if expr.is_Add:
        for word, weight in (item for term in expr.args for item in _expanded(term).items()):
            found[word] += weight
        return found
    if not expr.is_Mul:
        return {(expr,): sp.S.One}
    first, rest = _expanded(expr.args[0]), _expanded(sp.Mul(*expr.args[1:]))
    for left, a in first.items():
        for right, b in rest.items():
            found[left + right] += a * b
    return found
