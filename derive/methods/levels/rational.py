"""The generating functions of a ladder whose rates are constant past its boundary."""

from collections.abc import Hashable
from contextlib import suppress
from functools import partial, reduce
from math import prod
from typing import Any

import sympy as sp
from flint import arb

from derive.algebra.polynomials import Polynomial, Stuck
from derive.algebra.ratios import Ratio, Ratios, divided, eliminated
from derive.domains.domain import Domain
from derive.formulas.quantity import Quantity
from derive.methods.levels.equations import Equations, z
from derive.methods.levels.ladder import Phase
from derive.methods.levels.roots import SPARE, Roots
from numeric.certain.digits import settled
from numeric.errors import NumericError

# By the unknown: a low state, or ("mass", phase) for the rest of that phase. ONE marks the constant.
Row = dict[Any, Ratio]
ONE = "one"


class Rational:
    """Solves K(z) M(z) = -c(z): the balance equations, summed with z^n over the repeating levels.

    c is linear in the low states' probabilities. K is finite in the closed unit disc, so its numerators
    are divisible by the inner part of their denominators, repeated roots and all. With the low states'
    own balance and the total of 1, that fixes them.

    It raises Stuck where the formulas grow too long. See Mitrani and Avi-Itzhak, A Many-Server Queue
    with Service Interruptions.

    >>> import derive
    >>> moves = [{"rate": "lam", "to": {"n": "n + 1"}}, {"rate": "mu", "to": {"n": 0}}]
    >>> derive.MarkovChain({"n": "0..inf"}, moves, ["lam", "mu"])["mean(n^2)"].expr
    lam*(2*lam + mu)/mu**2
    """

    def __init__(
        self, equations: Equations, domain: Domain, new_name: Any, loads: list[Quantity]
    ) -> None:
        self._equations, self._ladder = equations, (ladder := equations.ladder)
        extra = (
            ladder.state(ladder.start + i, x) for x in ladder.tail for i in range(ladder.fall(x))
        )
        self._low = sorted([*ladder.boundary, *extra], key=ladder.in_order)
        rates = [rate for state in self._low for rate in ladder.row(state).values()]
        rates += (jump.rate for jumps in ladder.tail.values() for jump in jumps)
        self._ratios = ratios = Ratios(rates, first=[z, *SPARE])
        self.roots = Roots(ratios, domain, new_name, loads)
        rows, rests = self._balance(), {}
        for phase, terms in self._tails().items():
            rests[phase], conditions = self._regular(terms)
            rows += conditions
        masses = {
            x: {u: ratios.replaced(term, z, ratios.of(1)) for u, term in rest.items()}
            for x, rest in rests.items()
        }
        reset = [x for x in ladder.tail if any(jump.reset is not None for jump in ladder.tail[x])]
        rows += ({**masses[x], ("mass", x): ratios.of(-1)} for x in reset)
        total = {
            u: ratios.total([ratios.of(1), *(own[u] for own in masses.values())]) for u in self._low
        }
        values = self._solved(
            [*rows, {**total, ONE: ratios.of(-1)}], [*self._low, *(("mass", x) for x in reset)]
        )
        self.functions: dict[Phase, sp.Expr] = {}
        for phase in equations.phases:
            terms = {
                u: ratios.of(z ** ladder.height(u) if ladder.phase(u) == phase else 0)
                for u in self._low
            }
            if phase in rests:
                shift = ratios.of(z ** (ladder.start + ladder.fall(phase)))
                terms = {u: term + shift * rests[phase][u] for u, term in terms.items()}
            function = ratios.total(values[u] * x for u, x in terms.items())
            self.functions[phase] = self.roots.function(function)

    def _balance(self) -> list[Row]:
        ladder, of, rows = self._ladder, self._ratios.of, []
        for state in ladder.boundary:
            row: dict[Hashable, sp.Expr] = {x: ladder.row(x).get(state, 0) for x in self._low}
            row[state] = -sp.Add(*ladder.row(state).values())
            row |= {("mass", x): self._equations.reset_to(state, x) for x in ladder.tail}
            rows.append({u: of(rate) for u, rate in row.items()})
        return rows

    def _tails(self) -> dict[Phase, Row]:
        """For each phase, K in the low states' probabilities."""
        ladder, equations, ratios = self._ladder, self._equations, self._ratios
        kernel = [
            [ratios.of(z ** ladder.fall(a) * equations.far_row(a, b)) for b in ladder.tail]
            for a in ladder.tail
        ]
        inverse = ratios.inverse(kernel)
        rights = {
            u: [ratios.of(-equations.own_row(u, x, ladder.start)) for x in ladder.tail]
            for u in self._low
        }
        return {
            phase: {
                u: ratios.total(x * row[j] for x, row in zip(right, inverse, strict=True) if x)
                for u, right in rights.items()
            }
            for j, phase in enumerate(ladder.tail)
        }

    def _regular(self, terms: Row) -> tuple[Row, list[Row]]:
        """The terms without their poles in the disc, and the conditions under which the sum has none."""
        ratios = self._ratios
        common = reduce(lambda a, b: a * (b / a.gcd(b)), (term.bottom for term in terms.values()))
        content, factors = common.factor()
        inner, outer = ratios.of(1), ratios.whole(content * ratios.of(1).top)
        for factor, times in factors:
            for inside, outside in [self.roots.split(factor)] * times:
                inner, outer = inner * inside, outer * outside
        divisor, variable = ratios.in_powers(inner.top), ratios.of(z)
        parts = {
            u: divided(ratios.in_powers(x.top * (common / x.bottom)), divisor)
            for u, x in terms.items()
        }
        rest = {
            u: ratios.at(quotient, variable) * ratios.whole(inner.bottom) / outer
            for u, (quotient, _) in parts.items()
        }
        remainders = (
            {u: own[power] for u, (_, own) in parts.items() if power < len(own)}
            for power in range(len(divisor) - 1)
        )
        return rest, list(remainders)

    def _independent(
        self, rows: list[Row], unknowns: list[Hashable], point: Domain
    ) -> dict[Hashable, Row]:
        """Enough rows, each with its pivot. Some depend on the others only by the roots' equations."""
        meanings = (
            self.roots.named[x].body
            if x in self.roots.named
            else sp.S.One
            if x in (z, *SPARE)
            else x
            for x in self._ratios.variables
        )
        numbers = [arb(point.calculation(x)()) for x in meanings]

        def at_point(polynomial: Polynomial) -> arb:
            terms = (
                c * prod(x**e for x, e in zip(numbers, powers, strict=True) if e)
                for powers, c in polynomial.terms()
            )
            return arb(sum(terms))

        chosen: dict[Hashable, Row] = {}
        pivots: dict[Hashable, dict[Hashable, arb]] = {}
        for row in rows:
            rest = eliminated(
                {u: at_point(x.top) / at_point(x.bottom) for u, x in row.items()},
                pivots,
                lambda _: True,
            )
            if usable := [
                u for u in unknowns if u in rest and rest[u].is_finite() and 0 not in rest[u]
            ]:
                chosen[usable[-1]], pivots[usable[-1]] = row, rest
        return chosen

    def _solved(self, rows: list[Row], unknowns: list[Hashable]) -> Row:
        rows = [{u: x for u, x in row.items() if x} for row in rows]
        for point in self.roots.points:
            with suppress(NumericError):
                chosen = settled(partial(self._independent, rows, unknowns, point), 200, 1_000)
                if len(chosen) == len(unknowns):
                    break
        else:
            raise Stuck
        pivots: dict[Hashable, Row] = {}
        for unknown, row in chosen.items():
            pivots[unknown] = eliminated(row, pivots)
        values: Row = {ONE: self._ratios.of(1)}
        for unknown, row in reversed(pivots.items()):
            values[unknown] = (
                -self._ratios.total(x * values[u] for u, x in row.items() if u != unknown)
                / row[unknown]
            )
        return values
