"""The kinds of check: an identity, to be proved, and two numbers found by separate routes."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal

import sympy as sp

from derive.algebra.polynomials import normal
from derive.base.limits import DEFAULT_TIME_LIMIT
from derive.domains.domain import Domain
from derive.domains.parameters import Condition, Parameter, listing
from derive.equality.comparison import compare
from derive.notation.plain import plain
from numeric.second.evaluate import mp

Status = Literal["proved", "supported", "cited", "definition", "refuted", "undecided"]
# With, for a failure, what went wrong; and for an agreement in numbers, how far it goes.
Finding = tuple[Status, str]


@dataclass(frozen=True)
class Identity:
    """``left`` equals ``right`` for all admissible parameters and ``variables`` that meet ``when``.

    Where both sides can be 0, add 1 to each: inexact values are compared by relative error.
    A ``domain`` replaces that of the step.
    """

    left: sp.Expr
    right: sp.Expr
    when: sp.Basic = sp.true
    variables: tuple[Parameter, ...] = ()
    domain: Domain | None = None

    def finding(self, domain: Domain) -> Finding:
        return ("proved", "") if self.left == self.right else _compared(self, self.domain or domain)


def is_zero(gap: sp.Expr) -> Identity:
    """For a rational function of independent unknowns, of which some have no values to try."""
    return Identity(sp.Integer(int(normal(sp.S(gap)) != 0)), sp.S.Zero)


@lru_cache(maxsize=2048)
def _compared(identity: Identity, domain: Domain) -> Finding:
    domain = domain.extended(identity.variables, map(Condition, sp.And.make_args(identity.when)))
    if not domain.facts.possible:
        return "proved", ""  # an equation for a stretch of states that these sizes leave empty
    result = compare(identity.left, identity.right, domain, DEFAULT_TIME_LIMIT, effort="points")
    if (found := result.counterexample) is None:
        return result.outcome, result.reason * (result.outcome == "undecided")
    where = f"at {listing(found.at)} one side is {found.claimed} and the other {found.derived}"
    return result.outcome, f"{plain(identity.left)[:200]}: {where}"


@dataclass(frozen=True)
class Agreement:
    """Two mpmath numbers share ``digits``, counted from the larger of the two and ``scale``."""

    first: Any
    second: Any
    digits: int = 20
    scale: Any = 1e-6
    route: str = "in mpmath"

    def finding(self, domain: Domain) -> Finding:
        size = max(abs(self.first), abs(self.second), self.scale)
        if abs(self.first - self.second) <= size * 10.0**-self.digits:
            return "supported", f"a second route {self.route} agrees to {self.digits} digits"
        values = (mp.nstr(mp.mpf(x), self.digits + 2) for x in (self.first, self.second))
        return "refuted", "one route gives {} and the other {}".format(*values)


@dataclass(frozen=True)
class Reported:
    """A check that has been made elsewhere."""

    outcome: Finding

    def finding(self, domain: Domain) -> Finding:
        return self.outcome


def not_run(why: str) -> Reported:
    """A check that did not run has not passed."""
    return Reported(("undecided", f"a second route could not be run: {why}"))
