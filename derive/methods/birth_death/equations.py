"""The steps from the rates to the product form, each with the identities that check it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from derive.core.algebra.cases import settled
from derive.core.algebra.tidy import factored, simplest
from derive.core.derivation import Identity, Step
from derive.core.domain import Domain
from derive.core.expressions import cases, new_index, product_over, substitute
from derive.core.notation.display import Equation
from derive.core.notation.printer import Rate
from derive.core.parameters import Parameter, n, sequence
from derive.methods.birth_death.chain import Chain, k, pieces

P, p, birth_rate, death_rate = map(sequence, ("P", "p", "birth_rate", "death_rate"))
STATE = Parameter(n, "the state")
DISTRIBUTION_AT_T = Parameter(p, "the distribution at time t")


def between(low: sp.Expr, high: sp.Expr) -> sp.Basic:
    if low == high:
        return sp.Eq(n, low, evaluate=False)
    if high is sp.oo:
        return sp.Ge(n, low, evaluate=False)
    top = sp.Lt(n, high + 1) if sp.count_ops(high + 1) < sp.count_ops(high) else sp.Le(n, high)
    return sp.And(sp.Le(low, n, evaluate=False), top)


@dataclass(frozen=True)
class _Region:
    """States whose equations have one form. ``state`` is n, or the only state."""

    state: sp.Expr
    when: sp.Basic
    from_below: sp.Expr
    leaving: sp.Expr
    from_above: sp.Expr

    def inflow(self, f: sp.Function) -> sp.Expr:
        return self.from_below * f(self.state - 1) + self.from_above * f(self.state + 1)

    def outflow(self, f: sp.Function) -> sp.Expr:
        return self.leaving * f(self.state)


def drift(chain: Chain, state: sp.Expr) -> sp.Expr:
    """Column ``state`` of the generator, applied to the distribution p."""
    leaving = chain.up(state) + chain.down(state)
    return (
        chain.up(state - 1) * p(state - 1)
        - leaving * p(state)
        + chain.down(state + 1) * p(state + 1)
    )


class Equations:
    def __init__(self, chain: Chain, domain: Domain) -> None:
        self._chain, self._domain = chain, domain
        self.states = sp.Le(n, chain.size) if chain.is_finite else sp.true
        self._below_top = sp.Lt(n, chain.size) if chain.is_finite else sp.true

    def _stretches(
        self, expr: sp.Basic, low: sp.Expr, high: sp.Expr
    ) -> Iterator[tuple[sp.Expr, sp.Basic, sp.Basic]]:
        for first, last, form in pieces(expr, low, high, self._domain.facts):
            state, when = (first, sp.true) if first == last else (n, between(first, last))
            yield state, when, substitute(form, {k: state})

    def piecewise(self, expr: sp.Expr, low: sp.Expr, high: sp.Expr) -> sp.Expr:
        found = pieces(expr, low, high, self._domain.facts)
        branches = [(_tidy(substitute(form, {k: n})), between(a, b)) for a, b, form in found]
        return cases([*branches, (sp.S.Zero, sp.true)])

    @cached_property
    def _regions(self) -> list[_Region]:
        """The two ends of the chain, and the stretches between on which the rates have one form.

        Whether state 0 or the last is also a threshold can depend on the parameters, so their
        equations keep the rates' own min and max.
        """
        chain, size = self._chain, self._chain.size

        def rates(state: sp.Expr) -> sp.Tuple:
            return sp.Tuple(
                chain.up(state - 1), chain.up(state) + chain.down(state), chain.down(state + 1)
            )

        def region(state: sp.Expr, when: sp.Basic) -> _Region:
            inside = self._domain.facts.given([when])
            return _Region(state, when, *(_tidy(settled(r, inside)) for r in rates(state)))

        ends = [region(sp.S.Zero, sp.true)] + [region(size, sp.true)] * chain.is_finite
        cuts = [
            first for first, _, _ in pieces(chain.ratio(k), sp.S.Zero, size - 1, self._domain.facts)
        ][1:]
        middle = []
        for low, high in zip([sp.S.Zero, *cuts], [*cuts, size], strict=True):
            if low != 0:
                middle.append(region(low, self._inner(low)))
            if high is sp.oo or self._domain.facts.within(n, low + 1, high - 1).possible:
                single = low + 1 == high - 1
                middle.append(
                    region(low + 1, sp.true) if single else region(n, between(low + 1, high - 1))
                )
        return [ends[0], *middle, *ends[1:]]

    def _inner(self, state: sp.Expr) -> sp.Basic:
        below = sp.Lt(state, self._chain.size) if self._chain.is_finite else sp.true
        return settled(sp.And(state > 0, below), self._domain.facts)

    @cached_property
    def rates(self) -> Step:
        size = self._chain.size
        equations = [
            Equation(name(state), _tidy(form), when)
            for name, rate, low, high in (
                (birth_rate, self._chain.birth, sp.S.Zero, size - 1),
                (death_rate, self._chain.death, sp.S.One, size),
            )
            for state, when, form in self._stretches(substitute(rate, {n: k}), low, high)
        ]
        sentence = (
            "The number present rises by one at the birth rate and falls by one at the death rate."
        )
        return Step(sentence, tuple(equations), self._domain)

    @cached_property
    def forward(self) -> Step:
        equations = tuple(
            Equation(Rate(p(r.state)), r.inflow(p) - r.outflow(p), r.when) for r in self._regions
        )

        def identities() -> Iterator[Identity]:
            for region, equation in zip(self._regions, equations, strict=True):
                column = drift(self._chain, region.state)
                yield Identity(equation.right, column, region.when, (STATE, DISTRIBUTION_AT_T))

        return Step(
            "The forward equations: a state's probability at time t grows by what flows in, less what flows out.",
            equations,
            self._domain,
            identities,
            "each right side is a column of the generator applied to the distribution",
        )

    def _balance(self, probability: sp.Lambda) -> Iterator[Identity]:
        for region in self._regions:
            sides = (
                substitute(side, {P: probability}) for side in (region.outflow(P), region.inflow(P))
            )
            yield Identity(*sides, region.when, (STATE,))

    @cached_property
    def balance(self) -> Step:
        equations = tuple(Equation(r.outflow(P), r.inflow(P), r.when) for r in self._regions)

        def identities() -> Iterator[Identity]:
            for mine, forward in zip(equations, self.forward.equations, strict=True):
                net = substitute(mine.right - mine.left, {P: sp.Lambda(n, p(n))})
                yield Identity(net, forward.right, mine.when, (STATE, DISTRIBUTION_AT_T))

        return Step(
            "In the steady state the derivatives vanish, which leaves the balance equations.",
            equations,
            self._domain,
            identities,
            "inflow less outflow is the right side of the forward equation",
        )

    @cached_property
    def cuts(self) -> Step:
        chain = self._chain
        rates = sp.Tuple(substitute(chain.birth, {n: k}), substitute(chain.death, {n: k + 1}))
        equations = tuple(
            Equation(_tidy(up) * P(state), _tidy(down) * P(state + 1), when)
            for state, when, (up, down) in self._stretches(rates, sp.S.Zero, chain.size - 1)
        )

        def net_flow(state: sp.Expr) -> sp.Expr:
            """Upwards across the cut above ``state``, as the displayed equations have it."""
            branches = []
            for equation in equations:
                flow = substitute(equation.left - equation.right, {P: sp.Lambda(n, p(n))})
                only = [call.args[0] for call in equation.right.atoms(P)]
                when = (
                    equation.when if equation.when != sp.true or not only else sp.Eq(n, only[0] - 1)
                )
                branches.append(
                    (substitute(flow, {n: state}), sp.And(state >= 0, substitute(when, {n: state})))
                )
            return cases([*branches, (sp.S.Zero, sp.true)])

        def identities() -> Iterator[Identity]:
            variables = (STATE, DISTRIBUTION_AT_T)
            yield Identity(net_flow(n - 1) - net_flow(n), drift(chain, n), self.states, variables)

        return Step(
            "Adding the balance equations of the states up to n shows that the flows across the cut above n are equal.",
            equations,
            self._domain,
            identities,
            "each balance equation is the difference of two neighbouring cut equations",
        )

    def product_form(self, displayed: list[Equation], weight: sp.Lambda) -> Step:
        """``weight`` is the displayed solution without its factor P0, in the parameters."""
        index = new_index("i")
        general = P(0) * product_over(birth_rate(index - 1) / death_rate(index), index, 1, n)

        def identities() -> Iterator[Identity]:
            yield Identity(substitute(P(0), {P: weight}), sp.S.One)
            yield from self._balance(weight)

        return Step(
            "Solving each cut equation for the next probability gives the product form.",
            (Equation(P(n), general), *displayed),
            self._domain,
            identities,
            "it satisfies every balance equation",
        )


def _tidy(rate: sp.Expr) -> sp.Expr:
    return simplest([rate, factored(rate)])
