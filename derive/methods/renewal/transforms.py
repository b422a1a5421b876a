"""Laplace transforms of what is written in the service law and in H, whatever that law is."""

from collections.abc import Iterator

import sympy as sp
from sympy.core.function import AppliedUndef

from derive.algebra.cases import settled
from derive.algebra.exponentials import terms_of
from derive.algebra.expressions import BOUND, UNDEFINED, integral_over, rewrite, substitute
from derive.algebra.facts import Facts
from derive.algebra.implicit import Root
from derive.algebra.integrals import elementary
from derive.algebra.polynomials import Stuck, factors, normal, numerator_and_denominator
from derive.domains.parameters import positive, sequence
from derive.methods.renewal.names import (
    E_S,
    E_S2,
    G,
    G_e,
    G_star,
    dG_star,
    lam,
    overshoot,
    renewal,
    renewal_density,
    s,
    u,
    waiting_tail,
)

DECAY_RATE = positive("_delta")


def kernel(rate: sp.Expr, at: sp.Expr) -> sp.Expr:
    """The reciprocal of the transform of H. The first step of every derivation checks it."""
    return at - rate + rate * G_star(at)


def separated(expr: sp.Expr, variable: sp.Symbol) -> Iterator[tuple[sp.Expr, list[sp.Expr]]]:
    """Each term's constant, and its factors that vary."""
    top, bottom = numerator_and_denominator(expr)
    for term in sp.Add.make_args(top):
        parts = sp.Mul.make_args(term / bottom)
        varying = [part for part in parts if variable in part.free_symbols]
        yield sp.Mul(*(part for part in parts if part not in varying)), varying


def derivative(expr: sp.Expr) -> sp.Expr:
    """With respect to s."""
    slope = sp.diff(expr, s).xreplace({sp.Derivative(G_star(s), s): dG_star(s)})
    if slope.has(sp.Derivative):
        raise Stuck
    return slope


def laplace(expr: sp.Expr, variable: sp.Symbol) -> sp.Expr:
    """The transform, at s. Raises Stuck if there is no rule for it."""
    total = sp.S.Zero
    for constant, varying in separated(expr, variable):
        special = [part for part in varying if isinstance(part, AppliedUndef | sp.Integral)]
        if len(special) > 1:
            raise Stuck
        weights = terms_of(sp.Mul(*(part for part in varying if part not in special)), variable)
        for coefficient, power, rate in weights:
            transform = _basic(special[0], variable) if special else 1 / s
            for _ in range(power):
                transform = -derivative(transform)
            total += constant * coefficient * substitute(transform, {s: s + rate})
    return total


def _basic(part: sp.Expr, variable: sp.Symbol) -> sp.Expr:
    if isinstance(part, sp.Integral):
        return _convolution(part, variable)
    *others, argument = part.args
    shift = sp.expand(argument - variable)
    if variable in sp.Tuple(shift, *others).free_symbols or part.func not in (
        G,
        G_e,
        renewal,
        renewal_density,
    ):
        raise Stuck
    if shift != 0:  # nothing is known of this transform, but it may cancel
        return sequence(f"_shifted_{part.name}")(*others, shift, s)
    if part.func in (G, G_e):
        return G_star(s) / s if part.func == G else (1 - G_star(s)) / (E_S * s**2)
    return 1 / kernel(others[0], s) if part.func == renewal else s / kernel(others[0], s) - 1


def _convolution(integral: sp.Integral, variable: sp.Symbol) -> sp.Expr:
    inner, low, high = integral.limits[0]
    if (low, high) != (0, variable):
        raise Stuck
    total, rest = sp.S.Zero, sp.Dummy(real=True)
    for constant, varying in separated(integral.function, inner):
        near = sp.Mul(*(part for part in varying if variable not in part.free_symbols))
        far = rewrite(
            substitute(constant * sp.Mul(*varying) / near, {variable: inner + rest}),
            _expanded_arguments,
        )
        if inner in far.free_symbols:
            raise Stuck
        total += laplace(near, inner) * laplace(far, rest)
    return total


def _expanded_arguments(node: sp.Basic) -> sp.Basic:
    return node.func(*map(normal, node.args)) if isinstance(node, AppliedUndef | sp.exp) else node


def at_zero(transform: sp.Expr) -> sp.Expr:
    """The limit as s falls to 0, by the Taylor series of the service time's transform."""
    unknown = sp.Dummy()
    series = 1 - E_S * s + E_S2 * s**2 / 2 + unknown * s**3
    expanded = transform.xreplace({G_star(s): series, dG_star(s): sp.diff(series, s)})
    limit = substitute(normal(expanded), {s: 0})
    if limit.has(unknown, *UNDEFINED):
        raise Stuck
    return limit


def _integrated(integrand: sp.Expr, variable: sp.Symbol, low: sp.Expr, high: sp.Expr) -> sp.Expr:
    if not any(variable in call.free_symbols for call in integrand.atoms(AppliedUndef)):
        return elementary(integrand, variable, low, high)
    if high is sp.oo:
        return at_zero(laplace(substitute(integrand, {variable: variable + low}), variable))
    total = sp.S.Zero
    for constant, varying in separated(integrand, variable):
        part = sp.Mul(*varying)
        if part == 1:
            part = high - low
        elif isinstance(part, sp.Integral) and variable not in part.limits[0].free_symbols:
            part = integral_over(_integrated(part.function, variable, low, high), *part.limits[0])
        elif (primitive := _primitive(part, variable)) is not None:
            part = substitute(primitive, {variable: high}) - substitute(primitive, {variable: low})
        else:
            part = integral_over(part, variable, low, high)
        total += constant * part
    return total


def _primitive(part: sp.Expr, variable: sp.Symbol) -> sp.Expr | None:
    if part.func not in (G, renewal_density) or variable in sp.Tuple(*part.args[:-1]).free_symbols:
        return None
    argument = part.args[-1]
    if not (slope := sp.diff(argument, variable)).is_Rational:
        return None
    return (argument - E_S * G_e(argument) if part.func == G else renewal(*part.args)) / slope


def mass_above(rate: sp.Expr, level: sp.Expr, beyond: sp.Expr) -> sp.Expr:
    """What ``overshoot`` stands for."""
    left = rate * E_S * (1 - G_e(level + beyond - u))
    return substitute(left, {u: 0}) + integral_over(left * renewal_density(rate, u), u, 0, level)


def spelt_out(node: sp.Basic) -> sp.Basic:
    if isinstance(node, sp.Piecewise) and len(node.args) == 1:
        return node.args[0][0]  # it only says where the expression is defined
    if node.func == waiting_tail:
        return 1 - (1 - node.args[0] * E_S) * renewal(*node.args)
    return mass_above(*node.args) if node.func == overshoot else node


def _worked_out(node: sp.Basic) -> sp.Basic:
    if isinstance(node, sp.Integral):
        return _integrated(node.function, *node.limits[0])
    if isinstance(node, Root) and node.args[1:] == (0, sp.oo):
        constant, found = factors(node.args[0] / kernel(lam, -BOUND))
        if constant != 0 and all(x == BOUND or (x.is_Symbol and x.is_positive) for x, _ in found):
            return DECAY_RATE
    return node


def _known_value(node: sp.Basic) -> sp.Basic:
    node = _expanded_arguments(node) if isinstance(node, AppliedUndef) else node
    if node.func in (renewal, renewal_density, G_e, G_star) and node.args[-1] == 0:
        start = node.args[0] * (1 - G(0))
        return {renewal: sp.S.One, renewal_density: start, G_e: sp.S.Zero, G_star: sp.S.One}[
            node.func
        ]
    return 1 + DECAY_RATE / lam if node == G_star(-DECAY_RATE) else node


def without_integrals(expr: sp.Expr) -> sp.Expr:
    """Those that can be done are done. That one to infinity converges is shown apart."""
    return rewrite(rewrite(rewrite(expr, spelt_out), _worked_out), _known_value)


def reduced(expr: sp.Expr, facts: Facts) -> sp.Expr:
    """If the result vanishes, so does ``expr``: a right-continuous function is fixed by its transform."""
    expr = without_integrals(settled(rewrite(expr, spelt_out), facts))
    ends = {integral.limits[0][2] for integral in expr.atoms(sp.Integral)}
    if not ends:
        return expr
    if len(ends) > 1 or not (end := ends.pop()).is_Symbol or end.is_Dummy or not end.is_nonnegative:
        raise Stuck
    if s in expr.free_symbols or end in (lam, E_S, E_S2):
        raise Stuck
    return rewrite(laplace(numerator_and_denominator(expr)[0], end), _known_value)
