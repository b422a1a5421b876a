"""For a chain that rises by 1, the kernel has one root outside the unit disc, and it decides all."""

from collections.abc import Sequence
from functools import cached_property

import sympy as sp

from derive.algebra.cases import settled
from derive.algebra.expressions import BOUND, cases, new_index, rewrite, substitute, sum_over
from derive.algebra.facts import Split
from derive.algebra.implicit import Root, written_out
from derive.algebra.polynomials import Stuck, coefficients, leaves
from derive.algebra.signs import POSITIVE
from derive.algebra.tidy import factored, merged_powers
from derive.base.errors import InputError
from derive.domains.parameters import n, positive
from derive.formulas.derivation import Step
from derive.formulas.quantity import Quantity, Route
from derive.methods.generating_function.batch import z
from derive.methods.generating_function.chain import summed
from derive.methods.generating_function.equations import IN_DISC, pgf
from derive.methods.generating_function.solution import ROUCHE, Solution
from derive.methods.states import P0, P, k, pieces
from derive.notation.display import Equation
from derive.proving.normal_form import NormalForm
from numeric.doubles.program import expm1

z0 = positive("z0")
_log_z0 = sp.Dummy("s", positive=True)


class OuterRoot(Solution):
    @cached_property
    def root(self) -> Quantity:
        kernel = self.chain.kernel
        root = Root(substitute(kernel, {z: BOUND}), 1, sp.oo)
        explicit = written_out(self._shaped.specialised(root))
        radical = [] if explicit.has(Root) else [Equation(z0, explicit)]
        step = self._step(
            "The kernel has exactly one root outside the closed unit disc, and it is real.",
            (Equation(substitute(kernel, {z: z0}), sp.S.Zero), Equation(sp.Gt(z0, 1)), *radical),
            "the explicit form is that root" if radical else "",
            cites=ROUCHE,
        )
        self._named.append(Quantity(z0, root, (), (*self._opening, step), lambda: self._route(z0)))
        return self._named[-1]

    def _route(self, body: sp.Expr) -> Route:
        """In log(z0), whose relative accuracy survives where z0 is next to 1."""
        terms = (
            j.rate * expm1(j.by * _log_z0) / expm1(_log_z0) if j.is_down else j.rate
            for j in self.chain.repeating
        )
        gap = sp.Dummy(positive=True)
        powers = {x: sp.exp(x.exp * _log_z0) for x in leaves(body) if x.is_Pow and x.base == z0}
        body = substitute(
            body, {q.symbol: q.expanded for q in self._named if q.symbol != z0} | powers
        )
        rational = rewrite(
            substitute(body, {z0: 1 + gap}), lambda x: factored(x) if x.is_Add and x.has(gap) else x
        )
        root = Root(substitute(sp.Add(*terms), {_log_z0: BOUND}), 0, sp.oo)
        return Route(substitute(substitute(rational, {gap: expm1(_log_z0)}), {_log_z0: root}))

    def _weight(self, state: sp.Expr, first: list[sp.Expr]) -> sp.Expr:
        """The first probabilities as given, and geometric from the last of them on."""
        tail = merged_powers(first[-1] * z0 ** (len(first) - 1 - state))
        return cases([*((x, sp.Eq(state, i)) for i, x in enumerate(first[:-1])), (tail, sp.true)])

    @cached_property
    def _first(self) -> list[sp.Expr]:
        """By normalisation and the cuts above the states whose rates are irregular."""
        chain, origin = self.chain, new_index()
        unknowns = [P(state) for state in range(chain.regular_from + 1)]
        equations = [sp.Add(*unknowns[:-1]) + unknowns[-1] * z0 / (z0 - 1) - 1]
        for state in range(chain.regular_from):
            flows = (
                -summed(
                    jump.rate_at(origin) * self._weight(origin, unknowns),
                    origin,
                    state + 1,
                    state - jump.by,
                )
                if jump.is_down and jump.by is not None
                else jump.rate_at(sp.Integer(state)) * unknowns[state]
                for jump in chain.jumps
            )
            equations.append(sp.Add(*flows))
        return self._solved(equations, unknowns)

    @cached_property
    def generating_function(self) -> Quantity:
        *low, last = self._first
        body = factored(
            sp.Add(*(x * z**i for i, x in enumerate(low))) + last * z ** len(low) * z0 / (z0 - z)
        )
        steps = self.root.steps
        step = self._step(
            "The generating function is finite in the unit disc, so the kernel's roots there cancel "
            "and z0 is its only pole. Its value 1 at z = 1 and the cuts between the boundary states fix the rest.",
            (Equation(pgf(1), sp.S.One), Equation(pgf(z), body)),
            "it solves the kernel equation, and is 1 at z = 1",
            [self.equations.kernel],
        )
        return self._result(pgf(z), body, (*steps, step), conditions=(IN_DISC,))

    @cached_property
    def distribution(self) -> Quantity:
        steps, body = self.generating_function.steps, self._weight(n, self._first)
        step = self._step(
            "Expanding in powers of z gives the probabilities.",
            (Equation(P(n), body), Equation(P0, self._first[0])),
            "they satisfy the balance equations",
            [self.equations.balance],
        )
        return self._result(P(n), body, (*steps, step))

    @cached_property
    def empty(self) -> Quantity:
        return self._result(P0, self._first[0], self.distribution.steps)

    def _without_root(self, expr: sp.Expr) -> sp.Expr:
        """Uses the root's equation if that removes the root altogether."""
        power, depth = sp.Dummy(positive=True), self.chain.depth
        if depth.is_Integer:
            return expr
        parts = coefficients(
            substitute(sp.expand(self.chain.kernel), {z: z0}).subs(z0**depth, power), power
        )
        if parts is None or len(parts) != 2:
            return expr
        reduced = factored(sp.expand(expr).subs(z0**depth, -parts[0] / parts[1]))
        return expr if reduced.has(z0) else reduced

    def require_mean(self, of: sp.Expr, name: str = "the measure") -> None:
        tail = pieces(substitute(of, {n: k}), sp.S.Zero, sp.oo, self._shaped.facts)[-1][2]
        if coefficients(tail, k) is None:
            raise InputError(f"{name} must be a polynomial in n from some state on")

    def mean(
        self, symbol: sp.Symbol, meaning: str, of: sp.Expr, using: Sequence[Quantity]
    ) -> Quantity:
        self.require_mean(of, symbol.name)
        steps, function = self.distribution.steps, substitute(of, {n: k})
        facts = self.domain.structure.facts.assuming(z0 - 1, POSITIVE)
        total = sum_over(function * self._weight(k, self._first), k, 0, sp.oo)
        try:
            form = NormalForm(facts)
            body = self._without_root(factored(form.of(total)))
        except (Split, Stuck):
            body = total
        body = total if form.unknowns and body.has(*form.unknowns) else body
        series = sum_over(
            settled(function * self._weight(k, self._first), facts.within(k, 0, sp.oo)), k, 0, sp.oo
        )
        forms = (sum_over(function * P(k), k, 0, sp.oo), *[series] * (body != total), body)
        step = Step(
            f"The {meaning}.",
            tuple(Equation(symbol, form) for form in forms),
            self._shaped,
            checked_by="it equals the defining sum",
            _reading=self._reading.extended(lambda: {symbol: self._expand(body)}),
        )
        return self._result(symbol, body, (*steps, step))
