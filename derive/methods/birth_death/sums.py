"""Sums a function of the state against the weights: closed where possible, else a tidy sum."""

from collections.abc import Callable

import sympy as sp

from derive.algebra.cases import settled
from derive.algebra.expressions import RANGED, cases, rewrite, substitute, sum_over
from derive.algebra.facts import Facts, Split
from derive.algebra.polynomials import Stuck, coefficients
from derive.algebra.signs import NONNEGATIVE, NONZERO, ZERO
from derive.algebra.special import Prefix
from derive.algebra.telescoping import polynomial_sum, reduced, value
from derive.algebra.tidy import factored, merged_powers, with_factorials
from derive.methods.birth_death.weights import Piece
from derive.methods.states import k, pieces
from derive.proving.normal_form import NormalForm

_WRITTEN_OUT = 7

Namer = Callable[[sp.Expr], sp.Expr]


def geometric_sum(polynomial: list[sp.Expr], ratio: sp.Expr, last: sp.Expr) -> sp.Expr:
    """The sum of polynomial(s) * ratio^s for s from 0 to ``last``, if the ratio is not 1."""
    r = sp.Symbol("r", positive=True)
    certificate, _ = reduced(polynomial, [r], [sp.S.One], Facts())
    end = sp.S.Zero if last is sp.oo else value(certificate, last + 1) * r ** (last + 1)
    return substitute(factored(end - value(certificate, sp.S.Zero)), {r: ratio})


class Summer:
    """``name`` gives a geometric ratio a short name; ``expand`` writes an expression in parameters."""

    def __init__(self, weights: list[Piece], facts: Facts, name: Namer, expand: Namer) -> None:
        self._weights, self._facts, self._name, self._expand = weights, facts, name, expand

    def total(self, function: sp.Expr) -> sp.Expr:
        """The sum of function(k) * weight(k) over all states."""
        return sp.Add(*(total for _, total in self.stretches(function)))

    def stretches(self, function: sp.Expr) -> list[tuple[sp.Expr, sp.Expr]]:
        """That sum in parts, each as it is defined and as far as it closes."""
        return [
            (
                substitute(form, {k: low}) * piece.at(low)
                if low == high
                else sum_over(form * piece.weight, k, low, high),
                self._stretch(form, piece, low, high),
            )
            for piece in self._weights
            if piece.weight != 0
            for low, high, form in self._forms(function, piece)
            if form != 0
        ]

    def _forms(self, function: sp.Expr, piece: Piece) -> list[tuple[sp.Expr, sp.Expr, sp.Expr]]:
        if piece.low == piece.high:
            return [
                (piece.low, piece.low, settled(substitute(function, {k: piece.low}), self._facts))
            ]
        return pieces(function, piece.low, piece.high, self._facts)

    def _stretch(self, form: sp.Expr, piece: Piece, low: sp.Expr, high: sp.Expr) -> sp.Expr:
        if (count := high - low + 1).is_Integer and count <= _WRITTEN_OUT:
            states = (low + step for step in range(count))
            return sp.Add(*(factored(substitute(form, {k: x})) * piece.at(x) for x in states))
        polynomial = coefficients(substitute(form, {k: k + low}), k)
        if polynomial is not None and k not in piece.ratio.free_symbols:
            return merged_powers(
                piece.at(low) * self._geometric(polynomial, piece.ratio, high - low)
            )
        if substitute(form, {k: low}) == 0 and (
            high is sp.oo or self._facts.signs(high - low) <= NONNEGATIVE
        ):
            low += 1
        elif (
            high is not sp.oo
            and self._facts.signs(high - low) <= NONNEGATIVE
            and substitute(form, {k: high}) == 0
        ):
            high -= 1
        constant, term = (factored(form) * piece.weight).as_independent(k, as_Add=False)
        closed = self._closed(sum_over(term, k, low, high))
        if closed is not None:
            return factored(constant * closed)
        return sum_over(constant * term, k, low, high)

    def _geometric(self, polynomial: list[sp.Expr], ratio: sp.Expr, last: sp.Expr) -> sp.Expr:
        signs = self._facts.signs(self._expand(ratio) - 1)
        if last is sp.oo:
            plain = ratio.as_coeff_Mul()[1].is_Atom
            total = geometric_sum(polynomial, ratio if plain else self._name(ratio), last)
            return factored(total)
        at_one = factored(polynomial_sum(polynomial, sp.S.Zero, last))
        if signs == ZERO:
            return at_one
        named = ratio if ratio.is_Atom else self._name(ratio)
        general = geometric_sum(polynomial, named, last)
        return (
            general if signs <= NONZERO else cases([(general, sp.Ne(named, 1)), (at_one, sp.true)])
        )

    def _closed(self, total: sp.Expr) -> sp.Expr | None:
        """Binomial, exponential and telescoping sums, if no denominator of theirs can vanish."""
        form = NormalForm(self._facts)
        try:
            closed = form.of(total)
        except (Split, Stuck):
            return None
        closed = factored(with_factorials(closed))
        if closed.free_symbols & set(form.unknowns) or closed.has(Prefix, *RANGED):
            return None
        divisors = (p.base for p in closed.atoms(sp.Pow) if not p.exp.is_nonnegative)
        safe = all(self._facts.signs(self._expand(divisor)) <= NONZERO for divisor in divisors)
        return closed if safe and not closed.has(sp.factorial) else None


def by_cases(expr: sp.Expr, tidy: Callable[[sp.Expr], sp.Expr]) -> sp.Expr:
    """Brings the one distinction between r != 1 and r = 1 to the top, and tidies each side."""
    conditions = {node.args[0][1] for node in expr.atoms(sp.Piecewise)}
    if len(conditions) != 1 or not isinstance(condition := conditions.pop(), sp.Ne):
        return tidy(expr)

    def side(position: int) -> sp.Expr:
        return rewrite(expr, lambda node: node.args[position][0] if node.is_Piecewise else node)

    return cases(
        [(tidy(side(0)), condition), (tidy(substitute(side(-1), {condition.lhs: 1})), sp.true)]
    )
