"""Proves a claimed law at every time, by putting it into the forward equations."""

from contextlib import suppress

import sympy as sp

from derive.algebra.expressions import (
    RANGED,
    cases,
    indicator,
    ranged,
    rewrite,
    substitute,
    sum_over,
)
from derive.algebra.polynomials import Stuck, coefficients
from derive.algebra.signs import NONNEGATIVE
from derive.methods.states import P
from derive.methods.substitution import Substitution
from derive.proving.prover import prove_zero
from numeric.certain.term_ratio import bessel_series

# J(v) is t^v times the sum of (c t^2)^k/(k! (k + v)!): a Bessel function, freed of its square roots.
# U(r) is the sum of r^v J(v) from v = 0 on, which is entire in t.
_J, _U, _K = map(sp.Function, ("_J", "_U", "_K"))


class Forward:
    """A function that is analytic in t, starts rightly and meets the equations has the law's Taylor series.

    The law is analytic too, if the jumps are bounded and the rates at most linear; so the two are one. Bessel
    functions must share one argument, in proportion to t. See Anderson, Continuous-Time Markov Chains, chapter 2.
    """

    def __init__(self, equations: Substitution, time: sp.Symbol) -> None:
        self._equations, self._t, self._scale = equations, time, sp.S.Zero

    @property
    def _is_tame(self) -> bool:
        chain, size = self._equations.definition, sp.Dummy()
        steps = (
            sp.expand(move.to[chain.symbols.index(x)] - x)
            for move in chain.transitions
            for x in chain.unbounded
        )
        rates = (
            coefficients(substitute(move.rate, dict.fromkeys(chain.unbounded, size)), size)
            for cell in self._equations.cells.cells
            for move in cell.moves
        )
        return not any(x.has(*chain.symbols) for x in steps) and all(
            x is not None and len(x) <= 2 for x in rates
        )

    def _as_bessel(self, node: sp.Basic) -> sp.Basic:
        if (found := bessel_series(node)) is None:
            return node
        scale, order = found[0] / self._t**2, found[1]
        varying = (self._t, *self._equations.definition.symbols, sp.Dummy, *RANGED)
        if (
            not order.is_integer
            or order.has(self._t)
            or scale.has(*varying)
            or self._scale not in (0, scale)
        ):
            return node
        self._scale = scale
        return _J(order) / self._t**order

    def _as_finite(self, node: sp.Basic) -> sp.Basic:
        """A series of Bessel functions with geometric weights is U, less its first terms."""
        if not isinstance(node, sp.Sum) or node.limits[0][2] is not sp.oo:
            return node
        (index, low, _), facts = node.limits[0], self._equations.states.facts
        for bessel in node.function.atoms(_J):
            shift, weight = bessel.args[0] - index, node.function / bessel
            ratio = _gathered(substitute(weight, {index: index + 1}) / weight)
            if (
                not sp.Tuple(shift, ratio).has(index, self._t)
                and ratio.is_positive
                and facts.signs(low + shift) <= NONNEGATIVE
            ):
                first = sum_over(ratio**index * _J(index), index, 0, low + shift - 1)
                return substitute(weight, {index: -shift}) * (_U(ratio) - first)
        return node

    def _slope(self, expr: sp.Expr) -> sp.Expr:
        """The derivative in t. It raises Stuck unless ``expr`` is analytic wherever it has a value."""
        t = self._t
        if not expr.has(t, _J, _U):
            return sp.S.Zero
        if expr == t:
            return sp.S.One
        if expr.func == _J:
            return _J(expr.args[0] - 1) + self._scale * _J(expr.args[0] + 1)
        if expr.func == _U:
            return _J(-1) + expr.args[0] * expr + self._scale * (expr - _J(0)) / expr.args[0]
        if expr.is_Add:
            return sp.Add(*map(self._slope, expr.args))
        if expr.is_Mul:
            first, rest = expr.as_two_terms()
            return self._slope(first) * rest + first * self._slope(rest)
        if isinstance(expr, sp.exp):
            return expr * self._slope(expr.args[0])
        if expr.is_Pow and expr.exp.is_integer and not expr.exp.has(t, _J, _U):
            lower = cases([(sp.S.Zero, sp.Eq(expr.exp, 0)), (expr.base ** (expr.exp - 1), sp.true)])
            return expr.exp * lower * self._slope(expr.base)
        if isinstance(expr, sp.Piecewise) and not any(when.has(t, _J, _U) for _, when in expr.args):
            return cases([(self._slope(value), when) for value, when in expr.args])
        if isinstance(expr, sp.Sum) and not sp.Tuple(*expr.limits).has(t, _J, _U):
            index, low, high = expr.limits[0]
            if high is not sp.oo:
                return ranged(sp.Sum, self._slope(expr.function), index, low, high)
        raise Stuck

    def _reflected(self, order: sp.Expr) -> sp.Expr:
        return cases([(_K(order), order >= 0), (_K(-order) / self._scale**order, sp.true)])

    def proves(self, claim: sp.Expr) -> bool:
        """The claim must be known to have a value in every state, at every time from 0 on."""
        equations, t, order = self._equations, self._t, sp.Dummy(integer=True)
        chain, known = equations.definition, equations.states.assumptions
        law = rewrite(rewrite(rewrite(claim, self._as_bessel), _gathered), self._as_finite)
        with suppress(Stuck):
            out, into = (
                substitute(x, {P: sp.Lambda(chain.symbols, law)}) for x in equations.balance
            )
            gap = substitute(
                self._slope(law) + out - into, {_J: sp.Lambda(order, self._reflected(order))}
            )
            first = substitute(
                law,
                {_J: sp.Lambda(order, indicator(sp.Eq(order, 0))), _U: sp.Lambda(order, 1), t: 0},
            )
            first = rewrite(first, _at_zero)
            start = indicator(sp.And(*(sp.Eq(v.symbol, v.start) for v in chain.variables)))
            return (
                self._is_tame
                and not first.has(sp.nan, sp.zoo)
                and prove_zero(first - start, known)
                and prove_zero(substitute(gap, {t: sp.Dummy(positive=True)}), known)
            )
        return False


def _at_zero(node: sp.Basic) -> sp.Basic:
    is_power_of_zero = node.is_Pow and node.base == 0 and node.exp.is_nonnegative
    return indicator(sp.Eq(node.exp, 0)) if is_power_of_zero else node


def _gathered(node: sp.Basic) -> sp.Basic:
    """With the powers of each symbol in a product as one."""
    if not node.is_Mul and not node.is_Pow:
        return node
    joined = sp.powsimp(
        sp.expand_power_base(node, deep=False) if node.is_Pow else node, combine="exp"
    )
    return sp.Mul(
        *(x.base ** sp.expand(x.exp) if x.is_Pow else x for x in sp.Mul.make_args(joined))
    )
