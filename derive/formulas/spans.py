"""What a measure's conditions ask of the range of a variable that is bound inside it."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import sympy as sp

from derive.algebra.expressions import substitute
from derive.algebra.obligations import Span
from derive.algebra.polynomials import Stuck, coefficients, numerator_and_denominator
from derive.algebra.tidy import plus_and_minus
from derive.domains.parameters import Condition


def at_the_ends(condition: Condition, spans: Sequence[Span]) -> list[Condition] | None:
    """An inequality that is linear in each variable holds throughout its range if it holds at both ends.

    The ends of an integral or of a root's interval are not part of it. None for any other condition.
    """
    found = [condition]
    for span in reversed(spans):
        both = [_at_both_ends(x, span) if x.holds.has(span.variable) else [x] for x in found]
        if None in both:
            return None
        found = [x for own in both for x in own or ()]
    return found


def _at_both_ends(condition: Condition, span: Span) -> list[Condition] | None:
    relation, variable = condition.holds, span.variable
    if not (span.ends and hasattr(relation, "gts")) or condition.stated is not None:
        return None
    with suppress(Stuck):
        margin, below = numerator_and_denominator(relation.gts - relation.lts)
        is_signed = substitute(below, {variable: sp.Dummy(positive=True)}).is_positive
        if is_signed and len(parts := coefficients(margin, variable) or ()) == 2:
            is_strict = variable.is_integer and "=" not in relation.rel_op
            return [replace(condition, holds=_at(parts, end, is_strict)) for end in span.ends]
    return None


def _at(line: Sequence[sp.Expr], end: sp.Expr, is_strict: bool) -> sp.Basic:
    """That offset + slope*end is positive, or not negative, with no minus signs."""
    offset, slope = line
    if end is sp.oo:
        return slope >= 0
    plus, minus = plus_and_minus(sp.expand(offset + slope * end))
    return (sp.Lt if is_strict else sp.Le)(minus, plus)
