"""Finds the boundary unknowns from the kernel's roots inside the unit disc, if it has any."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import sympy as sp
from sympy.functions.combinatorial.numbers import stirling

from derive.algebra.expressions import BOUND, cases, substitute, sum_over
from derive.algebra.facts import Facts
from derive.algebra.implicit import Coefficient, InnerFactor, taylor
from derive.algebra.polynomials import coefficients, normal, numerator_and_denominator
from derive.algebra.telescoping import value
from derive.algebra.tidy import factored, simplest
from derive.base.errors import InputError
from derive.domains.parameters import n, sequence
from derive.formulas.checks import Identity
from derive.formulas.derivation import Printed, Step
from derive.formulas.quantity import Quantity, Route
from derive.formulas.reading import Meanings, meaning_of
from derive.methods.generating_function.batch import G, near_one, z
from derive.methods.generating_function.chain import MOST_BOUNDARY_STATES, Jump
from derive.methods.generating_function.equations import IN_DISC, pgf
from derive.methods.generating_function.solution import ROUCHE, Solution
from derive.methods.states import P0, P, k, pieces
from derive.notation.display import Equation
from numeric.transforms.power_series import Coefficients

_h, _inner = sp.Dummy("h"), sequence("inner")
_LONGEST_DERIVATIVE = 40


class InnerRoots(Solution):
    @cached_property
    def _inner_factor(self) -> sp.Expr:
        """The monic polynomial whose zeros are the kernel's strictly inside the unit disc."""
        degree = int(self.chain.depth) - 1
        deflated = coefficients(self.chain.kernel / (z - 1), z) if degree else []
        names = [sp.Symbol(f"_a{power}", real=True) for power in range(degree)]
        self._named += [
            Quantity(name, InnerFactor(power, *deflated or ())) for power, name in enumerate(names)
        ]
        return value([*names, sp.S.One], z)

    def _remainder(self, polynomial: sp.Expr) -> list[sp.Expr]:
        if self._inner_factor == 1:
            return []
        return sp.Poly(polynomial, z).rem(sp.Poly(self._inner_factor, z)).all_coeffs()

    def _derivatives(self, quotient: sp.Expr, count: int) -> list[sp.Expr]:
        """Taylor coefficients at z = 1, where numerator and kernel both vanish."""
        return taylor(near_one(quotient, _h), _h, count) or []

    @cached_property
    def _boundary(self) -> dict[sp.Expr, sp.Expr]:
        chain, numerator = self.chain, self.equations.numerator
        unknowns = [P(state) for state in range(chain.boundary)]
        own = [
            chain.inflow(i, P) - chain.outflow(i, P)
            for i in map(sp.Integer, range(chain.boundary - chain.depth))
        ]
        total = self._derivatives(numerator / chain.kernel, 1)[0]
        solution = self._solved([total - 1, *self._remainder(numerator), *own], unknowns)
        return dict(zip(unknowns, solution, strict=True))

    @cached_property
    def _quotient(self) -> sp.Expr:
        return substitute(self.equations.numerator, self._boundary) / self.chain.kernel

    @cached_property
    def _steps(self) -> tuple[Step, ...]:
        shown = [Equation(P0 if u == P(0) else u, self._tidy(x)) for u, x in self._boundary.items()]
        shown += [Equation(q.symbol, q.body) for q in self._named if not q.steps]
        has_roots = self._inner_factor != 1

        def identities(printed: Printed) -> Iterator[Identity]:
            solved = {
                u: self._expand(e.right)
                for u, e in zip(self._boundary, printed[has_roots:], strict=False)
            }
            numerator = substitute(self.equations.numerator, solved)
            slopes = (
                sp.diff(near_one(side, _h), _h).subs(_h, 0)
                for side in (numerator, self.chain.kernel)
            )
            yield Identity(*slopes)
            inner = self.chain.boundary - self.chain.depth
            for equation in self.equations.balance.equations[:inner]:
                if equation.when == sp.true:
                    yield Identity(
                        substitute(equation.left, solved), substitute(equation.right, solved)
                    )
            for rest in self._remainder(substitute(self.equations.numerator, self._boundary)):
                yield Identity(self._expand(rest) + 1, sp.S.One)

        sentence = "The generating function is 1 at z = 1"
        if has_roots:
            shown.insert(0, Equation(_inner(z), self._inner_factor))
            sentence += ", and finite in the unit disc, so the right side vanishes at the kernel's roots there, those of inner(z)"
        step = Step(
            f"{sentence}. With any balance equations among the boundary states alone, this fixes their probabilities.",
            tuple(shown),
            self._shaped,
            identities,
            "these conditions hold on substitution",
            ROUCHE if has_roots else "",
            self._reading,
        )
        return (*self._opening, step)

    def _meanings(self) -> Meanings:
        boundary = {state: self._expand(x) for state, x in self._boundary.items()}
        inner = meaning_of(_inner(z), self._expand(self._inner_factor))
        return {**super()._meanings(), **boundary, **inner}

    def _spelling(self, node: sp.Basic) -> sp.Basic:
        """A series over all the states is read off the generating function."""
        if isinstance(node, sp.Sum) and node.limits[0][1:] == (0, sp.oo) and node.has(P):
            index = node.limits[0][0]
            function = substitute(node.function / P(index), {index: k})
            return (
                pgf(z)
                if function == z**k
                else self._expand(
                    self._from_moments(
                        function, self._moments(_degree(function, self._shaped.facts))
                    )
                )
            )
        return super()._spelling(node)

    @cached_property
    def _closed(self) -> sp.Expr:
        """The generating function in lowest terms, with the batch law in place if it is given."""
        quotient = self._shaped.shown(self._quotient)
        if self._inner_factor != 1:
            top, bottom = (
                sp.Poly(side, z).quo(sp.Poly(self._inner_factor * (z - 1), z))
                for side in (quotient * self.chain.kernel, self.chain.kernel)
            )
            return top.as_expr() / bottom.as_expr()
        return quotient if quotient.has(G) else factored(self._shaped.specialised(quotient))

    @cached_property
    def generating_function(self) -> Quantity:
        general = self._closed
        if general.has(G):
            general = self._tidy(general * self.chain.kernel) / self.chain.kernel
        removable = normal(sp.denom(general).xreplace({G(z): 1}).subs(z, 1)) == 0
        body = cases([(general, sp.Ne(z, 1) if removable else sp.true), (sp.S.One, sp.true)])
        step = self._step(
            "With the boundary known, the kernel equation gives the generating function.",
            (Equation(pgf(z), body),),
            "it solves the kernel equation",
            [self.equations.kernel],
        )
        return self._result(pgf(z), body, (*self._steps, step), conditions=(IN_DISC,))

    @cached_property
    def empty(self) -> Quantity:
        return self._result(P0, self._tidy(self._boundary[P(0)]), self._steps)

    def _geometric_tail(self) -> sp.Expr | None:
        """P(n) in closed form, if the generating function has a single pole."""
        top, bottom = (coefficients(part, z) for part in numerator_and_denominator(self._closed))
        if top is None or bottom is None or len(bottom) != 2:
            return None
        first = taylor(self._closed, z, len(top)) or []
        tail = factored(first[-1]) * factored(-bottom[1] / bottom[0]) ** (n - len(first) + 1)
        return cases(
            [*((factored(x), sp.Eq(n, i)) for i, x in enumerate(first[:-1])), (tail, sp.true)]
        )

    @cached_property
    def distribution(self) -> Quantity:
        closed, series = self._geometric_tail(), substitute(self._closed, {z: BOUND})
        body = Coefficient(series, n) if closed is None else closed
        recursion = self.equations.recursion if closed is None else None

        sentence = "The probabilities are the coefficients of the generating function."
        if recursion is not None:
            sentence += (
                " They also follow from P0 by the cut equations, a recursion without cancellation."
            )
        shown = (Equation(P(n), body), *([recursion] if recursion else []))
        step = self._step(
            sentence, shown, "they satisfy the balance equations", [self.equations.balance]
        )
        quantity = self._result(P(n), body, (*self.generating_function.steps, step))
        if closed is not None:
            return quantity
        kernel = Coefficients(sp.Dummy("P"), self._expand(series), BOUND, n)
        return replace(quantity, stable_route=lambda: Route(kernel.output, (kernel,)))

    def _slopes(self, order: int) -> list[sp.Expr]:
        """The generating function's derivatives at 1, up to that order."""
        return [
            x * sp.factorial(j) for j, x in enumerate(self._derivatives(self._quotient, order + 1))
        ]

    def _moments(self, order: int, slopes: Sequence[sp.Expr] = ()) -> list[sp.Expr]:
        """E[n^j] for j up to ``order``."""
        falling = slopes or self._slopes(order)
        return [
            sp.Add(*(stirling(j, i) * falling[i] for i in range(j + 1))) for j in range(order + 1)
        ]

    def _differentiated(self, order: int) -> tuple[list[Equation], Meanings]:
        """Each derivative while it is short, and its value at 1; and what their names mean."""
        equations: list[Equation] = []
        meanings: dict[sp.Expr, sp.Expr] = {}
        for j, slope in enumerate(self._slopes(order)[1:], start=1):
            if self._inner_factor == 1 and not self._closed.has(G):
                whole = sp.diff(self._expand(self._closed), z, j)
                meanings |= meaning_of(_derivative(j)(z), whole)
                short = factored(sp.diff(self._closed, z, j))
                equations += [Equation(_derivative(j)(z), short)] * (
                    sp.count_ops(short) <= _LONGEST_DERIVATIVE
                )
            else:
                meanings[_derivative(j)(1)] = self._expand(slope)
            equations.append(Equation(_derivative(j)(1), self._tidy(slope)))
        return equations, meanings

    def _from_moments(
        self, function: sp.Expr, moments: list[sp.Expr], *, by_name: bool = False
    ) -> sp.Expr:
        first, _, tail = pieces(function, sp.S.Zero, sp.oo, self._shaped.facts)[-1]
        low = list(self._boundary if by_name else self._boundary.values())
        if first > len(low):
            low = taylor(self._closed, z, int(first)) or []
        if first > len(low):
            raise InputError("this measure needs the batch law to be given")
        excess = (substitute(function - tail, {k: state}) * low[state] for state in range(first))
        return sp.Add(
            *excess, *(c * m for c, m in zip(coefficients(tail, k) or [], moments, strict=False))
        )

    def _drift_identities(self, moments: list[sp.Expr]) -> Iterator[Identity]:
        """The mean of n^j does not change, which ties the moment of order j - 1 to those below."""
        chain = self.chain
        for order in range(2, len(moments) + 1):

            def change(jumps: Iterable[Jump], state: sp.Expr, power: sp.Expr = k**order) -> sp.Expr:
                after = (
                    j.rate_at(state) * (j.expected(power, state) - power.subs(k, state))
                    for j in jumps
                )
                return sp.Add(*after)

            boundary = [
                (change(chain.jumps, i), sp.Eq(k, i))
                for i in map(sp.Integer, range(chain.boundary))
            ]
            drift = cases([*boundary, (change(chain.repeating, k), sp.true)])
            yield Identity(self._expand(self._from_moments(drift, moments)) + 1, sp.S.One)

    def require_mean(self, of: sp.Expr, name: str = "the measure") -> None:
        first, _, tail = pieces(substitute(of, {n: k}), sp.S.Zero, sp.oo, self._shaped.facts)[-1]
        polynomial, highest = coefficients(tail, k), 2 if self.chain.has_batch else 6
        starts_low = first.is_Integer and first <= 4 * MOST_BOUNDARY_STATES
        if polynomial is None or not starts_low or len(polynomial) > highest + 1:
            raise InputError(
                f"{name} must be a polynomial in n, of degree {highest} at most, from a given low state on"
            )

    def mean(
        self, symbol: sp.Symbol, meaning: str, of: sp.Expr, using: Sequence[Quantity]
    ) -> Quantity:
        self.require_mean(of, symbol.name)
        function = substitute(of, {n: k})
        order = _degree(function, self._shaped.facts)
        moments = self._moments(order)
        whole = self._from_moments(function, moments)
        body = self._tidy(whole)
        for other in using:
            # A second moment is far shorter once twice the squared mean is taken out.
            body = simplest([body, 2 * other.symbol**2 + self._tidy(whole - 2 * other.expanded**2)])
        self._named += using

        derivatives, meanings = self._differentiated(order)
        names = [sp.S.One, *(_derivative(j)(1) for j in range(1, order + 1))]
        step = Step(
            f"The {meaning} follows from the derivatives of the generating function at z = 1"
            + (", where G is expanded in the moments of a batch." if self._closed.has(G) else "."),
            (
                Equation(symbol, sum_over(function * P(k), k, 0, sp.oo)),
                Equation(
                    symbol, self._from_moments(function, self._moments(order, names), by_name=True)
                ),
                *derivatives,
                Equation(symbol, body),
            ),
            self._shaped,
            lambda _: self._drift_identities(moments),
            "with these moments, the mean of each power of n stays constant in time",
            _reading=self._reading.extended(lambda: {**meanings, symbol: self._expand(body)}),
        )
        return self._result(symbol, body, (*self.generating_function.steps, step))


def _derivative(order: int) -> sp.Function:
    return sequence(f"pgf_d{order}")


def _degree(function: sp.Expr, facts: Facts) -> int:
    """That of the polynomial which the function is, from some state on."""
    return len(coefficients(pieces(function, sp.S.Zero, sp.oo, facts)[-1][2], k) or []) - 1
