"""Looks for one small edit that makes a refuted formula provable."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice

import sympy as sp
from flint import arb

from derive.algebra.obligations import Ledger
from derive.base.errors import DeriveError
from derive.base.timeout import now, within
from derive.checking.authors import AuthorsNames
from derive.checking.chain import Term, compare_chain
from derive.domains.domain import Domain
from derive.equality.points import admissible_points
from numeric.certain.digits import settled
from numeric.errors import NumericError

_TOKEN = re.compile(r"[^\W\d]\w*|\d+(?:\.\d+)?|\S")
_KEYWORDS = ("if", "else", "and", "or", "not", "inf")
_POINTS, _SECONDS_AN_EDIT = 4, 0.3


def repaired(
    link: Sequence[Term],
    read: Callable[[str], tuple[sp.Expr, Ledger]],
    names: AuthorsNames | None,
    domain: Domain,
    seconds: float,
) -> str:
    """The right side of ``link`` after the first edit that is proved; empty if none is found in time."""
    (left, right), deadline = link, now() + seconds
    if right.relation != "==" or names is None:
        return ""
    points = list(islice(admissible_points(domain, left.expr), _POINTS))

    def candidate(text: str) -> Term | None:
        expr, ledger = read(text)
        fits = expr != right.expr and all(_agree(point, expr, left.expr) for point in points)
        return replace(right, expr=expr, text=text, ledger=ledger) if fits else None

    for text in dict.fromkeys(_edits(right.text, names.factors)):
        if (time_left := deadline - now()) <= 0:
            break
        with suppress(DeriveError, NumericError, TimeoutError):
            term = within(_SECONDS_AN_EDIT, partial(candidate, text))
            if term and compare_chain([left, term], domain, time_left, "proof").outcome == "proved":
                return text
    return ""


def _agree(point: Domain, claimed: sp.Expr, true: sp.Expr) -> bool:
    """A point at which the edit has no value may be a removable singularity."""
    with suppress(NumericError):
        first, second = (
            arb(settled(point.calculation(x), most_bits=1_000)) for x in (claimed, true)
        )
        return not abs(first - second) > 1e-9 * (abs(first) + abs(second))
    return True


def _edits(text: str, factors: Sequence[str]) -> Iterator[str]:
    """Signs, then numbers and bounds, then exponents, then factors, then one name for another."""
    tokens = list(_TOKEN.finditer(text))

    def put(token: re.Match[str], new: str) -> str:
        return text[: token.start()] + new + text[token.end() :]

    def following(token: re.Match[str]) -> str:
        return text[token.end() :].lstrip()[:1]

    named = [
        x for x in tokens if x[0].isidentifier() and x[0] not in _KEYWORDS and following(x) != "("
    ]
    yield from (put(x, "+" if x[0] == "-" else "-") for x in tokens if x[0] in "+-")
    yield from (
        put(x, "") for x in tokens if x[0] == "-" and text[: x.start()].rstrip()[-1:] in "(,"
    )
    yield f"-({text})"
    for shift in re.finditer(r"\s*[-+]\s*1(?![\d.]|\s*[*/^])", text):
        yield put(shift, "")
    for step in (1, -1):
        yield from (
            put(x, str(int(x[0]) + step))
            for x in tokens
            if x[0].isdigit() and int(x[0]) + step >= 0
        )
    for power in re.finditer(r"\^\s*(?:\w+|\(\w+\))", text):
        yield put(power, "")
    for sign in "+-":
        for name in named:
            is_alone = text[: name.start()].rstrip()[-1:] in "(," and following(name) in ",)+-"
            yield put(name, f"{name[0]} {sign} 1" if is_alone else f"({name[0]} {sign} 1)")
    yield from (
        put(x, f"{x[0]}^2") for x in tokens if (x in named or x[0] == ")") and following(x) != "^"
    )
    terms = [x for x in tokens if x in named or x[0] == ")"]
    for factor in factors:
        yield from (f"({text}){mark}{factor}" for mark in "*/")
    for factor in factors:
        yield from (
            put(x, f"{x[0]}{mark}{factor}")
            for mark in "*/"
            for x in terms
            if following(x) in ("", "+", "-", ")", ",")
        )
    yield from (put(x, other) for x in named for other in factors if other.isidentifier())
