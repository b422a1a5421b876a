"""The times of a customer in a birth-death queue, as sums over the place at which it starts."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import count
from typing import Any

import sympy as sp

from derive.algebra.cases import settled
from derive.algebra.expressions import (
    BOUND,
    cases,
    new_index,
    product_over,
    ranged,
    substitute,
    sum_over,
)
from derive.algebra.tidy import factored
from derive.domains.domain import Domain
from derive.domains.parameters import Parameter, n, sequence, size
from derive.formulas.derivation import Step
from derive.formulas.quantity import Lookup, Quantity, meanings_of, parts_of
from derive.formulas.reading import Reading, certain, meaning_of
from derive.methods.birth_death.solution import Solution
from derive.methods.states import P
from derive.methods.times.checks import ARGUMENTS, SecondRoute, quantile, s, x
from derive.methods.times.names import symbol_of
from derive.methods.times.tagged import KINDS, Tagged
from derive.notation.display import Equation

j = size("__j")
_V, _V_SLOPE, _U, _U_SLOPE = map(sequence, ("V", "V_d1", "U", "U_d1"))
_PHI, _MEAN, _SQUARE = map(sequence, ("phi", "m", "v"))


def _slope(expr: sp.Expr) -> sp.Expr:
    """In x. SymPy's own derivative of a sum would multiply it out."""
    sums = {total: sp.Dummy() for total in expr.atoms(sp.Sum)}
    plain = substitute(expr, sums)
    inner = (
        sp.diff(plain, name) * ranged(sp.Sum, sp.diff(total.function, x), *total.limits[0])
        for total, name in sums.items()
    )
    return substitute(sp.Add(sp.diff(plain, x), *inner), {y: total for total, y in sums.items()})


@dataclass
class Places:
    """One who finds n starts at the place j = n - c + 1, and moves up at the rate c mu + (j - 1) alpha.

    Each measure solves a backward equation in j, and is then averaged over what those who enter find.
    ``entering`` is their rate, and ``calling`` that of all arrivals. See Whitt, Improving Service by
    Informing Customers About Anticipated Delays.
    """

    solution: Solution
    lookup: Lookup
    servers: sp.Expr
    mu: sp.Expr
    alpha: sp.Expr
    entering: sp.Expr
    calling: sp.Expr

    def __post_init__(self) -> None:
        self._domain, self._chain = self.solution.domain.structure, self.solution.chain
        self._law = self.lookup(P(n))
        known = {parameter.unknown for parameter in self._domain.parameters}
        self._rates = [
            self.lookup(y)
            for y in sorted(sp.Tuple(self.entering, self.calling).free_symbols - known, key=str)
        ]
        self.servers, self.alpha = map(self._domain.specialised, (self.servers, self.alpha))

    def _rate(self, place: sp.Expr) -> sp.Expr:
        return self.servers * self.mu + place * self.alpha

    def _late(self, place: sp.Expr, shift: int = 0, less: Any = 0) -> sp.Expr:
        """The chance that stages at the rates from ``shift`` on, ``less`` a constant, last beyond x."""
        i, k, first = new_index("i"), new_index("k"), self._rate(sp.Integer(shift)) - less
        fading = (1 - sp.exp(-self.alpha * x)) / self.alpha if self.alpha != 0 else x
        span = cases([(x, sp.Eq(self.alpha, 0)), (fading, sp.true)])
        rising = first**i if self.alpha == 0 else product_over(first + k * self.alpha, k, 0, i - 1)
        return sp.exp(-first * x) * sum_over(rising * span**i / sp.factorial(i), i, 0, place - 1)

    def _in_service(self, place: sp.Expr) -> list[tuple[sp.Expr, sp.Basic]]:
        """The chance of being in service at the time x, by cases."""
        k, mu = new_index("k"), self.mu
        odds = self._rate(k - 1) / (self._rate(k) - mu)
        weight = product_over(odds, k, 1, place) if self.alpha != 0 else factored(odds) ** place
        is_alone = sp.And(sp.Eq(self.servers, 1), sp.Eq(self.alpha, 0))
        forms = [((mu * x) ** place / sp.factorial(place), is_alone)]
        if is_alone != sp.true:
            forms.append((weight * (1 - self._late(place, 1, mu)), sp.true))
        return [(sp.exp(-mu * x) * form, when) for form, when in forms]

    def _transform(self, place: sp.Expr, then: sp.Expr) -> sp.Expr:
        k = new_index("k")
        if self.alpha == 0:
            return then * (self._rate(0) / (self._rate(0) + s)) ** place
        patience = self.alpha / (self.alpha + s)
        return patience + (then - patience) * product_over(
            self._rate(k - 1) / (self._rate(k) + s), k, 1, place
        )

    def _square(self, place: sp.Expr, in_all: bool = False) -> sp.Expr:
        k, extra = new_index("k"), self.servers * int(in_all)
        waits = (
            place * (place + 1 + 2 * extra) / (2 * self._rate(0))
            if self.alpha == 0
            else sum_over((k + extra) / self._rate(k), k, 1, place)
        )
        return 2 * (waits + extra / self.mu) / self._rate(place)

    def _averaged(
        self, of_place: Callable[[sp.Expr], sp.Expr], at_once: sp.Expr, per: sp.Expr
    ) -> sp.Expr:
        k, c, last = new_index("n"), self.servers, self._chain.size - 1

        def over(value: sp.Expr, first: sp.Expr, end: sp.Expr) -> sp.Expr:
            birth = settled(
                substitute(self._chain.birth, {n: k}), self._domain.facts.within(k, first, end)
            )
            constant, term = (birth * P(k) * value).as_independent(k, as_Add=False)
            total = substitute(term, {k: end}) if first == end else sum_over(term, k, first, end)
            return constant / per * total if value != 0 else sp.S.Zero

        return over(at_once, sp.S.Zero, c - 1) + over(of_place(k - c + 1), c, last)

    def _node(self, kind: str, argument: sp.Expr) -> sp.Expr:
        birth = substitute(self._chain.birth, {n: BOUND})
        return Tagged(
            birth, KINDS.index(kind), self._chain.size, self.servers, self.mu, self.alpha, argument
        )

    def _in_place(self, sentence: str, meanings: dict[Any, sp.Expr], *equations: Equation) -> Step:
        reading = Reading(
            lambda: {name: sp.Lambda(j, y) for name, y in meanings.items()},
            (Parameter(j), *ARGUMENTS),
            s > 0,
        )
        solutions = (
            Equation(name(j), y) for name, y in meanings.items() if name not in (_V_SLOPE, _U_SLOPE)
        )
        return Step(
            sentence,
            (*equations, *solutions),
            self._domain,
            checked_by="it meets the equation and its first values",
            _reading=reading,
        )

    @cached_property
    def _mean_steps(self) -> list[Step]:
        c, mean = self.servers, j / self._rate(j)
        waiting = sp.And(n >= c, n < self._chain.size if self._chain.is_finite else sp.true)
        birth = settled(self._chain.birth, self._domain.facts.given(sp.And.make_args(waiting)))
        first = self._in_place(
            "One who finds n present starts at the place j = n - c + 1. Its first move gives the mean wait m from there.",
            {_MEAN: mean},
            Equation(self._rate(j) * _MEAN(j), 1 + self._rate(j - 1) * _MEAN(j - 1)),
            Equation(_MEAN(0), sp.S.Zero),
        )
        little = Step(
            "Term by term, its mean over those who enter is then Lq over their rate: the Wq of Little's law.",
            (Equation(birth * P(n) * _MEAN(n - c + 1), (n + 1 - c) * P(n + 1), waiting),),
            self._domain,
            checked_by="the two are equal",
            _reading=Reading(
                lambda: meanings_of(self._law) | {_MEAN: sp.Lambda(j, mean)}, (Parameter(n),)
            ),
        )
        return [first, little]

    def _late_step(self, shift: int) -> Step:
        late = self._late(j, shift)
        whose = "one who will be served" if shift else "one who never gives up"
        return self._in_place(
            f"Let V be the chance that {whose} still waits at the time x, and V_d1 its slope in x.",
            {_V: late, _V_SLOPE: _slope(late)},
            Equation(_V_SLOPE(j), self._rate(j - 1 + shift) * (_V(j - 1) - _V(j)), x > 0),
            Equation(_V(0), sp.S.Zero),
            Equation(_V(j), sp.S.One, sp.Eq(x, 0)),
        )

    def _definition(self, name: str) -> tuple[sp.Expr, *tuple[Step, ...]]:
        in_all, c = name.split("_")[name.startswith("Var")] == "W", self.servers
        if name == "Wq_tail":
            return sp.exp(-self.alpha * x) * self._averaged(
                self._late, sp.S.Zero, self.entering
            ), self._late_step(0)
        if name == "W_tail":
            forms = self._in_service(j)
            step = self._in_place(
                "Let U be the chance of being in service at the time x, and U_d1 its slope in x.",
                {_U: cases(forms), _U_SLOPE: cases([(_slope(y), when) for y, when in forms])},
                Equation(_U_SLOPE(j), self._rate(j - 1) * _U(j - 1) - self._rate(j) * _U(j), x > 0),
                Equation(_U(0), sp.exp(-self.mu * x)),
                Equation(_U(j), sp.S.Zero, sp.Eq(x, 0)),
            )
            present = self._averaged(
                lambda y: sp.exp(-self.alpha * x) * self._late(y) + cases(self._in_service(y)),
                sp.exp(-self.mu * x),
                self.entering,
            )
            return present, self._late_step(0), step
        if name == "service_level":
            in_time = self._averaged(
                lambda y: self._rate(0) / self._rate(y) * (1 - self._late(y, 1)),
                sp.S.One,
                self.calling,
            )
            return in_time, self._late_step(1)
        if name.endswith("_star"):
            then = self.mu / (self.mu + s) if in_all else sp.S.One
            equation = Equation(
                (self._rate(j) + s) * _PHI(j), self.alpha + self._rate(j - 1) * _PHI(j - 1)
            )
            step = self._in_place(
                "The same gives its transform phi.",
                {_PHI: self._transform(j, then)},
                equation,
                Equation(_PHI(0), then),
            )
            whole = self._averaged(lambda y: self._transform(y, then), then, self.entering)
            return cases(
                [
                    (sp.S.One, sp.Eq(s, 0) & sp.Eq(self.alpha, 0) & (self.alpha != 0)),
                    (whole, sp.true),
                ]
            ), step
        mean = (j + c * int(in_all)) / self._rate(j)
        equation = Equation(
            self._rate(j) * _SQUARE(j), 2 * mean + self._rate(j - 1) * _SQUARE(j - 1)
        )
        step = self._in_place(
            "The same gives its second moment v.",
            {_SQUARE: self._square(j, in_all)},
            equation,
            Equation(_SQUARE(0), 2 * int(in_all) / self.mu**2),
        )
        squares = self._averaged(
            lambda y: self._square(y, in_all), 2 * int(in_all) / self.mu**2, self.entering
        )
        return squares - self.lookup(sp.Symbol(name[4:], real=True)).symbol ** 2, step

    def _cut_short(self, formula: sp.Expr, point: Domain) -> object:
        """With its series ended where the states have become negligible."""
        chance = partial(certain, point, self._law.computable)
        last = next(2**k for k in count(4) if chance({n: 2**k}) < min(1e-16, chance({n: 2**k - 1})))
        return certain(point, substitute(formula, {sp.oo: last}), digits=12)

    def quantity(self, name: str) -> Quantity:
        if name.endswith("_quantile"):
            time = name.removesuffix("_quantile")
            return quantile(time, self.lookup(symbol_of(f"{time}_tail")), self._domain)
        symbol, (definition, *solved) = symbol_of(name), self._definition(name)
        means = [self.lookup(sp.Symbol(name[4:], real=True))] if name.startswith("Var") else []
        parts = (self._law, *(y for y in (*self._rates, *means) if definition.has(y.symbol)))
        body = substitute(definition, meanings_of(*parts))
        share = self.entering / self.calling if name == "service_level" else sp.S.One
        node = self._node(name.replace("service_level", "in_time"), *symbol.args or [sp.S.Zero])
        rates = Quantity(share, share, parts_of(share, self._rates))
        reading = Reading(lambda: meanings_of(*parts) | meaning_of(symbol, body), ARGUMENTS)
        if not self._chain.is_finite:
            reading = SecondRoute(
                reading.meanings, ARGUMENTS, second=partial(self._cut_short, body)
            )
        step = Step(
            "The mean over what arrivals find gives the measure.",
            (Equation(symbol, definition),),
            self._domain,
            cites="those who enter find n in proportion to the birth rate times P(n)",
            _reading=reading,
        )
        return Quantity(
            symbol,
            body,
            parts,
            (*self._mean_steps, *solved, step),
            stable_route=lambda: replace(rates.route, expr=rates.route.expr * node),
            stable_form=rates.computable * node,
            definition=definition,
        )
