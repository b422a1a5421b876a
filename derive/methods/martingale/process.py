"""The free process X(t) = x + (the jumps up to t) - drain*t, and its generator."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import sympy as sp

from derive.algebra.exponentials import HIGHEST_POWER, NotElementary, terms_of
from derive.algebra.expressions import substitute
from derive.algebra.facts import Facts
from derive.algebra.signs import POSITIVE
from derive.algebra.tidy import factored
from derive.base.errors import DomainError, InputError
from derive.domains.parameters import Condition, positive
from derive.laws.law import Law
from derive.notation.plain import plain

X, K, x = map(positive, ("X", "K", "x"))
t = sp.Symbol("t", nonnegative=True)
_Y = sp.Dummy("Y", positive=True)


@contextmanager
def elementary_only() -> Iterator[None]:
    """Turns the algebra's refusal into a message about the user's expression."""
    try:
        yield
    except NotElementary as error:
        raise InputError(
            f"{plain(error.part)[:80]} is not supported: use sums and products of {error.variable}, "
            f"to the power {HIGHEST_POWER} at most, and exponentials that are linear in it"
        ) from None


@dataclass(frozen=True)
class Process:
    """Jumps of law ``jump`` come at rate ``rate``."""

    rate: sp.Expr
    jump: Law
    drain: sp.Expr = sp.S.One

    @elementary_only()
    def after_jump(self, function: sp.Expr, level: sp.Expr) -> sp.Expr:
        """The mean of a function of X, at ``level`` plus one jump."""
        terms_of(function, X)  # so that a refusal names X
        terms = terms_of(substitute(function, {X: level + _Y}), _Y)
        return sp.Add(*(c * self.jump.weighted_moment(power, rate) for c, power, rate in terms))

    def generator(self, function: sp.Expr) -> sp.Expr:
        """The drift of f(X(t), t): zero exactly if that is a martingale."""
        jumps = self.rate * (self.after_jump(function, X) - function)
        return sp.diff(function, t) - self.drain * sp.diff(function, X) + jumps

    def exponent(self, s: sp.Expr) -> sp.Expr:
        """psi(s), where E[exp(-s X(t))] = exp(-s x + t psi(s))."""
        return factored(self.generator(sp.exp(-s * X)) * sp.exp(s * X))

    def free_moment(self, order: int) -> sp.Expr:
        """E[X(t)^order]: the generator lowers the degree, so its exponential series ends."""
        term, total = X**order, sp.S.Zero
        for count in range(order + 1):
            total += factored(substitute(term, {X: x})) * t**count / sp.factorial(count)
            term = self.generator(term)
        return total

    @elementary_only()
    def integrability(self, function: sp.Expr, facts: Facts) -> list[Condition]:
        """What makes the mean after a jump finite."""
        conditions = []
        for _, power, rate in terms_of(function, X):
            if self.jump.has_moment(power) != sp.true and rate == 0:
                problem = "the expression has no finite mean after a jump"
                conditions.append(Condition(self.jump.has_moment(power), problem))
            if self.jump.decay is sp.oo or rate == 0:
                continue
            margin = rate + self.jump.decay
            if 1 not in (signs := facts.signs(margin)):
                raise DomainError(f"{plain(sp.exp(-rate * X))} has no finite mean after a jump")
            if signs != POSITIVE and not rate.is_nonnegative:
                conditions.append(Condition(margin > 0, "the expression has no finite mean"))
        return conditions
