"""Confirms a counterexample by building the model at its point."""

from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from functools import partial

import sympy as sp

from derive.base.errors import DeriveError, DomainError
from derive.base.timeout import within
from derive.domains.parameters import listing
from derive.equality.comparison import Comparison
from derive.equality.search import UNDEFINED_VALUE, Counterexample
from derive.formulas.binding import bind
from derive.formulas.instance import optional_steady_state
from derive.formulas.result import Result

_DIGITS = 8


def confirmed(found: Comparison, result: Result, left: sp.Expr, seconds: float) -> Comparison:
    """The refutation, unless the model at that point does not exist, or has another value than its formula."""
    assert found.counterexample is not None
    is_the_measure = left == result.general and not (found.link or found.equation)
    with suppress(TimeoutError):
        if doubt := within(seconds, partial(_doubt, found.counterexample, result, is_the_measure)):
            reason = f"it seemed to fail at {listing(found.counterexample.at)}, but {doubt}"
            return replace(
                found, outcome="undecided", reason=reason, counterexample=None, equation=""
            )
    return found


def _doubt(example: Counterexample, result: Result, is_the_measure: bool) -> str:
    instance = result.first_instance
    own = {p.name for p in instance.declared.free} & example.at.keys()
    try:
        with optional_steady_state(not result.quantity.is_stationary):
            there = instance.with_values({**instance.values, **{x: example.at[x] for x in own}})
    except DomainError as error:
        return f"there is no such model: {error}"
    except DeriveError:
        return ""
    if not is_the_measure or example.derived == UNDEFINED_VALUE or result.quantity.no_value:
        return ""
    # The rest can only fail to confirm, as a claim's own names need not be the model's.
    with suppress(DeriveError, ArithmeticError):
        again = result.moved_to(there)
        arguments = {p.name: example.at[p.name] for p in again.domain.free if p.name in example.at}
        value = Decimal(str(again.narrowed(bind(again.domain, arguments)).value(_DIGITS)))
        if abs(value - Decimal(example.derived)) > abs(value) / 10 ** (_DIGITS - 2):
            return f"the model that is built there gives {value}, and its formula {example.derived}"
    return ""
