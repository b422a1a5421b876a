"""The order in which a textbook writes terms and factors, shared by every printer."""

from functools import lru_cache
from typing import Any

import sympy as sp

from derive.algebra.expressions import BINDING, BOUND, RANGED

# Levels, times and arguments follow the rates that multiply them.
_WRITTEN_LAST = ("K", "X", "t", "x", "z", BOUND.name)


def is_negative(term: sp.Expr) -> bool:
    return bool(term.as_coeff_Mul()[0] < 0)


def negated(term: sp.Expr) -> sp.Expr:
    """-term, without letting SymPy work out or distribute anything."""
    coefficient, rest = term.as_coeff_Mul()
    factors = [factor for factor in (-coefficient, *sp.Mul.make_args(rest)) if factor != 1]
    return sp.Mul(*factors, evaluate=False)


def rough_size(expr: sp.Expr) -> float:
    """A whole-number expression's usual size: populations exceed states, which exceed servers."""
    if expr.is_Rational:
        return float(expr)
    if expr.is_Symbol:
        return 2.0 if expr.name == "c" else 20.0 if expr.name[0].isupper() else 7.0
    sizes = [rough_size(argument) for argument in expr.args]
    if expr.is_Mul:
        return float(sp.prod(sizes))
    return sum(sizes) if expr.is_Add else 1.0


def _degree(expr: sp.Expr) -> float:
    if isinstance(expr, RANGED):
        return 0.5 + rough_size(expr.limits[0][1])
    if isinstance(expr, sp.Integral):
        return 20 + (expr.limits[0][2] is sp.oo)
    if expr.is_Mul:
        return sum(map(_degree, expr.args))
    if expr.is_Pow:
        return max(_degree(expr.base) * rough_size(expr.exp), 0)
    if expr.is_Add:
        return max(map(_degree, expr.args))
    if isinstance(expr, sp.factorial | sp.binomial) or expr.is_Rational or expr.is_integer:
        return 0
    return 1 if expr.is_Symbol else 1.5


def ordered_terms(expr: sp.Expr) -> list[sp.Expr]:
    """N - n + 1 for whole numbers, rising powers otherwise, and a positive term first."""
    terms = sorted(sp.Add.make_args(expr), key=sp.default_sort_key)
    if all(term.is_Rational or _is_whole(term) for term in terms):
        terms.sort(key=lambda term: (term.is_Rational, is_negative(term)))
    else:
        terms.sort(key=lambda term: (_degree(term), not term.is_Rational, is_negative(term)))
    terms.sort(key=lambda term: not term.is_commutative and getattr(term, "name", "") != "I")
    first = next((term for term in terms if not is_negative(term)), terms[0])
    return [first, *(term for term in terms if term is not first)]


def _is_whole(term: sp.Expr) -> bool:
    return bool(term.free_symbols) and all(symbol.is_integer for symbol in term.free_symbols)


def fraction(expr: sp.Expr) -> tuple[list[sp.Expr], list[sp.Expr]]:
    """The factors above and below the line, in order."""
    above, below, matrices = [], [], []
    for factor in _with_powers_joined(_flat_factors(expr)):
        if not factor.is_commutative:
            matrices.append(factor)
        elif factor.is_Rational:
            above += [sp.Integer(factor.p)] * (factor.p != 1)
            below += [sp.Integer(factor.q)] * (factor.q != 1)
        elif factor.is_Pow and rough_size(factor.exp) < 0:
            positive = -factor.exp
            below.append(
                factor.base if positive == 1 else sp.Pow(factor.base, positive, evaluate=False)
            )
        else:
            above.append(factor)
    return [*sorted(above, key=_factor_rank), *matrices], sorted(below, key=_factor_rank)


def _with_powers_joined(factors: list[sp.Expr]) -> list[sp.Expr]:
    """2 * 2^(n - 2) is 2^(n - 1)."""
    first, *others = factors
    for place, power in enumerate(others):
        if (
            first.is_Rational
            and power.is_Pow
            and power.base.is_Integer
            and power.base > 1
            and not power.exp.is_number
        ):
            shift = sp.multiplicity(power.base, first.p) - sp.multiplicity(power.base, first.q)
            if abs(first) != power.base**shift:
                continue
            joined = sp.Pow(power.base, power.exp + shift, evaluate=False)
            return [first / power.base**shift, *others[:place], joined, *others[place + 1 :]]
    return factors


def _flat_factors(expr: sp.Expr) -> list[sp.Expr]:
    return [x for factor in expr.args for x in _flat_factors(factor)] if expr.is_Mul else [expr]


def is_measure(expr: sp.Expr) -> bool:
    """P0, Lq or P(n), which a textbook writes after the coefficient that multiplies it."""
    name = getattr(expr, "name", "")
    return name[:1].isupper() and not expr.is_integer and name[0] in "PLWE" and not expr.is_positive


@lru_cache(maxsize=1_024)
def _factor_rank(factor: sp.Expr) -> tuple[Any, ...]:
    base = factor.base if factor.is_Pow else factor
    if factor.is_Rational:
        rank = 0
    elif base.has(*BINDING, sp.Piecewise):
        rank = 10
    elif is_measure(base) or base.func.__name__ == "p":
        rank = 9
    elif isinstance(base, sp.core.function.AppliedUndef):
        rank = 8
    elif isinstance(base, sp.factorial | sp.binomial):
        rank = 3 if base.args[0].is_Add else 4
    elif base.is_integer:
        rank = 5 if factor.is_Pow and not factor.exp.is_Number else 1 if base.is_Symbol else 2
    else:
        rank = 7 if base.is_Add or not base.is_Atom else 6
    return (
        rank,
        _degree(base),
        (name := getattr(base, "name", "")) in _WRITTEN_LAST or name.startswith("E_"),
        sp.default_sort_key(base),
    )
