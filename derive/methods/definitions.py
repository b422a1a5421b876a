"""Measures that are defined by other measures, whatever method derived those."""

from collections.abc import Sequence
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from derive.algebra.expressions import Computed, substitute
from derive.algebra.implicit import Root
from derive.algebra.tidy import factored, is_rational_function
from derive.domains.domain import Domain
from derive.domains.parameters import Parameter
from derive.formulas.derivation import Step
from derive.formulas.quantity import Lookup, Measure, Quantity, meanings_of, parts_of
from derive.formulas.reading import Reading, meaning_of
from derive.notation.display import Equation

LITTLE = "Little's law, which holds since the system is stationary and both means are finite"
PASTA = "arrivals see time averages, since they form a Poisson process"

_SHORT_ENOUGH = 14


def _in_their_parts(body: sp.Expr, parts: Sequence[Quantity]) -> sp.Expr | None:
    """With the measures' formulas in place, but their roots by name, if that is short."""
    has_root = any(isinstance(x.body, Root) for part in parts for x in part.parts)
    has_more = (
        x.symbol.args or x.stable_route or x.no_value or x.body.has(Computed) for x in parts
    )
    if not has_root or any(has_more):
        return None
    whole = substitute(body, {part.symbol: part.body for part in parts})
    return short if sp.count_ops(short := factored(whole)) <= _SHORT_ENOUGH else None


def defined(
    symbol: sp.Expr,
    meaning: str,
    body: sp.Expr,
    *,
    cites: str = "",
    by_default: bool = True,
    shorten: bool = True,
) -> Measure:
    """``body`` is in parameters and other measures. ``cites`` is the theorem behind it, if any."""

    def derive(solution: Any, lookup: Lookup) -> Quantity:
        domain: Domain = solution.domain.structure
        known = {parameter.unknown for parameter in domain.parameters} | set(symbol.args)
        others = [
            *(body.free_symbols - known),
            *(c for c in body.atoms(AppliedUndef) if c.func not in known),
        ]
        if body.has(sp.zoo):
            return Quantity(symbol, sp.nan, no_value="it divides by zero")
        parts = tuple(map(lookup, sorted(others, key=sp.default_sort_key)))
        shaped = domain.shown(body)
        whole = substitute(shaped, {part.symbol: part.expanded for part in parts})
        may_shorten = shorten and parts and not any(part.no_value for part in parts)
        short = factored(whole) if may_shorten and is_rational_function(whole) else None
        is_short = short is not None and sp.count_ops(short) <= _SHORT_ENOUGH
        result, used, stable = (short, (), None) if is_short else (shaped, parts, None)
        if shorten and not is_short and (named := _in_their_parts(shaped, parts)) is not None:
            result, used, is_short = named, tuple(x for part in parts for x in part.parts), True
            stable = substitute(shaped, {part.symbol: part.computable for part in parts})
            short = substitute(named, {x.symbol: x.expanded for x in used})
        needs = tuple(c for part in parts for c in part.conditions)
        reading = Reading(
            lambda: meanings_of(*parts) | meaning_of(symbol, short if is_short else whole),
            tuple(map(Parameter, symbol.args)),
        )
        step = Step(
            f"The {meaning}.",
            (Equation(symbol, shaped), *[Equation(symbol, result)] * is_short),
            domain.extended(conditions=needs),
            checked_by="the two forms are equal" * is_short,
            cites=cites,
            _reading=reading,
        )
        return Quantity(
            symbol,
            result,
            parts_of(result, used),
            (*(s for part in parts for s in part.all_steps), step),
            support=sp.And(*(part.support for part in parts)),
            conditions=needs,
            stable_form=stable,
            no_value=next((f"in {x.symbol}, {x.no_value}" for x in parts if x.no_value), ""),
            no_formula=next((x.no_formula for x in parts if x.no_formula), ""),
        )

    return Measure(symbol, meaning, derive, by_default, body=None if cites else body)
