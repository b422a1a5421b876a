"""What is known about the parameters in one case of a proof, and the signs that follow."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import sympy as sp
from sympy.core.function import AppliedUndef

from derive.algebra import inequalities
from derive.algebra.inequalities import Row, as_row, feasible, opposite, shifted
from derive.algebra.polynomials import Stuck, factors, is_arithmetic, leaves, normal
from derive.algebra.signs import (
    NEGATIVE,
    NONNEGATIVE,
    NONZERO,
    POSITIVE,
    RELATION_SIGNS,
    ZERO,
    Signs,
    product_signs,
    signs_of,
)


class Split(Exception):
    """The answer depends on whether the sign of ``form`` is among ``signs``.

    ``tie`` holds the arguments of a min or max, for which both answers agree where the form is 0.
    """

    def __init__(self, form: sp.Expr, signs: Signs, tie: tuple[sp.Expr, ...] = ()) -> None:
        super().__init__(form)
        self.form, self.signs, self.tie = form, signs, tie


@dataclass(frozen=True)
class Facts:
    rows: frozenset[Row] = frozenset()
    known: frozenset[tuple[sp.Expr, Signs]] = frozenset()

    def assuming(self, form: sp.Expr, signs: Signs) -> "Facts":
        """A fact that cannot be stored is dropped, which only makes proofs harder."""
        form = normal(form)
        if (row := as_row(form)) is not None:
            low = [shifted(row, -min(signs))] if min(signs) >= 0 else []
            high = [shifted(opposite(row), max(signs))] if max(signs) <= 0 else []
            facts = replace(self, rows=self.rows.union(low, high))
            return facts if signs != NONZERO else facts.knowing(form, signs)
        constant, found = factors(form)
        open_factors = [pair for pair in found if self.signs(pair[0]) not in (POSITIVE, NEGATIVE)]
        if len(open_factors) != 1 or open_factors[0][1] != 1:
            return self.knowing(form, signs)
        factor = open_factors[0][0]
        others = [self.signs(other) for other, times in found if other != factor and times % 2]
        signs = product_signs([signs, self.signs(constant), *others])
        return self.assuming(factor, signs) if as_row(factor) else self.knowing(factor, signs)

    def knowing(self, form: sp.Expr, signs: Signs) -> "Facts":
        both = {(form, signs), (normal(-form), product_signs([signs, NEGATIVE]))}
        return replace(self, known=self.known | both)

    def given(self, conditions: Iterable[sp.Basic]) -> "Facts":
        facts = self
        for condition in (part for c in conditions for part in sp.And.make_args(c)):
            if condition.is_Relational:
                signs = RELATION_SIGNS[condition.rel_op]
                facts = facts.assuming(condition.lhs - condition.rhs, signs)
        return facts

    def within(self, index: sp.Symbol, low: sp.Expr, high: sp.Expr) -> "Facts":
        facts = self.assuming(index - low, NONNEGATIVE)
        return facts if high is sp.oo else facts.assuming(high - index, NONNEGATIVE)

    @property
    def possible(self) -> bool:
        return feasible(self.rows) and all(self.signs(form) for form, _ in self.known)

    def signs(self, expr: sp.Expr) -> Signs:
        """The signs that ``expr`` may have wherever it is defined."""
        return signs_of(self, expr)

    def decide(self, form: sp.Expr, signs: Signs, tie: tuple[sp.Expr, ...] = ()) -> bool:
        """Whether the sign of ``form`` is among ``signs``; raises Split if it may go either way."""
        possible = self.signs(form)
        if possible <= signs:
            return True
        if not possible & (signs - ZERO if tie else signs):
            return False
        raise Split(normal(form), signs, tie)

    def equality(self) -> tuple[sp.Symbol, sp.Expr] | None:
        """A symbol that the inequalities pin down, and its value."""
        for row in sorted(
            self.rows, key=lambda row: sp.default_sort_key(inequalities.as_form(row))
        ):
            form = inequalities.as_form(inequalities.tightened(row))
            for candidate in (form, *sorted(form.free_symbols, key=sp.default_sort_key)):
                lowest = 1 if candidate is not form and candidate.is_positive else 0
                if self.signs(candidate - lowest) == ZERO:
                    for symbol in sorted(candidate.free_symbols, key=_elimination_order):
                        if abs(slope := candidate.coeff(symbol)) == 1:
                            return symbol, sp.expand(symbol - (candidate - lowest) / slope)
        return None

    def is_generic(self, expr: sp.Expr) -> bool:
        """Whether a real parameter moves ``expr``, whatever the whole numbers are.

        Such an expression meets any one value only on a thin set, over which an identity
        between continuous functions extends.
        """
        for leaf in leaves(expr):
            real = leaf.is_Symbol and not leaf.is_Dummy and not leaf.is_integer
            if real or (isinstance(leaf, AppliedUndef) and len(expr.atoms(AppliedUndef)) == 1):
                variable = sp.Dummy(positive=True)
                slope = sp.diff(expr.xreplace({leaf: variable}), variable)
                if not slope.has(sp.Derivative, sp.Subs) and self._interior_sign(slope):
                    return True
        return False

    def _interior_sign(self, expr: sp.Expr) -> bool:
        edge = {
            s for s in expr.free_symbols if s.is_nonnegative and not (s.is_integer or s.is_Dummy)
        }
        inside = expr.xreplace({symbol: sp.Dummy(positive=True) for symbol in edge})
        return self.signs(inside) <= NONZERO

    def is_nonzero(self, expr: sp.Expr) -> bool:
        """Whether ``expr`` is finite and not zero, a thin set of real parameters aside."""
        try:
            self.require_nonzero(expr)
        except (Split, Stuck):
            return False
        return True

    def require_nonzero(self, expr: sp.Expr) -> None:
        constant, found = factors(expr)
        if constant == 0:
            raise Stuck
        for factor, _ in found:
            if self.signs(factor) <= NONZERO or self.is_generic(factor):
                continue
            if factor.is_Pow and not is_arithmetic(factor):
                self.require_nonzero(factor.base)
            elif as_row(factor) is None or not self.decide(factor, NONZERO):
                raise Stuck


def _elimination_order(symbol: sp.Symbol) -> tuple[bool, str]:
    return bool(symbol.is_positive), symbol.name
