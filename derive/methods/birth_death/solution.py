"""A birth-death chain, solved: its distribution, and the stationary mean of any function."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain as chained
from itertools import count, product

import sympy as sp

from derive.algebra.cases import settled
from derive.algebra.expressions import RANGED, cases, indicator, substitute, sum_over
from derive.algebra.signs import NONNEGATIVE, POSITIVE
from derive.algebra.tidy import factored, simplest
from derive.domains.domain import Domain
from derive.domains.parameters import Condition, n, positive
from derive.formulas.derivation import Step
from derive.formulas.quantity import Quantity, Route, meanings_of, parts_of
from derive.formulas.reading import Reading
from derive.methods.birth_death.chain import (
    Chain,
    geometric_bases,
    limit_of,
    limiting_ratio,
    stability,
    up_to_its_stop,
)
from derive.methods.birth_death.equations import Equations, between, birth_rate, death_rate
from derive.methods.birth_death.flow import through_known_means
from derive.methods.birth_death.routes import mean_route, needs_route
from derive.methods.birth_death.sums import Summer, by_cases
from derive.methods.birth_death.weights import Piece, product_form
from derive.methods.states import P0, P, in_loads, k, pieces, tidied
from derive.notation.display import Equation, text_equation
from derive.notation.printer import Limit


class Solution:
    """Solves birth(n) P(n) = death(n + 1) P(n + 1), with the probabilities adding up to 1.

    The flows across each cut are equal, so P(n) is P0 times a product of ratios. The product is
    closed on each stretch of states where the rates have one form, and a mean is a sum against it.

    It fails where a rate changes form other than at a whole threshold, where a death rate is 0,
    and where the ratio of an endless chain tends to 1 or to no limit that can be found.
    See Kelly, Reversibility and Stochastic Networks, chapter 1.

    >>> from derive.domains.parameters import Parameter
    >>> lam, mu = positive("lam"), positive("mu")
    >>> solution = Solution(Chain(lam, n * mu), Domain((Parameter(lam), Parameter(mu))))
    >>> solution.empty.expanded
    exp(-lam/mu)
    """

    def __init__(self, chain: Chain, domain: Domain) -> None:
        chain, bases = up_to_its_stop(chain, domain.structure), geometric_bases(chain)
        large = {x: domain.numbers[x] for x in bases if domain.numbers.get(x, 0) >= 1}
        falling = [Condition(x < 1, "the queue may be unstable") for x in bases if x not in large]
        domain, chain = (
            domain.extended(conditions=falling),
            chain.mapped(lambda x: substitute(x, large)),
        )
        self.domain = domain.extended(conditions=stability(chain, domain))
        self.shaped = self.domain.structure.at(large)
        loads = tuple(load for load in chain.loads if self.shaped.specialised(load[1]) == load[1])
        self.chain = replace(chain.mapped(self.shaped.specialised), loads=loads)
        self.equations = Equations(self.chain, self.shaped)
        self._named = [Quantity(symbol, quotient) for symbol, quotient in loads]
        self._functions: dict[sp.Expr, sp.Expr] = {P0: indicator(sp.Eq(k, 0))}

    def _expand(self, expr: sp.Expr, more: Sequence[Quantity] = ()) -> sp.Expr:
        return substitute(expr, {q.symbol: q.expanded for q in (*self._named, *more)})

    def _name(self, ratio: sp.Expr) -> sp.Expr:
        if known := [quantity.symbol for quantity in self._named if quantity.body == ratio]:
            return known[0]
        taken = {p.name for p in self.domain.parameters} | {q.symbol.name for q in self._named}
        name = next(name for name in chained("r", (f"r{i}" for i in count(2))) if name not in taken)
        self._named.append(Quantity(positive(name), ratio, parts_of(ratio, self._named)))
        return self._named[-1].symbol

    def _definitions(self, expr: sp.Basic) -> list[Equation]:
        return [Equation(q.symbol, q.body) for q in parts_of(expr, self._named)]

    def _tidy(self, expr: sp.Expr) -> sp.Expr:
        return tidied(expr, self.chain.loads)

    @cached_property
    def _pieces(self) -> list[Piece]:
        return product_form(self.chain, self.shaped.facts)

    @cached_property
    def _summer(self) -> Summer:
        in_terms_of_loads = [
            in_loads(condition, self.chain.loads) for condition in self.shaped.assumptions
        ]
        facts = self.shaped.facts.given(in_terms_of_loads)
        return Summer(self._pieces, facts, self._name, self._expand)

    def _by_state(self, state: sp.Expr, values: list[sp.Expr]) -> sp.Expr:
        """One value a piece, as a function of a state that is not negative."""
        ends = [sp.Lt(state, piece.high + 1) for piece in self._pieces[:-1]]
        ends.append(sp.Le(state, self.chain.size) if self.chain.is_finite else sp.true)
        return cases([*zip(values, ends, strict=True), (sp.S.Zero, sp.true)])

    @cached_property
    def _reading(self) -> Reading:
        return self.equations.reading.extended(
            lambda: meanings_of(*self._named, self.empty, self.distribution)
        )

    def _series(self, function: sp.Expr) -> tuple[sp.Expr, list[Equation]]:
        """The sum of the function against the weights; and each part of it that closes, with its value."""
        stretches = self._summer.stretches(function)
        closed = [
            Equation(*pair) for pair in stretches if pair[0].has(sp.Sum) and not pair[1].has(sp.Sum)
        ]
        used = self._definitions(sp.Tuple(*(equation.right for equation in closed)))
        ratios = [equation for equation in used if equation.left not in dict(self.chain.loads)]
        return sp.Add(*(series for series, _ in stretches)), [*ratios, *closed]

    @cached_property
    def _first_steps(self) -> tuple[Step, ...]:
        displayed = [
            Equation(P(piece.low), piece.at(piece.low) * P0)
            if piece.low == piece.high
            else Equation(P(n), piece.at(n) * P0, between(piece.low, piece.high))
            for piece in self._pieces
            if piece.high != 0
        ]
        displayed += self._definitions(sp.Tuple(*(piece.weight for piece in self._pieces)))
        steps = self.equations
        solved = steps.product_form(displayed, self._reading)
        return (
            steps.rates,
            steps.forward,
            steps.balance,
            steps.cuts,
            solved,
            *self._stability_steps(),
        )

    def _stability_steps(self) -> list[Step]:
        if self.chain.is_finite:
            return []
        limit = limiting_ratio(self.chain, self.shaped.facts)
        cites = (
            "a birth-death chain is positive recurrent exactly when its weights have a finite sum"
        )
        if limit is None:
            total = sp.Lt(
                sum_over(self._pieces[-1].weight, k, self._pieces[-1].low, sp.oo),
                sp.oo,
                evaluate=False,
            )
            return [
                Step(
                    "A steady state needs the weights to have a finite sum.",
                    (Equation(total),),
                    self.shaped,
                    cites=cites,
                )
            ]
        ratio = self._expand(self._pieces[-1].ratio)
        tends = Equation(Limit(birth_rate(n) / death_rate(n + 1), n), limit)
        second_way = self._reading.extended(
            lambda: {tends.left: limit_of(ratio, self.shaped.facts)}
        )
        consequence = "That is below 1, so" if limit.is_number else "If that is below 1,"
        return [
            Step(
                f"The ratio of successive weights has a limit. {consequence} "
                "the weights have a finite sum and the queue is stable.",
                (tends, *[Equation(sp.Lt(limit, 1, evaluate=False))] * (not limit.is_number)),
                self.shaped,
                checked_by="the limit is taken a second way, from the product form",
                cites=cites,
                _reading=second_way,
            )
        ]

    def _route(
        self, expanded: sp.Expr, function: sp.Expr, vanishes_from: sp.Expr | None = None
    ) -> Route:
        route = needs_route(expanded) and mean_route(
            self.chain, self.shaped.facts, function, vanishes_from
        )
        return route or Route(expanded)

    @cached_property
    def empty(self) -> Quantity:
        """P0, by normalisation."""
        body = by_cases(1 / self._summer.total(sp.S.One), _closed_if_short)
        parts = parts_of(body, self._named)
        expanded, (series, closed) = self._expand(body), self._series(sp.S.One)
        step = Step(
            "The probabilities add up to 1, which fixes that of the empty system.",
            (
                Equation(self._definition(sp.S.One), sp.S.One),
                Equation(P0 * series, sp.S.One),
                *closed,
                Equation(P0, body),
            ),
            self.shaped,
            checked_by="the probabilities, summed state by state, give 1",
            _reading=self._reading,
        )
        return Quantity(
            P0,
            body,
            parts,
            (*self._first_steps, step),
            lambda: self._route(expanded, self._functions[P0], sp.S.One),
            margins=lambda: self._margins(expanded, self._functions[P0]),
        )

    def _times_empty(self, total: sp.Expr) -> tuple[sp.Expr, bool]:
        """total * P0, and whether it was shorter with P0 written out."""
        named = by_cases(total, lambda side: side * P0)
        if total.has(*RANGED) or self.empty.body.has(*RANGED):
            return named, False
        closed = by_cases(total * self.empty.body, factored)
        short = sp.count_ops(closed) <= sp.count_ops(total) + sp.count_ops(self.empty.body) + 1
        return (closed, True) if short else (named, False)

    @cached_property
    def distribution(self) -> Quantity:
        values = [piece.at(n) * P0 for piece in self._pieces]
        if (
            len(values) == 1
            and not self.empty.body.has(*RANGED, sp.Piecewise)
            and sp.count_ops(self.empty.body) < 5
        ):
            values = [self._pieces[0].at(n) * self.empty.body]
        body = self._by_state(n, values)
        expanded = self._expand(body, [self.empty])
        return Quantity(
            P(n),
            body,
            parts_of(body, [self.empty, *self._named]),
            self.empty.steps,
            lambda: self._route(expanded, indicator(sp.Eq(k, n)), n + 1),
            self._reached,
        )

    @property
    def _reached(self) -> sp.Basic:
        last = self._pieces[-1]
        return sp.Lt(n, last.low) if last.weight == 0 else self.equations.states

    def mean(
        self,
        symbol: sp.Expr,
        meaning: str,
        of: sp.Expr,
        using: Sequence[Quantity] = (),
        per: Quantity | None = None,
        cites: str = "",
    ) -> Quantity:
        """The stationary mean of a function of n, divided by ``per``.

        Unless it closes, it is written through the means in ``using`` where that is possible.
        """
        function = substitute(self.shaped.specialised(of), {n: k})
        facts, divisor = self.shaped.facts, sp.S.One if per is None else per.symbol
        if per is None:
            self._functions[symbol] = function
        constant, varying = function.as_independent(k, as_Add=False)
        body, closed = self._times_empty(self._summer.total(varying))
        body, sentence = by_cases(constant * body / divisor, lambda side: side), f"The {meaning}."
        series, sums = self._series(function)
        working = [Equation(symbol, P0 * series / divisor), *sums] if sums else []
        if using and not closed:
            known = {quantity.symbol: self._functions[quantity.symbol] for quantity in using}
            combination = through_known_means(self.chain, facts, function, known, self._tidy)
            if combination is not None:
                body = combination / divisor
                flows = (self._definition(rate) for rate in (self.chain.up(k), self.chain.down(k)))
                working = [Equation(*flows)]
                sentence = f"The {meaning} follows from the means already found, as births and deaths are equally frequent."
        others = [self.empty, *using, *([per] if per else [])]
        expanded = self._expand(body, others)
        scale = sp.S.One if per is None else per.expanded
        step = Step(
            sentence,
            _distinct(
                Equation(symbol, self._definition(function) / divisor),
                *working,
                Equation(symbol, body),
            ),
            self.shaped,
            checked_by="it equals the defining sum",
            cites=cites,
            _reading=self._reading.extended(lambda: meanings_of(*others) | {symbol: expanded}),
        )

        def route() -> Route:
            if per is None or not needs_route(expanded):
                return self._route(expanded, function)
            own = self._route(expanded * scale, function)
            return Route(own.expr / per.route.expr, (*own.kernels, *per.route.kernels))

        parts = parts_of(body, [*others, *self._named])
        return Quantity(
            symbol,
            body,
            parts,
            (*self.empty.steps, *(s for q in parts for s in q.all_steps), step),
            route,
            margins=lambda: self._margins(expanded * scale, function),
        )

    def _margins(self, mean: sp.Expr, function: sp.Expr) -> list[sp.Expr]:
        """A mean lies strictly within its function's bounds, if state 0 or 1 does."""
        facts, size = self.shaped.facts, self.chain.size
        first = [
            sp.S.Zero,
            *[sp.S.One] * facts.is_nonzero(settled(self.chain.up(sp.S.Zero), facts)),
        ]
        ends = [sp.S.Zero, *[size] * self.chain.is_finite]
        bounds = {
            sp.S.Zero,
            sp.S.One,
            *(settled(substitute(function, {k: end}), facts) for end in ends),
        }
        return [
            side * (mean - bound)
            for bound, side in product(bounds, (1, -1))
            if facts.within(k, sp.S.Zero, size).signs(gap := side * (function - bound))
            <= NONNEGATIVE
            and any(facts.signs(substitute(gap, {k: state})) == POSITIVE for state in first)
        ]

    def _definition(self, function: sp.Expr) -> sp.Expr:
        stretches = pieces(function, sp.S.Zero, self.chain.size, self.shaped.facts)
        return sp.Add(
            *(
                substitute(form * P(k), {k: low})
                if low == high
                else sum_over(form * P(k), k, low, high)
                for low, high, form in stretches
                if form != 0
            )
        )


def _closed_if_short(expr: sp.Expr) -> sp.Expr:
    if expr.has(*RANGED, sp.Piecewise):
        return expr
    closed = factored(expr)
    return closed if len(closed.free_symbols) == 1 else simplest([closed, expr])


def _distinct(*equations: Equation) -> tuple[Equation, ...]:
    """Without those that would print like a later one."""
    return tuple({text_equation(equation): equation for equation in reversed(equations)}.values())[
        ::-1
    ]
