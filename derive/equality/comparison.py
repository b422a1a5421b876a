"""Decides whether two expressions are equal on a domain: by counterexample, or by proof.

Claims and the steps of derivations are both judged here. The search runs first, so a proof is
reported only for what has also survived it.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Literal, TypeVar

import sympy as sp

from derive.algebra.obligations import Ledger
from derive.algebra.polynomials import Stuck
from derive.base.budget import BudgetSpent, budgeted
from derive.base.limits import METHOD_BUDGET
from derive.base.timeout import now, within
from derive.domains.domain import Domain
from derive.equality.points import admissible_points
from derive.equality.proof import first_doubt, is_proved
from derive.equality.search import UNDEFINED_VALUE, Counterexample, Search
from derive.proving.prover import prove_zero
from numeric.certain.digits import to_digits
from numeric.errors import NumericError

Outcome = Literal["proved", "refuted", "supported", "undecided"]
# What follows if no proof is found: nothing, more points, or those and the hardest ones.
Effort = Literal["proof", "points", "extremes"]
Found = TypeVar("Found")

# The points tried before a proof, and in all. A step was derived, so it gets fewer than a claim.
_POINTS = {"proof": (8, 8), "points": (4, 16), "extremes": (8, 64)}
_LAWS_BEFORE_PROOF, _FEWEST_SUPPORTING_POINTS, _FEWEST_ORDINARY_POINTS = 4, 8, 3


@dataclass(frozen=True)
class Comparison:
    outcome: Outcome
    reason: str
    counterexample: Counterexample | None = None
    points: tuple[dict[str, str], ...] = ()
    link: int | None = None
    # If it is set, the counterexample's two values are the sides of this equation.
    equation: str = ""
    is_about_balance: bool = False


def compare(
    claimed: sp.Expr,
    derived: sp.Expr,
    domain: Domain,
    seconds: float,
    ledger: Ledger | None = None,
    *,
    effort: Effort = "extremes",
    continuous: sp.Expr | None = None,
    relation: str = "==",
) -> Comparison:
    """A proof needs an admissible point, a difference of zero, and each of the claim's obligations,
    in ``ledger``, met. See ``Search`` for the last two."""
    deadline = now() + seconds

    def run(share: float, work: Callable[[float], Found]) -> Found | None:
        with suppress(TimeoutError):
            allowed = share * (deadline - now())
            return within(allowed, partial(work, allowed))
        return None

    search, unmet = Search(claimed, derived, domain, ledger or Ledger(), continuous, relation), ""
    before, in_all = _POINTS[effort]
    if any(parameter.law is not None for parameter in domain.free):
        before = min(before, _LAWS_BEFORE_PROOF)
    run(0.3, lambda _: search.run(before))
    if not search.has_refuted and (search.agreeing or not search.undefined):
        is_exact = search.single and search.exact
        has_point = search.has_points or run(0.3, lambda _: has_a_point(domain))
        if has_point and (is_exact or run(0.6, lambda _: is_proved(search))):
            doubt = run(0.6, lambda _: first_doubt(search, search.ledger.obligations))
            if not (unmet := "its side conditions took too long" if doubt is None else doubt):
                proof = (
                    "both sides are the same rational number"
                    if is_exact
                    else "the difference reduces to zero symbolically"
                )
                return Comparison(
                    "proved",
                    proof
                    if relation == "=="
                    else "the inequality follows from the signs of its parts",
                )
    if effort == "extremes" and not search.single:
        for stage in (search.run_crossings, search.run_extremes):
            if not search.has_refuted:
                run(0.4, stage)
    if effort != "proof" and not search.has_refuted:
        run(1, lambda _: search.run(in_all, closely=True))
    return _conclusion(search, unmet, seconds)


def has_a_point(domain: Domain) -> bool:
    with suppress(Stuck):
        return next(admissible_points(domain, sp.S.One), None) is not None
    return False


def is_empty(domain: Domain) -> bool:
    """True is a proof."""
    with suppress(BudgetSpent):
        return budgeted(
            METHOD_BUDGET,
            lambda: not has_a_point(domain) and prove_zero(sp.S.One, domain.assumptions),
        )
    return False


def compare_with_no_value(claimed: sp.Expr, why: str, domain: Domain, seconds: float) -> Comparison:
    """A claim is wrong if it has a value where the measure has none."""

    def search() -> Comparison:
        for point in islice(admissible_points(domain, claimed), _POINTS["proof"][0]):
            with suppress(NumericError):
                value = str(to_digits(point.calculation(claimed), 10))
                return Comparison(
                    "refuted", why, Counterexample(point.given, value, UNDEFINED_VALUE)
                )
        raise TimeoutError

    try:
        return within(seconds, search)
    except TimeoutError:
        return Comparison("undecided", f"neither side has a value: {why}")


def _conclusion(search: Search, unmet: str, seconds: float) -> Comparison:
    if search.counterexample is not None:
        problem = "the two differ" if search.relation == "==" else "the inequality fails"
        return Comparison("refuted", f"{problem} at an admissible point", search.counterexample)
    if search.gap is not None:
        found, cause = search.gap
        return Comparison(
            "refuted", f"the claim has no value at an admissible point: {cause}", found
        )
    points = tuple(search.agreeing.values())
    enough = (
        len(points) >= _FEWEST_SUPPORTING_POINTS and search.tried >= _FEWEST_ORDINARY_POINTS
    ) or (points and search.exhausted)
    no_proof = (
        f"the two are equal wherever the claim has a value, but {unmet}"
        if unmet
        else "no proof was found"
    )
    if enough and not search.unsettled:
        holds = (
            f"the two agree to {search.digits} digits" if search.relation == "==" else "it holds"
        )
        reason = f"{no_proof}; {holds} at "
        reason += f"all {len(points)} points tried" if len(points) > 1 else "the point given"
        return Comparison("supported", reason, points=points)
    if search.unsettled:
        reason = f"{no_proof}, and at some points {search.unsettled}"
    elif search.undefined and not points:
        reason = f"neither side has a value at any point tried: {search.undefined}"
    elif unmet:
        reason = no_proof
    elif search.exhausted:
        reason = "no admissible point was found"
    else:
        reason = f"neither a proof nor a counterexample was found in {seconds:g} s"
    return Comparison("undecided", reason, points=points)
