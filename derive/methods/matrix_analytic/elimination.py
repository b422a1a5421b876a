"""The mean that hides in x(z) M(z) = f(z), where M(1) is singular.

The first derivative at 1 gives the slope of x up to a multiple of pi, and the second that multiple.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from derive.domains.domain import Domain
from derive.formulas.derivation import Identity, Step
from derive.methods.matrix_analytic.words import Chain, e, leibniz, pi, times
from derive.notation.display import Equation

Derivatives = tuple[sp.Expr, ...]


def algebraic_step(
    sentence: str,
    equations: Iterable[Equation],
    identities: Callable[[], list[Identity]],
    checked_by: str,
) -> Step:
    return Step(sentence, tuple(equations), Domain(()), identities, checked_by)


@dataclass(frozen=True)
class Elimination:
    """``unknown``, ``factor`` and ``given`` are x, M and f at 1, with their derivatives."""

    unknown: Derivatives
    factor: Derivatives
    given: Derivatives
    chain: Chain

    @cached_property
    def _sides(self) -> Derivatives:
        return leibniz(self.unknown, self.factor)

    def residual(self, order: int) -> sp.Expr:
        return self._sides[order] - self.given[order]

    def at_one(self, mass: sp.Expr) -> sp.Expr:
        """x(1), from its sum over the phases."""
        return mass * pi + self.given[0] * self.chain.fundamental

    @cached_property
    def _rest(self) -> sp.Expr:
        return self.given[1] - times(self.unknown[0], self.factor[1])

    @cached_property
    def slope(self) -> sp.Expr:
        return self.unknown[1] * e * pi + self._rest * self.chain.fundamental

    @cached_property
    def _weighted(self) -> sp.Expr:
        """The slope of x, times that of M, times e."""
        return (self.given[2] - times(self.unknown[0], self.factor[2])) * e / 2

    @cached_property
    def _divisor(self) -> sp.Expr:
        return self.chain.scalar(pi * self.factor[1] * e)

    @cached_property
    def mean(self) -> sp.Expr:
        """The slope of x, times e."""
        known = self._rest * self.chain.fundamental * self.factor[1] * e
        return (self._weighted - known) / self._divisor

    def steps(self, name: str, labels: tuple[str, str, str]) -> list[Step]:
        """``labels`` number the three steps as the paper does."""
        chain, slope, flow = self.chain, self.unknown[1], self.factor[1] * e
        weighted = slope * flow - self._weighted
        return [
            algebraic_step(
                f"Differentiate at 1. The factor of the slope of {name} is singular, so add e pi to it and invert{labels[0]}.",
                [Equation(self._sides[1], self.given[1]), Equation(slope, self.slope)],
                lambda: [chain.identity(slope - self.slope, self.residual(1) * chain.fundamental)],
                "the second equation is the first, times that inverse",
            ),
            algebraic_step(
                f"Differentiate again, and multiply by e, which removes the second derivative of {name}{labels[1]}.",
                [Equation(self._sides[2], self.given[2]), Equation(slope * flow, self._weighted)],
                lambda: [chain.identity(2 * weighted, self.residual(2) * e)],
                "the second equation is the first, times e/2",
            ),
            algebraic_step(
                f"Put the slope into that equation, and solve for its sum over the phases{labels[2]}.",
                [Equation(slope * e, self.mean)],
                lambda: [
                    chain.identity(
                        self._divisor * (slope * e - self.mean),
                        weighted - (slope - self.slope) * flow,
                    )
                ],
                "it is a combination of the two results before",
            ),
        ]
