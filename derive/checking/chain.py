"""Judges a chain of equalities, link by link. Link k joins expression k to the next.

Expression 0 is the measure itself.
"""

from collections.abc import Sequence
from dataclasses import replace

import sympy as sp

from derive.domains.domain import Domain
from derive.equality.comparison import Comparison, compare

MOST_LINKS = 100


def compare_chain(
    chain: Sequence[sp.Expr], texts: Sequence[str], domain: Domain, seconds: float
) -> Comparison:
    if len(chain) == 2:
        return compare(chain[1], chain[0], domain, seconds)
    weakest = Comparison("proved", "every link reduces to zero symbolically")
    for link in range(len(chain) - 1):
        result = compare(chain[link + 1], chain[link], domain, seconds)
        outcome = "fails" if result.outcome == "refuted" else f"is only {result.outcome}"
        reason = f"link {link}, {texts[link]} = {texts[link + 1]}, {outcome}: {result.reason}"
        if result.outcome == "refuted":
            return replace(result, reason=reason, link=link)
        if result.outcome not in ("proved", weakest.outcome) and weakest.outcome != "undecided":
            weakest = replace(result, reason=reason, link=link)
    return weakest
