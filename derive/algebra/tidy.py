"""Targeted rewrites that make a result look as a textbook prints it."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import wraps
from typing import Concatenate, ParamSpec

import sympy as sp

from derive.algebra.expressions import rewrite, substitute
from derive.algebra.polynomials import (
    Factors,
    Stuck,
    coefficients,
    factors,
    is_arithmetic,
    leaves,
    normal,
)
from derive.algebra.special import Gamma, split_offset
from derive.base.budget import budgeted
from derive.base.limits import METHOD_BUDGET

# Where the terms of a factor have equal degree, it is written to be positive at light load.
_SMALL = ("lam", "rho", "r", "z", "x", "n", "theta1", "a")
_NEARLY_ONE = 1 - sp.Rational(1, 10**6)
More = ParamSpec("More")


def or_untidied(tidy: Callable[[], sp.Expr], untidied: sp.Expr) -> sp.Expr:
    """Tidying may never cost a result, whatever goes wrong in it and however much work it would take."""
    try:
        return budgeted(METHOD_BUDGET, tidy)
    except Exception:
        return untidied


def tidying(
    rule: Callable[Concatenate[sp.Expr, More], sp.Expr],
) -> Callable[Concatenate[sp.Expr, More], sp.Expr]:
    """Marks a function that only rewrites its first argument, so that its failure leaves that as it is."""

    @wraps(rule)
    def safely(expr: sp.Expr, /, *more: More.args, **named: More.kwargs) -> sp.Expr:
        return or_untidied(lambda: rule(expr, *more, **named), expr)

    return safely


def oriented_factors(expr: sp.Expr) -> Factors:
    """Irreducible factors, as 1 - rho and mu - lam rather than their negatives."""
    constant, found = factors(expr)
    oriented = []
    for factor, times in found:
        if factor.is_Add and _at_light_load(factor) < 0:
            factor, constant = -factor, constant * sp.S.NegativeOne**times
        oriented.append((factor, times))
    return constant, oriented


def _at_light_load(expr: sp.Expr) -> sp.Rational:
    def value(leaf: sp.Expr) -> sp.Rational:
        name = getattr(leaf, "name", "")
        if leaf.is_Symbol and leaf.is_integer:
            return sp.Integer(20 if name[0].isupper() else 3 if name == "c" else 7)
        if leaf.is_Dummy:
            return sp.Rational(1, 10**9)
        if name in _SMALL or not name or re.fullmatch(r"(P|L|b|lam|rho).*|[rz][1-9]", name):
            return sp.Rational(1, 100)
        return sp.Rational(1, 10) if name == "p" else sp.S.One if name == "z0" else _NEARLY_ONE

    return expr.xreplace({leaf: value(leaf) for leaf in leaves(expr)})


@tidying
def factored(expr: sp.Expr) -> sp.Expr:
    """In lowest terms, with like powers merged and each factor grouped by its real variables."""
    stand_ins: dict[sp.Expr, sp.Dummy] = defaultdict(lambda: sp.Dummy("x"))
    changes = {}
    for leaf in leaves(expr):
        if isinstance(leaf, sp.exp):
            terms = (term.as_coeff_Mul() for term in sp.Add.make_args(normal(leaf.args[0])))
            powers = [
                (stand_ins[sp.exp(-rate)], -times) if times.is_Integer else (sp.exp(rate), times)
                for times, rate in terms
            ]
            changes[leaf] = sp.Mul(*(base**times for base, times in powers))
        elif leaf.is_Pow and not leaf.exp.is_number:
            rest, offset = split_offset(leaf.exp)
            flip = -1 if rest.could_extract_minus_sign() else 1
            changes[leaf] = leaf.base**offset * sp.Mul(
                *(
                    stand_ins[base ** (flip * rest)] ** (flip * times)
                    for base, times in _bases(leaf.base)
                )
            )
    try:
        constant, found = oriented_factors(substitute(expr, changes))
    except Stuck:
        return expr
    back = {stand_in: power for power, stand_in in stand_ins.items()}
    parts = [_grouped(factor, back) ** times for factor, times in found]
    return with_coefficient(constant, merged_powers(sp.Mul(*parts)))


def _bases(base: sp.Expr) -> list[tuple[sp.Expr, int]]:
    """(1 + 1/rho)^N is (1 + rho)^N over rho^N."""
    constant, found = factors(base)
    splits = base.is_Add and constant == 1 and all(factor.is_positive for factor, _ in found)
    return found if splits else [(base, 1)]


def with_coefficient(coefficient: sp.Expr, expr: sp.Expr) -> sp.Expr:
    """SymPy would multiply 2*(1 - rho) out."""
    if expr.is_Add and coefficient.is_Rational and abs(coefficient) not in (0, 1):
        return sp.Mul(coefficient, expr, evaluate=False)
    return coefficient * expr


def _grouped(factor: sp.Expr, back: dict[sp.Dummy, sp.Expr]) -> sp.Expr:
    groups: dict[sp.Expr, sp.Expr] = defaultdict(int)
    by_exponentials = any(
        isinstance(x, sp.exp) and factor.has(stand_in) for stand_in, x in back.items()
    )
    for term in sp.Add.make_args(factor):
        parts = sp.Mul.make_args(term)
        whole = sp.Mul(
            *(x for x in parts if (not x.has(*back) if by_exponentials else x.is_integer))
        )
        groups[term / whole] += whole
    if len(groups) == 1:
        return substitute(factor, back)
    terms = []
    for monomial, coefficient in groups.items():
        constant, found = oriented_factors(coefficient)
        powers = merged_powers(substitute(monomial, back))
        terms.append(sp.Mul(constant, powers, *(part**times for part, times in found)))
    return sp.Add(*terms)


def merged_powers(expr: sp.Expr) -> sp.Expr:
    """rho^c * rho^(n - c) is rho^n."""
    exponents: dict[sp.Expr, sp.Expr] = defaultdict(int)
    for factor in sp.Mul.make_args(expr):
        base, exponent = factor.as_base_exp()
        exponents[base] += exponent
    return sp.Mul(*(base ** _tidy_exponent(exponent) for base, exponent in exponents.items()))


def _tidy_exponent(exponent: sp.Expr) -> sp.Expr:
    if not is_arithmetic(exponent):
        return exponent
    return simplest([normal(exponent), factored(exponent)])


@tidying
def without_leading_minus(expr: sp.Expr) -> sp.Expr:
    """Turns round one difference in a product, the plainest, to absorb a minus sign."""
    parts = sp.Mul.make_args(expr)
    sums = [
        base
        for base, power in (part.as_base_exp() for part in parts)
        if base.is_Add and power.is_odd
    ]
    mixed = [
        base for base in sums if len({term.could_extract_minus_sign() for term in base.args}) == 2
    ]
    if not (mixed and expr.as_coeff_Mul()[0].is_negative):
        return expr
    chosen = min(mixed, key=lambda base: (base.has(sp.exp), base not in parts))
    return sp.Mul(
        -1, *((-chosen) ** x.as_base_exp()[1] if x.as_base_exp()[0] == chosen else x for x in parts)
    )


@tidying
def with_exponential_inside(expr: sp.Expr) -> sp.Expr:
    """exp(a)*(1 + exp(-a)) is 1 + exp(a), where that is no longer."""
    parts = sp.Mul.make_args(expr)
    outside = next((part for part in parts if isinstance(part, sp.exp)), None)
    candidates = [
        expr / outside / part * sp.Add(*(merged_powers(term * outside) for term in part.args))
        for part in parts
        if outside is not None and part.is_Add and part.has(sp.exp)
    ]
    return simplest([*candidates, expr])


def over_one_denominator(weights: dict[sp.Expr, sp.Expr]) -> sp.Expr:
    """The sum of weight * name, with each weight factored."""
    whole = sp.Add(*(weight * name for name, weight in weights.items()))
    below = sp.Mul(*(base**-times for base, times in oriented_factors(whole)[1] if times < 0))
    terms = []
    for name, weight in weights.items():
        constant, found = oriented_factors(factored(weight * below))
        # In one product, or SymPy would multiply the constant into a lone sum.
        terms.append(sp.Mul(constant, name, *(part**times for part, times in found)))
    return sp.Add(*terms) / below


@tidying
def by_powers_of(product: sp.Expr, variable: sp.Symbol) -> sp.Expr:
    """Each long factor that is a polynomial in ``variable``, with its coefficients factored."""

    def collected(factor: sp.Expr) -> sp.Expr:
        parts = coefficients(factor, variable) if len(sp.Add.make_args(factor)) > 4 else None
        terms = (
            sp.Mul(constant, variable**power, *(part**times for part, times in found))
            for power, (constant, found) in enumerate(map(oriented_factors, parts or []))
        )
        return sp.Add(*terms) if parts else factor

    return sp.Mul(*map(collected, sp.Mul.make_args(product)))


def with_factorials(expr: sp.Expr) -> sp.Expr:
    return rewrite(expr, lambda x: sp.factorial(x.args[0] - 1) if isinstance(x, Gamma) else x)


def with_binomials(expr: sp.Expr) -> sp.Expr:
    powers = expr.as_powers_dict()
    arguments = {f.args[0]: p for f, p in powers.items() if isinstance(f, sp.factorial)}
    for top in (a for a, power in arguments.items() if power == 1):
        for bottom in sorted(
            (a for a, power in arguments.items() if power == -1), key=sp.count_ops
        ):
            if bottom != top - bottom and arguments.get(top - bottom) == -1:
                spelt_out = sp.factorial(top) / sp.factorial(bottom) / sp.factorial(top - bottom)
                return expr / spelt_out * sp.binomial(top, bottom)
    return expr


def plus_and_minus(total: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """The a and b of total = a - b, neither with a minus sign, so that its sign can be stated as b < a."""
    minus = -sp.Add(*(x for x in sp.Add.make_args(total) if x.could_extract_minus_sign()))
    return total + minus, minus


def simplest(candidates: Iterable[sp.Expr]) -> sp.Expr:
    """The first of those with the fewest operations."""
    return min(candidates, key=sp.count_ops)


def is_rational_function(expr: sp.Expr) -> bool:
    return all(leaf.is_Symbol for leaf in leaves(expr))
