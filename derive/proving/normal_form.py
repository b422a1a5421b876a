"""Rewrites an expression without branches, factorials, products or sums, for the zero test."""

from collections import defaultdict
from contextlib import suppress

import sympy as sp

from derive.algebra.cases import BRANCHING, branch, over_range
from derive.algebra.expressions import RANGED, UNDEFINED, new_index, ranged, rebuilt, substitute
from derive.algebra.facts import Facts
from derive.algebra.gamma_integrals import LowerGamma, UpperGamma, lower_series
from derive.algebra.inequalities import as_row
from derive.algebra.polynomials import Stuck, factors, normal
from derive.algebra.products import as_gamma, as_prefix, closed_product
from derive.algebra.signs import NONNEGATIVE, NONPOSITIVE, POSITIVE
from derive.algebra.special import Gamma, Prefix, rising
from derive.proving.families import Family
from derive.proving.terms import Shape, Term, canonical_terms

_WRITTEN_OUT = 12


class NormalForm:
    """Equal to the expression wherever the facts hold and the expression is defined.

    Raises Split where that depends on a case distinction. Sums that do not close are left as
    combinations of the symbols in ``unknowns``.
    """

    def __init__(self, facts: Facts) -> None:
        self._facts = facts
        self._done: dict[sp.Basic, sp.Basic] = {}
        self._sums: dict[sp.Dummy, list[Term]] = {}
        self._nested_indices: dict[int, sp.Dummy] = defaultdict(new_index)
        self.unknowns: list[sp.Dummy] = []
        # Whether every series met so far passes the ratio test.
        self.converges = True

    def of(self, expr: sp.Expr) -> sp.Expr:
        flat = self._visit(expr, self._facts, frozenset())
        by_shape: dict[Shape, list[Term]] = defaultdict(list)
        for term in dict.fromkeys(term for terms in self._sums.values() for term in terms):
            by_shape[term.shape].append(term)
        families = {shape: Family(terms, self._facts) for shape, terms in by_shape.items()}
        totals: dict[Term, sp.Expr] = {}
        for shape, family in families.items():
            totals |= zip(by_shape[shape], family.values(), strict=True)
            self.unknowns += family.unknowns
        if any(total.has(*UNDEFINED) for total in totals.values()):
            raise Stuck
        values: dict[sp.Dummy, sp.Expr] = {}
        for placeholder, terms in self._sums.items():
            # A series may be taken apart only if each part converges.
            endless = [term for term in terms if term.high is sp.oo]
            if not all(families[term.shape].converges for term in endless):
                self.converges = False
                if len(endless) > 1:
                    raise Stuck
            values[placeholder] = substitute(sp.Add(*(totals[term] for term in terms)), values)
        return substitute(flat, values)

    def _visit(self, node: sp.Basic, facts: Facts, bound: frozenset[sp.Symbol]) -> sp.Basic:
        if bound and bound & node.free_symbols:
            return self._rewrite(node, facts, bound)
        if node not in self._done:
            self._done[node] = self._rewrite(node, self._facts, frozenset())
        return self._done[node]

    def _rewrite(self, node: sp.Basic, facts: Facts, bound: frozenset[sp.Symbol]) -> sp.Basic:
        def visit(part: sp.Basic) -> sp.Basic:
            return self._visit(part, facts, bound)

        if isinstance(node, BRANCHING):
            return branch(node, facts, visit)
        if isinstance(node, RANGED):
            return self._ranged(node, facts, bound)
        args = [visit(argument) for argument in node.args]
        if isinstance(node, sp.factorial):
            return _factorial(args[0], facts)
        if isinstance(node, sp.binomial):
            return _binomial(args[0], args[1], facts)
        if isinstance(node, UpperGamma | LowerGamma):
            return visit(_as_sum(node.func, args[0], args[1], facts))
        return rebuilt(node, args)

    def _ranged(self, node: sp.Expr, facts: Facts, bound: frozenset[sp.Symbol]) -> sp.Expr:
        index, low, high = node.limits[0]
        low, high = (self._visit(end, facts, bound) for end in (low, high))
        if not all(end is sp.oo or (end.is_integer and as_row(normal(end))) for end in (low, high)):
            raise Stuck
        combine = sp.Add if isinstance(node, sp.Sum) else sp.Mul
        length = sp.oo if high is sp.oo else normal(high - low + 1)
        if high is not sp.oo and not facts.decide(length, NONNEGATIVE):
            return combine()
        if length.is_Integer and length <= _WRITTEN_OUT:
            parts = (substitute(node.function, {index: low + step}) for step in range(length))
            return combine(*(self._visit(part, facts, bound) for part in parts))

        def inner(inside: Facts) -> sp.Expr:
            return self._visit(node.function, inside, bound | {index})

        pieces = over_range(index, low, high, facts, inner)
        if len(pieces) != 1 or pieces[0][:2] != (low, high):
            parts = (ranged(node.func, node.function, index, *piece[:2]) for piece in pieces)
            return combine(*(self._visit(part, facts, bound) for part in parts))
        term = pieces[0][2]
        if term.has(*UNDEFINED):
            raise Stuck
        if term == combine():
            return term
        # Over an empty range a term may be undefined, and then nothing can be taken out of it.
        may_be_undefined = high is not sp.oo and not _is_finite(term, index, facts)
        if may_be_undefined and not facts.decide(length, POSITIVE):
            return combine()
        if isinstance(node, sp.Product):
            return self._product(term, index, low, high, facts)
        if bound:
            return self._inner_sum(term, index, low, high, facts)
        placeholder = sp.Dummy()
        self._sums[placeholder] = canonical_terms(term, index, low, high, facts)
        return placeholder

    def _inner_sum(
        self, term: sp.Expr, index: sp.Symbol, low: sp.Expr, high: sp.Expr, facts: Facts
    ) -> sp.Expr:
        """A sum that depends on an outer index: in closed form if it has one, and else an atom."""
        constant, varying = term.as_independent(index, as_Add=False)
        total, inner = ranged(sp.Sum, varying, index, low, high), NormalForm(facts)
        with suppress(Stuck):
            closed = inner.of(total)
            if inner.converges and not closed.has(*inner.unknowns, *RANGED):
                return constant * closed
        self.converges &= high is not sp.oo
        return constant * self._left_alone(total)

    def _product(
        self, term: sp.Expr, index: sp.Symbol, low: sp.Expr, high: sp.Expr, facts: Facts
    ) -> sp.Expr:
        def leftover(factor: sp.Expr) -> sp.Expr:
            closed = as_gamma(factor, index, low, high, facts)
            if closed is None:
                closed = as_prefix(factor, index, low, high, facts)
            return self._left_alone(closed) if isinstance(closed, sp.Product) else closed

        if high is sp.oo:
            raise Stuck
        return closed_product(factors(term), index, low, high, leftover)

    def _left_alone(self, node: sp.Expr) -> sp.Expr:
        """Renames the index by its depth, so that equal sums or products are equal atoms."""
        index, low, high = node.limits[0]
        named = self._nested_indices[_depth(node)]
        return ranged(node.func, substitute(node.function, {index: named}), named, low, high)


def _depth(node: sp.Basic) -> int:
    return isinstance(node, RANGED) + max(map(_depth, node.args), default=0)


def _is_finite(expr: sp.Expr, index: sp.Symbol, facts: Facts) -> bool:
    """Whether the parts of ``expr`` that do not involve the index are surely defined."""
    if isinstance(expr, Gamma) and index not in expr.free_symbols:
        return facts.signs(expr.args[0]) == POSITIVE or facts.is_generic(expr.args[0])
    if expr.is_Pow and not (expr.exp.is_Integer and expr.exp > 0):
        if isinstance(expr.base, Gamma | Prefix):
            return True
        divisors = [expr.base]
        if index in expr.base.free_symbols:
            divisors = [f for f, _ in factors(expr.base)[1] if index not in f.free_symbols]
        if not all(map(facts.is_nonzero, divisors)):
            return False
    return not isinstance(expr, sp.log) and all(_is_finite(a, index, facts) for a in expr.args)


def _as_sum(kind: type, order: sp.Expr, x: sp.Expr, facts: Facts) -> sp.Expr:
    """An incomplete gamma function: a finite sum for a whole order, and otherwise a series."""
    if facts.signs(order) != POSITIVE:
        raise Stuck
    whole, k = sp.factorial(order - 1), new_index()
    if order.is_integer:
        upper = whole * sp.exp(-x) * ranged(sp.Sum, x**k / sp.factorial(k), k, 0, order - 1)
        return upper if kind is UpperGamma else whole - upper
    lower = x**order * lower_series(order, x)
    return lower if kind is LowerGamma else whole - lower


def _factorial(argument: sp.Expr, facts: Facts) -> sp.Expr:
    argument = normal(argument + 1)
    is_pole = argument.is_integer and facts.signs(argument) <= NONPOSITIVE
    return sp.zoo if is_pole else Gamma(argument)


def _binomial(top: sp.Expr, bottom: sp.Expr, facts: Facts) -> sp.Expr:
    if bottom.is_Integer and bottom <= _WRITTEN_OUT:
        return (
            rising(top - bottom + 1, int(bottom)) / sp.factorial(bottom)
            if bottom >= 0
            else sp.S.Zero
        )
    if not facts.is_generic(top) and not facts.decide(top + 1, POSITIVE):
        raise Stuck
    return _factorial(top, facts) / (_factorial(bottom, facts) * _factorial(top - bottom, facts))
