"""Forms of an expression in the transforms of unspecified laws: to be read, and so that equal ones cancel."""

import sympy as sp
from sympy.core.function import AppliedUndef

from derive.algebra.expressions import rewrite, substitute
from derive.algebra.facts import Facts
from derive.algebra.implicit import Coefficient, Root
from derive.algebra.polynomials import factors, leaves, normal
from derive.algebra.ratios import Ratios
from derive.algebra.tidy import factored, tidying


def in_normal_form(expr: sp.Expr) -> sp.Expr:
    """With equal arguments of a transform written alike."""
    return rewrite(
        expr, lambda x: x.func(*map(normal, x.args)) if isinstance(x, AppliedUndef) else x
    )


@tidying
def with_transforms(expr: sp.Expr) -> sp.Expr:
    """Factored, with the arguments of the transforms as they are."""
    held = {x: sp.Dummy(str(x), positive=True) for x in expr.atoms(AppliedUndef)}
    found = substitute(factored(substitute(expr, held)), {x: call for call, x in held.items()})
    return without_minus(found)


def without_minus(product: sp.Expr) -> sp.Expr:
    """Turns one difference round, but if it can, none that starts with 1."""
    powers = [x.as_base_exp() for x in sp.Mul.make_args(product)]
    sums = [
        x
        for x, times in powers
        if x.is_Add and times.is_odd and any(y.could_extract_minus_sign() for y in x.args)
    ]
    if not (sums and product.as_coeff_Mul()[0].is_negative):
        return product
    chosen = min(sums, key=lambda x: (len(x.args) == 2 and 1 in x.args, -len(x.args)))
    return sp.Mul(-1, *((-x if x == chosen else x) ** times for x, times in powers))


def solved_for_a_transform(polynomial: sp.Expr, root: sp.Symbol) -> tuple[sp.Expr, sp.Expr] | None:
    """A transform in which the equation is linear, and its value by that equation."""
    transforms = (x for x in leaves(polynomial) if isinstance(x, AppliedUndef))
    for transform in sorted(transforms, key=lambda x: (not x.has(root), str(x))):
        ratios = Ratios([polynomial], first=[transform])
        if len(parts := ratios.in_powers(ratios.of(polynomial).top)) == 2:
            return transform, ratios.as_expr(-parts[0] / parts[1])
    return None


def with_plain_coefficients(expr: sp.Expr) -> sp.Expr:
    def plain(node: sp.Basic) -> sp.Basic:
        if not isinstance(node, Coefficient) or not node.args[0].has(AppliedUndef):
            return node
        return Coefficient(normal(in_normal_form(node.args[0])), *node.args[1:])

    return rewrite(expr, plain) if expr.has(Coefficient) else expr


def with_plain_roots(expr: sp.Expr) -> sp.Expr:
    """Each root's function without the factors that do not move it, and each coefficient's in one form."""

    def plain(node: sp.Basic) -> sp.Basic:
        if not isinstance(node, Root) or not node.args[0].has(AppliedUndef):
            return node
        moving = (x**times for x, times in factors(node.args[0])[1] if not x.is_positive)
        return Root(sp.Mul(*moving), *node.args[1:])

    return rewrite(in_normal_form(with_plain_coefficients(expr)), plain)


def by_roots(expr: sp.Expr, facts: Facts) -> sp.Expr:
    """Each root of an equation in a transform becomes a symbol, and that transform what the equation says."""
    expr = with_plain_roots(expr)
    for node in (x for x in expr.atoms(Root) if x.args[0].has(AppliedUndef)):
        root = sp.Dummy(real=True)
        equation = in_normal_form(substitute(node.args[0], {node.variable: root}))
        expr = in_normal_form(substitute(expr, {node: root}))
        if (solved := solved_for_a_transform(equation, root)) and _is_nonzero(
            sp.denom(solved[1]), root, node, facts
        ):
            expr = substitute(expr, dict([solved]))
    return expr


def _is_nonzero(divisor: sp.Expr, root: sp.Symbol, node: Root, facts: Facts) -> bool:
    low, high = node.operands[1:]
    return 0 not in facts.given([root > low, root < high]).signs(divisor)
