"""The signs that an expression may have, from what is known of its parts."""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import chain, product
from typing import TYPE_CHECKING

import sympy as sp
from sympy.core.function import AppliedUndef

from derive.algebra.expressions import BINDING, Binder, substitute
from derive.algebra.inequalities import as_form, as_row, feasible, opposite, shifted
from derive.algebra.polynomials import Stuck, coefficients, factors, is_arithmetic, leaves, normal

if TYPE_CHECKING:
    from derive.algebra.facts import Facts

Signs = frozenset[int]

ANY, POSITIVE, NEGATIVE, ZERO = (frozenset(s) for s in ({-1, 0, 1}, {1}, {-1}, {0}))
NONNEGATIVE, NONPOSITIVE, NONZERO = POSITIVE | ZERO, NEGATIVE | ZERO, POSITIVE | NEGATIVE
RELATION_SIGNS = {
    ">": POSITIVE,
    ">=": NONNEGATIVE,
    "<": NEGATIVE,
    "<=": NONPOSITIVE,
    "==": ZERO,
    "!=": NONZERO,
}
_MOST_TERMS_SHIFTED = 24
_LEAF = sp.Dummy()


def product_signs(sign_sets: Iterable[Signs]) -> Signs:
    result = POSITIVE
    for signs in sign_sets:
        result = frozenset(left * right for left in result for right in signs)
    return result


def _sum(sign_sets: list[Signs]) -> Signs:
    for side, strict in ((NONNEGATIVE, POSITIVE), (NONPOSITIVE, NEGATIVE)):
        if all(signs <= side for signs in sign_sets):
            return strict if strict in sign_sets else frozenset().union(*sign_sets)
    return ANY


@lru_cache(maxsize=65536)
def signs_of(facts: "Facts", expr: sp.Expr) -> Signs:
    if expr.is_Rational:
        return frozenset({int(sp.sign(expr))})
    try:
        flat = normal(expr)
        signs = _computed_signs(facts, flat)
    except Stuck:
        return ANY
    signs = signs.intersection(*(known for form, known in facts.known if form == flat))
    if len(signs) > 1 and flat != expr and as_row(flat) is None:
        # Multiplying out may hide what the expression shows as it is written.
        if expr.is_Pow:
            return signs & _power_signs(facts.signs(expr.base), int(expr.exp))
        parts = [facts.signs(part) for part in expr.args]
        return signs & (_sum(parts) if expr.is_Add else product_signs(parts))
    return signs


def _computed_signs(facts: "Facts", expr: sp.Expr) -> Signs:
    if (row := as_row(expr)) is not None:
        tests = {1: [shifted(row, -1)], 0: [row, opposite(row)], -1: [shifted(opposite(row), -1)]}
        return frozenset(s for s, rows in tests.items() if feasible(facts.rows.union(rows)))
    if not is_arithmetic(expr):
        return _leaf_signs(facts, expr)
    constant, found = factors(expr)
    if found == [(expr, 1)]:
        return _polynomial_signs(facts, expr)
    powers = [_power_signs(facts.signs(factor), times) for factor, times in found]
    return product_signs([facts.signs(constant), *powers])


def _power_signs(signs: Signs, exponent: int) -> Signs:
    signs = signs - ZERO if exponent < 0 and signs != ZERO else signs
    return frozenset(sign ** abs(exponent) for sign in signs)


def _polynomial_signs(facts: "Facts", expr: sp.Expr) -> Signs:
    """Groups the terms by their real factors, so that c + (n - c)*beta is seen to be positive."""
    groups: dict[sp.Expr, sp.Expr] = {}
    for term in sp.Add.make_args(expr):
        whole = [
            f
            for f in sp.Mul.make_args(term)
            if f.is_Rational or (f.is_integer and f.as_base_exp()[0].is_Symbol)
        ]
        key = term / sp.Mul(*whole)
        groups[key] = groups.get(key, 0) + sp.Mul(*whole)
    if len(groups) > 1:
        signs = _sum([product_signs([facts.signs(k), facts.signs(v)]) for k, v in groups.items()])
    else:
        signs = _sum([facts.signs(term) for term in expr.args]) if expr.is_Add else ANY
    if signs == ANY and expr.is_number:
        return POSITIVE if expr.is_positive else NEGATIVE if expr.is_negative else ANY
    if len(signs) > 1:
        signs &= _by_monotony(facts, expr)
    return signs & _by_slack(facts, expr) if len(signs) > 1 else signs


def _by_monotony(facts: "Facts", expr: sp.Expr) -> Signs:
    """Compares a power with 1 by its base and exponent, and a square root by squaring."""
    for leaf in sorted(leaves(expr), key=sp.default_sort_key):
        base, exponent = leaf.as_base_exp()
        parts = coefficients(_hidden(expr, leaf), _LEAF) if exponent != 1 else None
        if (
            parts is None
            or len(parts) != 2
            or (slope := facts.signs(parts[1])) not in (POSITIVE, NEGATIVE)
        ):
            continue
        level = normal(-parts[0] / parts[1])
        if level == 1 and facts.signs(base) == POSITIVE:
            return product_signs([slope, facts.signs(base - 1), facts.signs(exponent)])
        if exponent == sp.S.Half and facts.signs(level) <= NONNEGATIVE:
            return product_signs([slope, facts.signs(base - level**2)])
    return ANY


def _hidden(expr: sp.Expr, leaf: sp.Expr) -> sp.Expr:
    if expr == leaf:
        return _LEAF
    return expr.func(*(_hidden(part, leaf) for part in expr.args)) if is_arithmetic(expr) else expr


def _by_slack(facts: "Facts", expr: sp.Expr) -> Signs:
    """Given lam < mu, writes mu as lam plus something positive; and likewise n as c plus a whole number."""
    variables = leaves(expr)
    roots = {leaf for leaf in variables if isinstance(leaf, Binder) and leaf.name == "root"}
    if len(roots) == 1:
        (root,), free = roots, sp.Dummy(real=True)
        inside = facts.assuming(free - root.args[1], POSITIVE)
        inside = inside if root.args[2] is sp.oo else inside.assuming(root.args[2] - free, POSITIVE)
        return inside.signs(_hidden(expr, root).xreplace({_LEAF: free}))
    if len(expr.args) > _MOST_TERMS_SHIFTED or not all(leaf.is_Symbol for leaf in variables):
        return ANY
    bounds = [
        (form, signs)
        for form, signs in facts.known
        if signs <= NONNEGATIVE and not form.has(*BINDING)
    ]
    bounds += [(as_form(row), NONNEGATIVE) for row in facts.rows]
    bounds += [(x - 1, NONNEGATIVE) for x in variables if x.is_integer and x.is_positive]
    ordered = sorted(bounds, key=lambda bound: sp.default_sort_key(bound[0]))
    once = list(_with_slack(expr, ordered))
    twice = (
        (again for moved in once for again in _with_slack(moved, ordered))
        if len(expr.args) < 4
        else ()
    )
    found = (
        _sum([_declared_signs(term) for term in sp.Add.make_args(x)]) for x in chain(once, twice)
    )
    return next((signs for signs in found if signs != ANY), ANY)


def _with_slack(expr: sp.Expr, bounds: list[tuple[sp.Expr, Signs]]) -> Iterator[sp.Expr]:
    for form, signs in bounds:
        for symbol in sorted(form.free_symbols & expr.free_symbols, key=sp.default_sort_key):
            parts = coefficients(form, symbol)
            if (
                parts is not None
                and len(parts) == 2
                and (parts[1].is_positive or parts[1].is_negative)
            ):
                slack = _slack(form, signs == POSITIVE)
                yield normal(expr.xreplace({symbol: (slack - parts[0]) / parts[1]}))


@lru_cache(maxsize=1024)
def _slack(form: sp.Expr, is_strict: bool) -> sp.Dummy:
    """A name for the value of a form that is not negative."""
    return sp.Dummy(positive=True) if is_strict else sp.Dummy(nonnegative=True)


def _declared_signs(expr: sp.Expr) -> Signs:
    tests = (expr.is_positive, expr.is_negative, expr.is_nonnegative, expr.is_nonpositive, True)
    return next(
        s
        for s, passed in zip(
            (POSITIVE, NEGATIVE, NONNEGATIVE, NONPOSITIVE, ANY), tests, strict=True
        )
        if passed
    )


def _leaf_signs(facts: "Facts", expr: sp.Expr) -> Signs:
    if isinstance(expr, sp.exp) or expr in (sp.E, sp.pi):
        return POSITIVE
    if expr.is_Symbol or isinstance(expr, AppliedUndef):
        return POSITIVE if expr.is_positive else NONNEGATIVE if expr.is_nonnegative else ANY
    if expr.is_Pow:
        base = facts.signs(expr.base)
        if base == POSITIVE or (base <= NONZERO and expr.exp.is_Rational):
            return POSITIVE
        return NONNEGATIVE if base <= NONNEGATIVE or expr.exp.is_Rational else ANY - (ZERO - base)
    if isinstance(expr, sp.log):
        return facts.signs(expr.args[0] - 1)
    if isinstance(expr, sp.Piecewise | sp.Min | sp.Max | sp.Abs):
        return _branch_signs(facts, expr)
    if isinstance(expr, BINDING):
        return _range_signs(facts, expr)
    if isinstance(expr, Binder) and expr.name == "root":
        above, below = (ANY if end is sp.oo else facts.signs(end) for end in expr.operands[1:])
        return POSITIVE if above <= NONNEGATIVE else NEGATIVE if below <= NONPOSITIVE else ANY
    if isinstance(expr, sp.floor):
        inner = facts.signs(expr.args[0])
        return (
            POSITIVE
            if facts.signs(expr.args[0] - 1) <= NONNEGATIVE
            else NONNEGATIVE
            if inner <= NONNEGATIVE
            else ANY
        )
    return POSITIVE if all(facts.signs(x) == POSITIVE for x in _gamma_arguments(expr)) else ANY


def _gamma_arguments(expr: sp.Expr) -> list[sp.Expr]:
    """What must be positive for a function of the gamma family to be so."""
    if isinstance(expr, sp.factorial):
        return [expr.args[0] + 1]
    if isinstance(expr, sp.binomial):
        return [expr.args[0] + 1, expr.args[1] + 1, expr.args[0] - expr.args[1] + 1]
    is_gamma = expr.func.__name__ in ("Gamma", "UpperGamma", "LowerGamma")
    return list(expr.args) if is_gamma else [sp.S.Zero]


def _branch_signs(facts: "Facts", expr: sp.Expr) -> Signs:
    if isinstance(expr, sp.Abs):
        return frozenset(map(abs, facts.signs(expr.args[0])))
    if isinstance(expr, sp.Min | sp.Max):
        choose = min if isinstance(expr, sp.Min) else max
        return frozenset(map(choose, product(*map(facts.signs, expr.args))))
    found: set[int] = set()
    for value, condition in expr.args:
        if feasible((inside := facts.given([condition])).rows):
            found |= inside.signs(value)
        if all(_is_sure(facts, part) for part in sp.And.make_args(condition)):
            break
        facts = facts.given([sp.Not(condition).to_nnf(simplify=False)])
    return frozenset(found) or ANY


def _is_sure(facts: "Facts", condition: sp.Basic) -> bool:
    if not condition.is_Relational:
        return bool(condition == sp.true)
    return facts.signs(condition.lhs - condition.rhs) <= RELATION_SIGNS[condition.rel_op]


def _range_signs(facts: "Facts", expr: sp.Expr) -> Signs:
    index, low, high = expr.limits[0]
    inside = facts.within(index, low, high)
    if not index.is_integer:  # the ends of an integral do not count
        inside = inside.assuming(index - low, POSITIVE)
    terms = inside.signs(expr.function) if feasible(inside.rows) else frozenset()
    if isinstance(expr, sp.Product):
        return POSITIVE if terms <= POSITIVE else NONNEGATIVE if terms <= NONNEGATIVE else ANY
    length = POSITIVE if high is sp.oo else facts.signs(high - low + (1 if index.is_integer else 0))
    if not (terms <= NONNEGATIVE or terms <= NONPOSITIVE):
        return ANY
    if length == POSITIVE and (0 not in terms or _has_a_term(facts, expr)):
        return terms - ZERO or ANY
    return terms | ZERO


def _has_a_term(facts: "Facts", total: sp.Expr) -> bool:
    """Whether the first, the second or the last term of a sum is not zero."""
    index, low, high = total.limits[0]
    is_long = high is sp.oo or facts.signs(high - low) == POSITIVE
    places = [low, *[low + 1] * is_long, *[high] * (high is not sp.oo)] if index.is_integer else []
    return any(0 not in facts.signs(substitute(total.function, {index: x})) for x in places)
