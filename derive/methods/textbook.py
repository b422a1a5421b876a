"""Results in moments and transforms, in the form that a textbook would print."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress

import sympy as sp
from sympy.core.function import AppliedUndef

from derive.algebra.polynomials import (
    Stuck,
    coefficients,
    factors,
    normal,
    numerator_and_denominator,
)
from derive.algebra.tidy import simplest, tidying
from derive.laws.normal_form import with_transforms, without_minus
from derive.laws.unspecified import Unspecified
from derive.methods.states import Load, as_in_a_textbook

_LONGEST_SPLIT = 400


@tidying
def by_moments(expr: sp.Expr, laws: Sequence[Unspecified], loads: tuple[Load, ...] = ()) -> sp.Expr:
    """One term for each higher moment, as in the Pollaczek-Khinchine mean, and one for the rest."""
    if not laws:
        return as_in_a_textbook(expr, loads)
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
        return (
            with_transforms(expr)
            if expr.atoms(AppliedUndef)
            else without_minus(as_in_a_textbook(expr, loads))
        )
    plain = (x for x in _polynomial_parts(rest) if not rest.atoms(AppliedUndef))
    forms = {
        x: _by_denominators([*terms, with_transforms(rest - x)]) + sp.expand(x)
        for x in (sp.S.Zero, *plain)
    }
    return forms[min(forms, key=lambda x: sp.count_ops(forms[x]) + 2 * (x == 0))]


def _polynomial_parts(quotient: sp.Expr) -> Iterator[sp.Expr]:
    """Those that vanish with the rates, as a load does."""
    top, bottom = numerator_and_denominator(quotient)
    if (constant := bottom.as_coeff_Add()[0]) != 0:
        yield sp.expand(1 - bottom / constant)
    symbols = sorted(quotient.free_symbols, key=str)
    for first in symbols if top.is_polynomial() and bottom.is_polynomial() else ():
        (part,), _ = sp.reduced(top, [bottom], first, *(x for x in symbols if x != first))
        yield sp.Add(
            *(
                x
                for x in sp.Add.make_args(part)
                if not x.is_number and not x.as_coeff_Mul()[1].is_integer
            )
        )


def _by_denominators(terms: Sequence[sp.Expr]) -> sp.Expr:
    """Terms over the same difference are put together, where that is shorter."""
    groups = defaultdict(list)
    for term in terms:
        groups[frozenset(x for x, times in factors(term)[1] if times < 0 and x.is_Add)].append(term)
    sums = (sp.Add(*own) for own in groups.values())
    return sp.Add(*(simplest([x, with_transforms(x)]) for x in sums))
