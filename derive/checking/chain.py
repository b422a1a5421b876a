"""Judges a chain of equalities, link by link. Link k joins expression k to the next.

Expression 0 is the measure itself.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import sympy as sp

from derive.algebra.obligations import Ledger
from derive.base.timeout import now
from derive.domains.domain import Domain
from derive.equality.comparison import Comparison, Effort, compare

MOST_LINKS = 100


@dataclass(frozen=True)
class Term:
    """One expression of a chain. The one before it stands in ``relation`` to it; see ``compare``."""

    expr: sp.Expr
    text: str
    ledger: Ledger = field(default_factory=Ledger)
    continuous: sp.Expr | None = None
    relation: str = "=="

    @property
    def sign(self) -> str:
        return self.relation.replace("==", "=")


def compare_chain(
    chain: Sequence[Term], domain: Domain, seconds: float, effort: Effort = "extremes"
) -> Comparison:
    """The time is for the whole chain. A link may use half of what is left, and the last all of it."""
    deadline, links = now() + seconds, len(chain) - 1

    def judged(link: int, allowed: float) -> Comparison:
        left, right = chain[link : link + 2]
        return compare(
            right.expr,
            left.expr,
            domain,
            allowed,
            right.ledger,
            effort=effort,
            continuous=right.continuous,
            relation=right.relation,
        )

    if links == 1:
        return judged(0, seconds)
    weakest = Comparison("proved", "every link reduces to zero symbolically")
    for link in range(links):
        result = judged(link, max(deadline - now(), 0) / min(links - link, 2))
        outcome = "fails" if result.outcome == "refuted" else f"is only {result.outcome}"
        reason = f"link {link}, {chain[link].text} {chain[link + 1].sign} {chain[link + 1].text}, {outcome}: {result.reason}"
        if result.outcome == "refuted":
            return replace(result, reason=reason, link=link)
        if result.outcome not in ("proved", weakest.outcome) and weakest.outcome != "undecided":
            weakest = replace(result, reason=reason, link=link)
    return weakest
