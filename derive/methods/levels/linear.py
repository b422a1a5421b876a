"""The generating functions of a ladder with rates that grow linearly, where one phase has them all."""

import sympy as sp

from derive.algebra.expressions import cases, new_index, product_over
from derive.algebra.facts import Facts
from derive.algebra.polynomials import coefficients, normal, numerator_and_denominator
from derive.algebra.ratios import Ratios, divided
from derive.algebra.signs import POSITIVE
from derive.algebra.tidy import factored
from derive.base.errors import InputError
from derive.domains.parameters import stability_condition
from derive.methods.levels.equations import Equations, z
from derive.methods.levels.ladder import Phase
from derive.methods.states import Load, tidied

_TOO_HARD = "rates that grow with the level need a homogeneous differential equation of first order, with one pole"


class Linear:
    """Solves G' = a(z) G for the phase whose rates grow. The other phases' functions are multiples of G.

    With a(z) = p(z) + e b/(1 - b z), G is exp(P(z))/(1 - b z)^e, and the chain is stable for b < 1.
    It fails for boundary terms, which lead to integrals. See Falin and Templeton, Retrial Queues.
    """

    def __init__(self, equations: Equations, facts: Facts, loads: tuple[Load, ...]) -> None:
        tail, self._loads = equations.ladder.tail, loads
        growing = [x for x in tail if any(jump.slope != 0 for jump in tail[x])]
        jumps = [jump for own in tail.values() for jump in own]
        if (
            len(growing) > 1
            or equations.phases != list(tail)
            or any(
                jump.reset is not None
                or (jump.slope != 0 and (jump.step > 0 or facts.signs(jump.slope) != POSITIVE))
                for jump in jumps
            )
            or any(
                equations.correction(state, x) != 0
                for state in equations.ladder.boundary
                for x in tail
            )
        ):
            raise InputError(_TOO_HARD)
        (own,) = growing
        rows = [
            [
                z * equations.far_row(a, b, of_slope=True) if a == own else equations.far_row(a, b)
                for b in tail
            ]
            for a in tail
        ]
        right = [-equations.far_row(own, b) for b in tail]
        ratios = Ratios([*right, *(x for row in rows for x in row)], first=[z])
        inverse = ratios.inverse([list(map(ratios.of, row)) for row in rows])
        solved = {
            x: ratios.total(ratios.of(y) * row[j] for y, row in zip(right, inverse, strict=True))
            for j, x in enumerate(tail)
        }
        below = ratios.in_powers(solved[own].bottom)
        if len(below) > 2 or not below[0]:
            raise InputError(_TOO_HARD)
        polynomial, rest = (
            list(map(ratios.as_expr, x)) for x in divided(ratios.in_powers(solved[own].top), below)
        )
        self._ratio = factored(ratios.as_expr(-below[1] / below[0])) if rest else sp.S.Zero
        self._exponent = factored(rest[0] / ratios.as_expr(-below[1])) if rest else sp.S.Zero
        self._entire = factored(
            sp.Add(*(x * (z ** (p + 1) - 1) / (p + 1) for p, x in enumerate(polynomial)))
        )
        if rest and not facts.signs(self._ratio) == facts.signs(self._exponent) == POSITIVE:
            raise InputError(_TOO_HARD)
        shares = {x: sp.S.One if x == own else ratios.as_expr(solved[x]) for x in tail}
        self._shares = {x: self._over_powers(share) for x, share in shares.items()}
        self._scale = factored(1 / sp.Add(*shares.values()).subs(z, 1))
        pole_beyond_one = sp.Lt(*sp.fraction(self._ratio), evaluate=False)
        self.conditions = [stability_condition(pole_beyond_one)] if rest else []
        ratio, exponent = tidied(self._ratio, loads), self._exponent
        common = ((1 - ratio) / (1 - ratio * z)) ** exponent * sp.exp(self._entire)
        self.functions = {
            x: tidied(self._scale * share, loads) * common for x, share in shares.items()
        }

    def _over_powers(self, share: sp.Expr) -> tuple[list[sp.Expr], int]:
        """As a polynomial over a power of 1 - b z."""
        power = len(coefficients(numerator_and_denominator(share)[1], z) or ()) - 1
        if (parts := coefficients(normal(share * (1 - self._ratio * z) ** power), z)) is None:
            raise InputError(_TOO_HARD)
        return parts, power

    def coefficient(self, phase: Phase, n: sp.Expr) -> sp.Expr | None:
        """By the binomial series, if there is no exponential."""
        if self._entire != 0:
            return None
        (parts, power), i, ratio = (
            self._shares[phase],
            new_index("i"),
            tidied(self._ratio, self._loads),
        )
        terms = (
            cases(
                [
                    (
                        tidied(self._scale * x, self._loads)
                        * (1 - ratio) ** self._exponent
                        * ratio ** (n - shift)
                        * product_over(self._exponent + power + i, i, 0, n - shift - 1)
                        / sp.factorial(n - shift),
                        sp.S(n >= shift),
                    ),
                    (sp.S.Zero, sp.true),
                ]
            )
            for shift, x in enumerate(parts)
        )
        return sp.Add(*terms)
