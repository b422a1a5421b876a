"""The steps from the rates to the product form, each with the identities that check it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import sympy as sp

from derive.algebra.cases import resolved, settled
from derive.algebra.expressions import cases, new_index, product_over, substitute
from derive.algebra.facts import Split
from derive.algebra.signs import ANY, RELATION_SIGNS, Signs
from derive.algebra.tidy import factored, simplest
from derive.domains.domain import Domain
from derive.domains.parameters import n, sequence
from derive.formulas.checks import Identity
from derive.formulas.derivation import Printed, Step
from derive.formulas.reading import Reading
from derive.methods.birth_death.chain import Chain
from derive.methods.states import DISTRIBUTION_AT_T, STATE, P, dp_dt, k, p, pieces, spelling
from derive.notation.display import Equation
from derive.notation.printer import Rate

birth_rate, death_rate = sequence("birth_rate"), sequence("death_rate")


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
        rates = {
            birth_rate(n): chain.up(n),
            death_rate(n): chain.down(n),
            dp_dt(n): drift(chain, n),
        }
        self.reading = Reading(
            lambda: {name.func: sp.Lambda(n, rate) for name, rate in rates.items()},
            (STATE, DISTRIBUTION_AT_T),
            self.states,
            spelling,
        )

    def _stretches(
        self, expr: sp.Basic, low: sp.Expr, high: sp.Expr
    ) -> Iterator[tuple[sp.Expr, sp.Basic, sp.Basic]]:
        for first, last, form in pieces(expr, low, high, self._domain.facts):
            state, when = (first, sp.true) if first == last else (n, between(first, last))
            yield state, when, substitute(form, {k: state})

    @cached_property
    def _regions(self) -> list[_Region]:
        """State 0, the thresholds, the last state, and the stretches of states between them."""
        size, facts = self._chain.size, self._domain.facts
        marks = [first for first, _, _ in pieces(self._chain.ratio(k), sp.S.Zero, size - 1, facts)]
        regions = []
        for low, high in pairwise([sp.S.Zero, *marks[1:], size]):
            distinct = (
                sp.true if low == 0 else sp.And(low > 0, low < size if high is not sp.oo else True)
            )
            regions += self._region(low, settled(distinct, facts))
            if low + 1 == high - 1:
                regions += self._region(low + 1, sp.true)
            else:
                regions += self._region(n, between(low + 1, high - 1))
        return regions + (self._region(size, sp.true) if self._chain.is_finite else [])

    def _region(self, state: sp.Expr, when: sp.Basic) -> list[_Region]:
        """Several, if the form depends on the sizes: the last state may be a threshold too."""
        chain, facts = self._chain, self._domain.facts.given([when])
        if when == sp.false or not facts.possible:
            return []
        rates = (chain.up(state - 1), chain.up(state) + chain.down(state), chain.down(state + 1))
        try:
            return [_Region(state, when, *(_tidy(resolved(rate, facts)) for rate in rates))]
        except Split as split:
            sides = [facts.signs(split.form) & side for side in (split.signs, ANY - split.signs)]
            cases_of = (sp.And(when, _relation(split.form, signs)) for signs in sides)
            return [region for case in cases_of for region in self._region(state, case)]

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
        return Step(sentence, tuple(equations), self._domain, _reading=self.reading)

    @cached_property
    def forward(self) -> Step:
        equations = tuple(
            Equation(Rate(p(r.state)), r.inflow(p) - r.outflow(p), r.when) for r in self._regions
        )

        return Step(
            "The forward equations: a state's probability at time t grows by what flows in, less what flows out.",
            equations,
            self._domain,
            checked_by="each right side is a column of the generator applied to the distribution",
            _reading=self.reading,
        )

    @cached_property
    def balance(self) -> Step:
        equations = tuple(Equation(r.outflow(P), r.inflow(P), r.when) for r in self._regions)

        def identities(printed: Printed) -> Iterator[Identity]:
            for mine, forward in zip(printed, self.forward.equations, strict=True):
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
        stretches = list(self._stretches(rates, sp.S.Zero, chain.size - 1))
        equations = tuple(
            Equation(_tidy(up) * P(state), _tidy(down) * P(state + 1), when)
            for state, when, (up, down) in stretches
        )

        def net_flow(printed: Printed, state: sp.Expr) -> sp.Expr:
            """Upwards across the cut above ``state``, as the displayed equations have it."""
            branches = []
            for equation, (only, _, _) in zip(printed, stretches, strict=True):
                flow = substitute(equation.left - equation.right, {P: sp.Lambda(n, p(n))})
                when = equation.when if only == n else sp.Eq(n, only)
                branches.append(
                    (substitute(flow, {n: state}), sp.And(state >= 0, substitute(when, {n: state})))
                )
            return cases([*branches, (sp.S.Zero, sp.true)])

        def identities(printed: Printed) -> Iterator[Identity]:
            variables = (STATE, DISTRIBUTION_AT_T)
            yield Identity(
                net_flow(printed, n - 1) - net_flow(printed, n),
                drift(chain, n),
                self.states,
                variables,
            )

        return Step(
            "Adding the balance equations of the states up to n shows that the flows across the cut above n are equal.",
            equations,
            self._domain,
            identities,
            "each balance equation is the difference of two neighbouring cut equations",
        )

    def product_form(self, displayed: list[Equation], reading: Reading) -> Step:
        index = new_index("i")
        general = P(0) * product_over(birth_rate(index - 1) / death_rate(index), index, 1, n)
        return Step(
            "Solving each cut equation for the next probability gives the product form.",
            (Equation(P(n), general), *displayed),
            self._domain,
            lambda _: reading.checks(self.balance.equations, self._domain),
            "it satisfies every balance equation",
            _reading=reading,
        )


def _relation(form: sp.Expr, signs: Signs) -> sp.Basic:
    right = -sp.Add(*(term for term in sp.Add.make_args(form) if term.could_extract_minus_sign()))
    relation = next(name for name, meant in RELATION_SIGNS.items() if meant == signs)
    return sp.Rel(form + right, right, relation)


def _tidy(rate: sp.Expr) -> sp.Expr:
    return simplest([rate, factored(rate)])
