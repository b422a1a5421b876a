"""Results in moments and transforms, in the form that a textbook would print."""

from collections.abc import Sequence
from contextlib import suppress

import sympy as sp
from sympy.core.function import AppliedUndef

from derive.algebra.expressions import substitute
from derive.algebra.polynomials import Stuck, coefficients, normal
from derive.algebra.tidy import factored, simplest
from derive.laws.unspecified import Unspecified
from derive.methods.states import Load, as_in_a_textbook

_LONGEST_SPLIT = 400


def with_transforms(expr: sp.Expr) -> sp.Expr:
    """Factored, with the arguments of the transforms as they are."""
    held = {x: sp.Dummy(str(x), positive=True) for x in expr.atoms(AppliedUndef)}
    return substitute(factored(substitute(expr, held)), {x: call for call, x in held.items()})


def by_moments(expr: sp.Expr, laws: Sequence[Unspecified], loads: tuple[Load, ...] = ()) -> sp.Expr:
    """One term for each higher moment, as in the Pollaczek-Khinchine mean, and one for the rest."""
    terms, rest = list[sp.Expr](), expr
    with suppress(Stuck):
        for moment in (
            x for law in laws for x in law.moments[:0:-1] if sp.count_ops(expr) < _LONGEST_SPLIT
        ):
            if rest.has(moment) and (parts := coefficients(rest, moment)):
                terms += (
                    with_transforms(x * moment**power) for power, x in enumerate(parts) if power
                )
                rest = normal(parts[0])
    if not terms:
        return with_transforms(expr) if expr.atoms(AppliedUndef) else as_in_a_textbook(expr, loads)
    return sp.Add(_by_terms(rest), *terms)


def _by_terms(rest: sp.Expr) -> sp.Expr:
    """As one quotient, or with its polynomial part apart."""
    top, bottom = sp.fraction(whole := with_transforms(rest))
    forms = [whole]
    if bottom != 1 and not rest.atoms(AppliedUndef) and rest.free_symbols:
        symbols = sorted(rest.free_symbols, key=str)
        for order in (symbols, symbols[::-1]):
            (quotient,), remainder = sp.reduced(top, [bottom], *order)
            forms.append(factored(quotient) + factored(remainder / bottom))
    return simplest(forms)
