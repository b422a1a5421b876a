"""A domain's open conditions, as one would state them."""

from contextlib import suppress
from dataclasses import replace

import sympy as sp

from derive.algebra.cases import holds, over_range, resolved
from derive.algebra.expressions import BINDING, Computed, new_index, substitute
from derive.algebra.facts import Facts, Split
from derive.algebra.polynomials import Stuck, factors
from derive.algebra.signs import NEGATIVE, POSITIVE
from derive.algebra.tidy import factored, without_leading_minus
from derive.domains.domain import Domain
from derive.domains.parameters import Condition, n


def simplest_conditions(domain: Domain) -> list[Condition]:
    """Together they say what the open conditions say: factors of known sign are cancelled, a rate
    is stated in the form that it has on each stretch of states, and what the others imply is left out."""
    found = list(
        {str(x): x for c in domain.open_conditions for x in _by_stretches(c, domain)}.values()
    )
    for may_drop in (False, True):
        for condition in [c for c in found if _is_plain(c)]:
            others = Facts().given(c.holds for c in found if c is not condition and _is_plain(c))
            place = found.index(condition)
            found[place] = condition if condition.is_assumed else _cancelled(condition, others)
            with suppress(Split, Stuck):
                if (
                    may_drop
                    and not condition.is_assumed
                    and holds(found[place].holds, others, lambda side: side)
                ):
                    del found[place]
    return found


def _is_plain(condition: Condition) -> bool:
    is_simple = condition.holds.is_Relational and not condition.holds.has(
        *BINDING, Computed, sp.Piecewise
    )
    return is_simple and condition.over is None and condition.stated is None


def _by_stretches(condition: Condition, domain: Domain) -> list[Condition]:
    if condition.over is None:
        return [condition]
    index, facts = new_index(), Facts().given(c.holds for c in domain.conditions if _is_plain(c))
    claim = substitute(condition.holds, {n: index})
    try:
        pieces = over_range(index, *condition.over, facts, lambda inside: resolved(claim, inside))
    except (Split, Stuck):
        return [condition]
    found = []
    for low, high, form in pieces:
        is_sure = high is sp.oo or facts.signs(high - low + 1) == POSITIVE
        if is_sure and (low == high or not form.has(index)):
            found.append(replace(condition, holds=substitute(form, {index: low}), over=None))
        else:
            found.append(replace(condition, holds=substitute(form, {index: n}), over=(low, high)))
    return [x for x in found if x.holds != sp.true]


def _cancelled(condition: Condition, facts: Facts) -> Condition:
    """Unchanged unless that makes it shorter."""
    relation = condition.holds
    if relation.rel_op in ("==", "!="):
        return condition
    constant, found = factors(relation.gts - relation.lts)
    signs = {factor: facts.signs(factor) for factor, _ in found}
    unsigned = [
        (factor, times) for factor, times in found if signs[factor] not in (POSITIVE, NEGATIVE)
    ]
    if len(unsigned) != 1 or unsigned[0][1] != 1:
        return condition
    direction = sp.sign(constant) * sp.prod(
        (-1) ** (times % 2) for x, times in found if signs[x] == NEGATIVE
    )
    form = sp.expand(direction * unsigned[0][0])
    small = -sp.Add(*(term for term in sp.Add.make_args(form) if term.could_extract_minus_sign()))
    kind = sp.Le if "=" in relation.rel_op else sp.Lt
    short = kind(small, form + small)
    candidates = [short.reversed if small.is_number and short.is_Relational else short]
    top, bottom = sp.fraction(relation.lts)
    if (side := facts.signs(bottom)) in (POSITIVE, NEGATIVE) and bottom != 1:
        candidates.insert(
            0,
            kind(
                *(
                    without_leading_minus(factored(min(side) * x))
                    for x in (top, relation.gts * bottom)
                )
            ),
        )
    return replace(condition, holds=min([relation, *candidates], key=sp.count_ops))
