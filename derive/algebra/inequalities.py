"""Linear inequalities in whole numbers, decided by Fourier-Motzkin elimination.

"Infeasible" is always right. "Feasible" may only mean that no contradiction was found.
"""

from functools import lru_cache
from math import gcd, lcm

import sympy as sp

# (((symbol, coefficient), ...), constant) stands for "this linear form is at least 0".
Row = tuple[frozenset[tuple[sp.Symbol, int]], int]

_MOST_ROWS = 400


@lru_cache(maxsize=16384)
def as_row(form: sp.Expr) -> Row | None:
    """``form`` times a positive number, if it is linear in whole-number symbols."""
    terms = {}
    for symbol, coefficient in form.as_coefficients_dict().items():
        if not coefficient.is_Rational or not (
            symbol == 1 or (symbol.is_Symbol and symbol.is_integer)
        ):
            return None
        terms[symbol] = coefficient
    scale = lcm(*(coefficient.q for coefficient in terms.values()))
    constant = int(terms.pop(sp.S.One, 0) * scale)
    return frozenset((symbol, int(value * scale)) for symbol, value in terms.items()), constant


def as_form(row: Row) -> sp.Expr:
    return sp.Add(row[1], *(coefficient * symbol for symbol, coefficient in row[0]))


def shifted(row: Row, amount: int) -> Row:
    return row[0], row[1] + amount


def opposite(row: Row) -> Row:
    return frozenset((symbol, -coefficient) for symbol, coefficient in row[0]), -row[1]


def tightened(row: Row) -> Row:
    divisor = gcd(*(coefficient for _, coefficient in row[0])) or 1
    return frozenset((symbol, c // divisor) for symbol, c in row[0]), row[1] // divisor


def _symbols(rows: frozenset[Row] | set[Row]) -> set[sp.Symbol]:
    return {symbol for terms, _ in rows for symbol, _ in terms}


def projected(rows: frozenset[Row], keep: frozenset[sp.Symbol] = frozenset()) -> set[Row]:
    """What the rows, and the signs that their symbols declare, imply about ``keep``."""
    current = set(map(tightened, rows))
    for symbol in _symbols(rows) | keep:
        if symbol.is_nonnegative:
            current.add((frozenset({(symbol, 1)}), -1 if symbol.is_positive else 0))
    for symbol in sorted(_symbols(current) - keep, key=sp.default_sort_key):
        slopes = {row: dict(row[0]).get(symbol, 0) for row in current}
        current = {row for row, slope in slopes.items() if slope == 0}
        for lower in (row for row, slope in slopes.items() if slope > 0):
            for upper in (row for row, slope in slopes.items() if slope < 0):
                if len(current) < _MOST_ROWS:
                    current.add(_combined(lower, -slopes[upper], upper, slopes[lower]))
    return current


def _combined(first: Row, first_times: int, second: Row, second_times: int) -> Row:
    terms = {symbol: coefficient * first_times for symbol, coefficient in first[0]}
    for symbol, coefficient in second[0]:
        terms[symbol] = terms.get(symbol, 0) + coefficient * second_times
    constant = first[1] * first_times + second[1] * second_times
    return tightened((frozenset(item for item in terms.items() if item[1]), constant))


@lru_cache(maxsize=65536)
def feasible(rows: frozenset[Row]) -> bool:
    return all(constant >= 0 for _, constant in projected(rows))
