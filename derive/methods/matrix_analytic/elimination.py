"""The mean that hides in x(z) M(z) = f(z), where M(1) is singular.

The first derivative at 1 gives the slope of x up to a multiple of pi, and the second that multiple.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, partial

import sympy as sp

from derive.domains.domain import Domain
from derive.formulas.checks import Identity
from derive.formulas.derivation import Printed, Step
from derive.methods.matrix_analytic.words import Chain, e, leibniz, pi, times
from derive.notation.display import Equation

Derivatives = tuple[sp.Expr, ...]


def algebraic_step(
    sentence: str,
    equations: Iterable[Equation],
    identities: Callable[[Printed], list[Identity]],
    checked_by: str,
) -> Step:
    return Step(sentence, tuple(equations), Domain(()), identities, checked_by)


def gap(equation: Equation) -> sp.Expr:
    return equation.left - equation.right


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
        first, second = (Equation(self._sides[order], self.given[order]) for order in (1, 2))
        solved, weighted = Equation(slope, self.slope), Equation(slope * flow, self._weighted)

        def follows(order: int, factor: sp.Expr, printed: Printed) -> list[Identity]:
            return [
                chain.identity(gap(printed[0]), self.residual(order)),
                chain.identity(gap(printed[1]), gap(printed[0]) * factor),
            ]

        return [
            algebraic_step(
                f"Differentiate at 1. The factor of the slope of {name} is singular, so add e*pi to it and invert{labels[0]}.",
                [first, solved],
                partial(follows, 1, chain.fundamental),
                "the second equation is the first, times that inverse",
            ),
            algebraic_step(
                f"Differentiate again, and multiply by e, which removes the second derivative of {name}{labels[1]}.",
                [second, weighted],
                partial(follows, 2, e / 2),
                "the second equation is the first, times e/2",
            ),
            algebraic_step(
                f"Put the slope into that equation, and solve for its sum over the phases{labels[2]}.",
                [Equation(slope * e, self.mean)],
                lambda printed: [
                    chain.identity(
                        self._divisor * gap(printed[0]), gap(weighted) - gap(solved) * flow
                    )
                ],
                "it is a combination of the two results before",
            ),
        ]
