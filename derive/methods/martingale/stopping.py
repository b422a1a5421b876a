"""Optional stopping at the time T when the work leaves (0, K], for exponential jumps.

Every measure here is a function u of the starting level x: a cost that runs until T, plus what
is paid on emptying or on crossing K. It is found from a martingale, and checked by a second
route, substitution into the generator's boundary problem.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import sympy as sp

from derive.algebra.exponentials import limit_at_zero, terms_of
from derive.algebra.expressions import cases, substitute
from derive.algebra.integrals import elementary
from derive.algebra.polynomials import coefficients, normal, numerator_and_denominator
from derive.algebra.tidy import (
    by_powers_of,
    factored,
    over_one_denominator,
    simplest,
    with_exponential_inside,
    without_leading_minus,
)
from derive.base.errors import InputError
from derive.domains.domain import Domain
from derive.domains.parameters import Parameter, measure, n, positive, sequence
from derive.formulas.checks import Identity
from derive.formulas.derivation import Printed, Step
from derive.formulas.quantity import Quantity, parts_of
from derive.formulas.reading import Reading, meaning_of
from derive.laws.continuous import Gamma
from derive.methods.martingale.process import K, Process, X, elementary_only, t, x
from derive.notation.display import Equation

s, again, P_empty, P_cross = map(measure, ("s", "again", "P_empty", "P_cross"))
STOPPING = (
    "the optional stopping theorem, as T has moments of all orders and the work is bounded before T; "
    "by lack of memory the overshoot of K has the law of a jump, whatever came before"
)
MARKOV = "the strong Markov property, at the moment when the work has drained back to K"
FREE_VARIABLES = (Parameter(X), Parameter(t))

_Y = sp.Dummy("y", positive=True)
_U = positive("u")


@dataclass(frozen=True)
class Payoff:
    """``running`` and ``above`` are functions of the work X.

    In ``above``, ``again`` is the measure itself from level K: the process goes on from there.
    """

    running: sp.Expr = sp.S.Zero
    at_zero: sp.Expr = sp.S.Zero
    above: sp.Expr = sp.S.Zero

    def mapped(self, values: dict[sp.Expr, sp.Expr]) -> "Payoff":
        return Payoff(
            *(substitute(sp.S(part), values) for part in (self.running, self.at_zero, self.above))
        )


class Stopping:
    """Solves generator(u) = -running cost on (0, K], with u given at 0 and above K.

    A particular solution plus the cost so far is a martingale, and so is Wald's exponential.
    Stopping each at T leaves linear equations in the two exit probabilities. Formulas are worked
    out with Wald's root as the symbol s in exponents, and as its value elsewhere.

    It fails unless the jumps are exponential, as only then is the overshoot's law known, and the
    running cost a polynomial. See Lee and Lim, The Analysis of the M/M/1 Queue with Impatient
    Customers.

    >>> from derive.laws.continuous import Exponential
    >>> process = Process(positive("lam"), Exponential((positive("mu"),)))
    >>> Stopping(process, Domain(())).root.body
    lam - mu
    """

    def __init__(self, process: Process, domain: Domain) -> None:
        self.process, self.domain, self._shaped = process, domain, domain.structure
        # Each measure away from s = 0, written out in x.
        self._closed: dict[sp.Expr, sp.Expr] = {}
        self._martingales: dict[sp.Expr, Step] = {}
        # Each measure in the parameters, also as a function of the starting level.
        self._meanings: dict[Any, Any] = {}
        self._reading = Reading(
            lambda: {s: self._root, **self._meanings},
            (*FREE_VARIABLES, Parameter(_U), Parameter(n)),
        )

    def _enter(self, symbol: sp.Expr, expanded: sp.Expr) -> None:
        self._meanings |= meaning_of(symbol, expanded)
        if not symbol.args:
            self._meanings[sequence(symbol.name)] = sp.Lambda(x, expanded)

    @cached_property
    def _root(self) -> sp.Expr:
        jump = self.process.jump
        if not (isinstance(jump, Gamma) and jump.shape == 1):
            raise InputError(
                f"exit measures need exponential jumps: only then is the overshoot known, and not for {jump}"
            )
        numerator, _ = numerator_and_denominator(self.process.exponent(_U) / _U)
        constant, slope = coefficients(numerator, _U) or []
        return normal(-constant / slope)

    def _in_parameters(self, expr: sp.Expr) -> sp.Expr:
        return substitute(expr, {s: self._root})

    def _tidy(self, expr: sp.Expr) -> sp.Expr:
        hidden = {node: sp.Dummy() for node in expr.atoms(sp.exp)}
        outside = self._in_parameters(expr.xreplace(hidden))
        tidy = factored(outside.xreplace({dummy: node for node, dummy in hidden.items()}))
        return without_leading_minus(with_exponential_inside(tidy))

    @cached_property
    def _critical(self) -> dict[sp.Symbol, sp.Expr]:
        """The arrival rate in terms of s."""
        rate = self.process.rate
        constant, slope = coefficients(self._root, rate) or []
        return {rate: normal((s - constant) / slope)}

    def _martingale_step(
        self, sentence: str, martingale: sp.Expr, running: sp.Expr = sp.S.Zero, *more: Equation
    ) -> Step:
        cost = sequence("cost")(t)
        accrued = cost if X in running.free_symbols else running * t

        def identities(printed: Printed) -> Iterator[Identity]:
            function = substitute(printed[0].right, {cost: 0, s: self._root})
            drift = self.process.generator(function) + self._in_parameters(running) * int(
                accrued == cost
            )
            yield Identity(
                drift + 1, sp.S.One, sp.Ne(self._root, 0), (*FREE_VARIABLES, Parameter(_U))
            )

        equations = (Equation(sequence("M")(t), martingale + accrued), *more)
        own = {
            equations[0].left: self._in_parameters(substitute(martingale + accrued, {cost: t})),
            cost: t,
        }
        reading = replace(self._reading.extended(lambda: own), when=sp.Ne(self._root, 0))
        return Step(
            sentence,
            equations,
            self._shaped,
            identities,
            "the generator maps it to zero",
            _reading=reading,
        )

    @cached_property
    def root(self) -> Quantity:
        exponent, root = self.process.exponent(_U), self._root
        general = self._martingale_step(
            "The work X drains steadily and jumps at Poisson epochs. For each u this is a martingale (Wald's).",
            sp.exp(-_U * X - t * exponent),
        )
        special = self._martingale_step(
            "At the root s of its exponent, it does not involve the time.",
            sp.exp(-s * X),
            sp.S.Zero,
            Equation(s, root),
        )
        return Quantity(s, root, steps=(general, special))

    @cached_property
    def _exits(self) -> dict[sp.Expr, sp.Expr]:
        """The two equations: the chances add up to 1, and Wald's martingale keeps its mean."""
        overshot = self.process.after_jump(sp.exp(-s * X), K)
        crossing = self._tidy((sp.exp(-s * x) - 1) / (overshot - 1))
        return {P_cross: crossing, P_empty: self._tidy(1 - crossing)}

    @elementary_only()
    def _particular(self, running: sp.Expr) -> sp.Expr:
        """F with generator(F) = -running, so that F(X) plus the accrued cost is a martingale."""
        solution = sp.S.Zero
        while terms := [term for term in terms_of(self._tidy(running), X) if term[0] != 0]:
            coefficient, power, rate = max(terms, key=lambda term: term[1])
            if rate not in (0, s):
                raise InputError("a running cost must be a polynomial in X")
            # Both rates are simple roots of the exponent, so the generator lowers the degree by one.
            trial = X ** (power + 1) * sp.exp(-rate * X)
            image = self._tidy(self.process.generator(trial))
            lead = next(c for c, k, _ in terms_of(image, X) if k == power)
            solution -= coefficient / lead * trial
            running = running - coefficient / lead * image
        return self._tidy(solution)

    def _stopped(self, payoff: Payoff, martingale: sp.Expr) -> sp.Expr:
        """u(x) in the two exit probabilities, with the symbol ``again`` left in."""
        emptied = self._tidy(payoff.at_zero - substitute(martingale, {X: 0}))
        crossed = self._tidy(self.process.after_jump(payoff.above - martingale, K))
        return over_one_denominator(
            {sp.S.One: substitute(martingale, {X: x}), P_empty: emptied, P_cross: crossed}
        )

    def _solved(self, named: sp.Expr) -> sp.Expr:
        """Writes ``named`` out, and finds ``again`` as its own value at x = K."""
        closed = substitute(named, self._exits | self._closed)
        if again not in closed.free_symbols:
            return self._tidy(closed)
        constant, slope = (coefficients(substitute(closed, {x: K}), again) or [])[:2]
        return self._tidy(substitute(closed, {again: self._tidy(constant / (1 - slope))}))

    @elementary_only()
    def limit(self, closed: sp.Expr) -> sp.Expr:
        return by_powers_of(limit_at_zero(substitute(closed, self._critical), s), x)

    def _regimes(
        self,
    ) -> list[tuple[sp.Basic, Callable[[sp.Expr], sp.Expr], dict[sp.Symbol, sp.Expr]]]:
        at_zero = {rate: substitute(value, {s: 0}) for rate, value in self._critical.items()}
        return [(sp.Ne(self._root, 0), self._in_parameters, {}), (sp.true, self.limit, at_zero)]

    def boundary_problem(
        self, closed: sp.Expr, payoff: Payoff, form: Callable[[sp.Expr], sp.Expr]
    ) -> list[tuple[sp.Expr, sp.Expr]]:
        """The equations that u must meet: its value at 0, and generator(u) = -running on (0, K]."""
        process, u = self.process, form(closed)
        own = payoff.mapped({again: substitute(u, {x: K})})
        density = process.jump.decay * sp.exp(-process.jump.decay * _Y)
        inside = elementary(substitute(u, {x: x + _Y}) * density, _Y, sp.S.Zero, K - x)
        outside = elementary(
            substitute(own.above, {X: K + _Y}) * substitute(density, {_Y: K - x + _Y}),
            _Y,
            sp.S.Zero,
            sp.oo,
        )
        gain = process.rate * (inside + outside) + substitute(own.running, {X: x})
        return [
            (substitute(u, {x: 0}) + 1, own.at_zero + 1),
            (gain, process.rate * u + process.drain * sp.diff(u, x)),
        ]

    def _checks(self, quantity: sp.Expr, closed: sp.Expr, payoff: Payoff) -> Iterator[Identity]:
        for when, form, values in self._regimes():
            known = {symbol: form(value) for symbol, value in self._closed.items()}
            running = {symbol: substitute(value, {x: X}) for symbol, value in known.items()}
            own = Payoff(
                substitute(sp.S(payoff.running), running),
                sp.S(payoff.at_zero),
                substitute(sp.S(payoff.above), known),
            )
            for left, right in self.boundary_problem(closed, own, form):
                yield Identity(substitute(left, values), substitute(right, values), when)
        yield Identity(quantity, self._by_regime(self._in_parameters(closed), closed, self._root))

    def _by_regime(self, general: sp.Expr, closed: sp.Expr, root: sp.Expr = s) -> sp.Expr:
        return cases([(general, sp.Ne(root, 0)), (self.limit(closed), sp.true)])

    def _quantity(
        self,
        symbol: sp.Expr,
        sentence: str,
        named: sp.Expr,
        payoff: Payoff,
        steps: Sequence[Step],
        known: Sequence[Quantity],
        stopped: Sequence[Equation],
    ) -> Quantity:
        """``stopped`` says that the martingale has the same mean at T as at the start."""
        closed = self._solved(named)
        candidates = (
            [closed] if symbol in self._exits or again in named.free_symbols else [closed, named]
        )
        body = self._by_regime(simplest(candidates), closed)
        parts = parts_of(body, [self.root, *known])
        expanded = substitute(body, {part.symbol: part.expanded for part in parts})
        restarts = again in named.free_symbols
        from_k = {again: sequence(symbol.name)(K)}
        relation = [Equation(e.left, substitute(e.right, from_k), sp.Ne(s, 0)) for e in stopped]
        self._enter(symbol, expanded)
        if symbol in self._exits:
            for exit_, chance in self._exits.items():
                self._meanings.setdefault(
                    exit_, self._in_parameters(self._by_regime(chance, chance))
                )
        stopping = STOPPING if symbol in self._exits else "optional stopping, as above"
        step = Step(
            sentence,
            (*relation, Equation(symbol, body)),
            self._shaped,
            lambda _: self._checks(expanded, closed, payoff),
            "it solves the generator's boundary problem, also in the limit s = 0",
            f"{stopping}; and {MARKOV}" if restarts else stopping,
            self._reading,
        )
        self._closed[symbol] = closed
        earlier = [earlier for quantity in (self.root, *known) for earlier in quantity.all_steps]
        return Quantity(symbol, body, parts, (*earlier, *steps, step))

    def expected(
        self, symbol: sp.Expr, meaning: str, payoff: Payoff, known: Sequence[Quantity]
    ) -> Quantity:
        """``known`` are the exit probabilities and the measures that the payoff mentions."""
        in_x = {name: substitute(value, {x: X}) for name, value in self._closed.items()}
        running = substitute(sp.S(payoff.running), in_x)
        martingale = self._particular(running)
        sentence = (
            "Offsetting the drift of the work by the time gives the linear martingale."
            if X not in running.free_symbols
            else "With cost(t) the running cost so far, this is a martingale."
        )
        if martingale != 0 and running not in self._martingales:
            self._martingales[running] = self._martingale_step(sentence, martingale, running)
        steps = [] if martingale == 0 else [self._martingales[running]]
        named = self._stopped(payoff.mapped({}), martingale)
        return self._quantity(
            symbol,
            f"Stopping at T, when the work leaves (0, K], gives the {meaning}.",
            named,
            payoff,
            steps,
            known,
            self._stopping_equations(symbol, payoff.mapped({}), martingale),
        )

    def _stopping_equations(
        self, symbol: sp.Expr, payoff: Payoff, martingale: sp.Expr
    ) -> list[Equation]:
        """The cost gathered up to T is the measure, less what is paid at T."""

        def at_stop(function: sp.Expr, at_zero: sp.Expr) -> sp.Expr:
            return (
                self._tidy(at_zero) * P_empty
                + self._tidy(self.process.after_jump(function, K)) * P_cross
            )

        if symbol in self._exits:
            wald = Equation(sp.exp(-s * x), at_stop(sp.exp(-s * X), sp.S.One))
            return [Equation(P_empty + P_cross, sp.S.One), wald]
        paid = at_stop(payoff.above, payoff.at_zero)
        if martingale == 0:
            return [Equation(symbol, paid)]
        stopped = at_stop(martingale, substitute(martingale, {X: 0}))
        return [Equation(substitute(martingale, {X: x}), stopped + symbol - paid)]

    def time_squared(
        self,
        symbol: sp.Expr,
        meaning: str,
        time: Quantity,
        crossing_time: Quantity,
        known: Sequence[Quantity],
    ) -> Quantity:
        """By the quadratic martingale. Its cross term E[T X(T)] is the mean overshot level times E[T; cross]."""
        drift = self.process.generator(X)
        variance = factored(self.process.generator(X**2) - 2 * X * drift)
        drift = factored(drift)
        martingale = (X - drift * t) ** 2 - variance * t
        step = self._martingale_step(
            "Centred by its drift, the square of the work gives the quadratic martingale.",
            martingale,
        )
        level, square = (factored(self.process.after_jump(power, K)) for power in (X, X**2))
        weights = {
            sp.S.One: x**2,
            P_cross: -square,
            crossing_time.symbol: 2 * drift * level,
            time.symbol: variance,
        }
        named = over_one_denominator({name: weight / drift**2 for name, weight in weights.items()})
        sentence = f"Stopping it at T gives the {meaning}."
        return self._quantity(
            symbol,
            sentence,
            named,
            Payoff(running=2 * time.symbol),
            [step],
            [*known, time, crossing_time],
            [
                Equation(
                    x**2,
                    drift**2 * symbol
                    - sp.Add(*(w * name for name, w in weights.items() if name != 1)),
                )
            ],
        )

    def at_level_k(self, symbol: sp.Expr, meaning: str, of: Quantity) -> Quantity:
        closed = self._closed[symbol] = self._tidy(substitute(self._closed[of.symbol], {x: K}))
        body = self._by_regime(closed, closed)
        self._enter(symbol, self._in_parameters(body))
        step = Step(
            f"At x = K this is the {meaning}.",
            (Equation(symbol, body),),
            self._shaped,
            lambda printed: [
                Identity(self._in_parameters(printed[0].right), substitute(of.expanded, {x: K}))
            ],
            "by substitution",
            _reading=self._reading,
        )
        return Quantity(symbol, body, parts_of(body, [self.root]), (*of.all_steps, step))

    def crossings(
        self, symbol: sp.Expr, exits: Sequence[Quantity], from_k: Sequence[Quantity]
    ) -> Quantity:
        """The law of the number of crossings before the work is 0: each one starts afresh from K."""
        (count,) = symbol.args
        empty, cross = (quantity.symbol for quantity in from_k)
        body = cases(
            [(P_empty, sp.Eq(count, 0)), (P_cross * cross ** (count - 1) * empty, sp.true)]
        )
        parts = (*exits, *from_k)
        expanded = substitute(body, {part.symbol: part.expanded for part in parts})

        def identities(printed: Printed) -> Iterator[Identity]:
            one_fewer = substitute(expanded, {count: count - 1, x: K})
            crossing = next(q.expanded for q in exits if q.symbol == P_cross)
            yield Identity(expanded, crossing * one_fewer, count >= 1, (Parameter(count),))

        step = Step(
            "After each crossing the work drains back to K, and the process starts afresh from there.",
            (Equation(symbol, body),),
            self._shaped,
            identities,
            "n crossings are one crossing and then n - 1 from level K",
            MARKOV,
            self._reading,
        )
        self._enter(symbol, expanded)
        return Quantity(symbol, body, parts, (step,))
