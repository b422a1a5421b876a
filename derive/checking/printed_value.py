"""Judges a number from a table: is it the correct rounding, at the precision printed?"""

import re
from dataclasses import dataclass

import sympy as sp
from flint import fmpq

from derive.base.errors import InputError, quoted
from derive.base.limits import MOST_DIGITS
from derive.base.timeout import within
from derive.domains.domain import Domain
from derive.equality.comparison import Comparison
from derive.equality.search import Counterexample
from derive.notation.arithmetic import decimal
from numeric.certain.digits import settled, to_digits
from numeric.certain.evaluator import exact
from numeric.certain.scalars import sign
from numeric.errors import NumericError

_DECIMAL = re.compile(r"[+-]?(?=\.?[0-9])[0-9]*(?:\.([0-9]*))?(?:[eE]([+-]?[0-9]{1,5}))?")


@dataclass(frozen=True)
class PrintedValue:
    text: str
    value: fmpq
    half_unit: fmpq


def printed_value(text: str) -> PrintedValue:
    text = text.strip().replace("−", "-")
    if (match := _DECIMAL.fullmatch(text)) is None or len(text) > MOST_DIGITS + 20:
        raise InputError(
            f"the value {quoted(text)} is not a decimal such as 0.7333; state anything else as a formula"
        )
    unit = fmpq(10) ** (int(match[2] or 0) - len(match[1] or ""))
    return PrintedValue(text, exact(decimal(text)), unit / 2)


def compare_printed(
    printed: PrintedValue, derived: sp.Expr, domain: Domain, seconds: float
) -> Comparison:
    """A value exactly halfway may be rounded either way."""
    calculate = domain.calculation(derived)

    def judge() -> Comparison:
        if settled(lambda: sign(abs(calculate() - printed.value) - printed.half_unit)) <= 0:
            return Comparison("proved", "the printed value is the correct rounding")
        true = str(to_digits(calculate, max(10, len(printed.text) + 3)))
        found = Counterexample(domain.given, printed.text, true)
        return Comparison("refuted", "the printed value is not the correct rounding", found)

    try:
        return within(seconds, judge)
    except TimeoutError:
        return Comparison("undecided", f"the true value was not found in {seconds:g} s")
    except NumericError as error:
        return Comparison("undecided", f"the true value was not found: {error}")
