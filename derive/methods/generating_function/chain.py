"""A chain on 0, 1, 2, ... whose jumps have constant rates past a boundary."""

from dataclasses import dataclass
from functools import cached_property
from math import gcd

import sympy as sp

from derive.algebra.expressions import cases, indicator, new_index, substitute, sum_over
from derive.algebra.facts import Facts
from derive.algebra.polynomials import coefficients
from derive.algebra.tidy import factored
from derive.base.errors import InputError, Unstable
from derive.domains.parameters import UNSTABLE, Condition, n, stability_condition
from derive.methods.generating_function.batch import E_G, MOMENTS, G, g, z
from derive.methods.one_variable import LONGEST_JUMP
from derive.methods.states import Load, k, pieces

MOST_BOUNDARY_STATES = 12


@dataclass(frozen=True)
class Jump:
    """From n to n + ``by``, but not below 0. ``by`` is None for a random batch, upwards."""

    by: sp.Expr | None
    rate: sp.Expr

    @property
    def is_down(self) -> bool:
        return self.by is not None and bool(self.by.is_negative)

    def rate_at(self, state: sp.Expr) -> sp.Expr:
        return substitute(self.rate, {n: state})

    @property
    def pgf(self) -> sp.Expr:
        return G(z) if self.by is None else z**self.by

    def expected(self, polynomial: sp.Expr, state: sp.Expr) -> sp.Expr:
        """The mean of a polynomial in k after the jump, from a state that is a number or high."""
        if self.by is not None:
            target = state + self.by
            return substitute(polynomial, {k: sp.Max(target, 0) if state.is_number else target})
        size = sp.Dummy()
        parts = coefficients(substitute(polynomial, {k: state + size}), size) or []
        return sp.Add(*(part * MOMENTS[order] for order, part in enumerate(parts)))


@dataclass(frozen=True)
class Chain:
    jumps: tuple[Jump, ...]
    loads: tuple[Load, ...] = ()

    @cached_property
    def _tail(self) -> tuple[sp.Expr, list[Jump]]:
        rates = sp.Tuple(*(jump.rate_at(k) for jump in self.jumps))
        first, _, constant = pieces(rates, sp.S.Zero, sp.oo, Facts())[-1]
        if k in constant.free_symbols or not first.is_Integer:
            raise InputError(
                "every rate must be constant from some given state on, as in min(n, 3)*mu"
            )
        return first, [
            Jump(j.by, rate) for j, rate in zip(self.jumps, constant, strict=True) if rate != 0
        ]

    @property
    def regular_from(self) -> int:
        """The first state from which the rates are constant."""
        return int(self._tail[0])

    @property
    def repeating(self) -> list[Jump]:
        return self._tail[1]

    @property
    def depth(self) -> sp.Expr:
        """The longest step down in the repeating part."""
        return sp.Max(
            *(-jump.by for jump in self.repeating if jump.by is not None and jump.is_down), 0
        )

    @property
    def boundary(self) -> sp.Expr:
        """The number of states whose transitions differ from those of the repeating part."""
        return sp.Max(self.regular_from, self.depth)

    @property
    def rises_by_one(self) -> bool:
        return all(jump.is_down or jump.by == 1 for jump in self.jumps)

    @property
    def has_batch(self) -> bool:
        return any(jump.by is None for jump in self.jumps)

    def require_solvable(self) -> None:
        sizes = [jump.by for jump in self.jumps if jump.by is not None]
        if self.depth == 0:
            raise Unstable(f"{UNSTABLE}: from high states it never falls")
        if all(jump.is_down for jump in self.repeating):
            raise InputError("the chain is finite: from high states it never rises")
        if not all(size.is_Integer for size in sizes):
            if not (self.rises_by_one and self.regular_from == 0 and len(self.jumps) == 2):
                raise InputError(
                    "a jump of symbolic size needs constant rates and one other jump, of +1"
                )
        elif self.boundary > MOST_BOUNDARY_STATES or max(map(abs, sizes)) > LONGEST_JUMP:
            raise InputError(
                f"the limits are {MOST_BOUNDARY_STATES} boundary states and jumps of {LONGEST_JUMP}"
            )
        elif self.has_batch and self.depth > 1:
            raise InputError(
                "with a random batch the chain may fall only by 1; list its sizes as jumps"
            )
        elif not self.has_batch and gcd(*(int(j.by or 0) for j in self.repeating)) > 1:
            raise InputError("the jump sizes have a common factor; count in units of that factor")

    @cached_property
    def increment(self) -> sp.Expr:
        """The generator applied to z^n, over z^n, in the repeating part."""
        return sp.Add(*(jump.rate * (jump.pgf - 1) for jump in self.repeating))

    @cached_property
    def kernel(self) -> sp.Expr:
        terms = [jump.rate * sp.powsimp(jump.pgf * z**self.depth) for jump in self.repeating]
        return sp.Add(*terms) - sp.Add(*(jump.rate for jump in self.repeating)) * z**self.depth

    def row(self, state: sp.Expr) -> sp.Expr:
        """The generator applied to z^n, at one state."""

        def after(jump: Jump) -> sp.Expr:
            return z**state * G(z) if jump.by is None else z ** sp.Max(state + jump.by, 0)

        return sp.Add(*(jump.rate_at(state) * (after(jump) - z**state) for jump in self.jumps))

    def entry(self, origin: sp.Expr, target: sp.Expr) -> sp.Expr:
        """An entry of the generator."""

        def chance(jump: Jump) -> sp.Expr:
            if jump.by is None:
                return cases([(g(target - origin), target > origin), (sp.S.Zero, sp.true)])
            return indicator(sp.Eq(sp.Max(origin + jump.by, 0), target))

        stays = indicator(sp.Eq(origin, target))
        return sp.Add(*(jump.rate_at(origin) * (chance(jump) - stays) for jump in self.jumps))

    def outflow(self, state: sp.Expr, f: sp.Function) -> sp.Expr:
        moving = (
            j.rate_at(state) * (indicator(state >= 1) if j.is_down else 1) for j in self.jumps
        )
        return sp.Add(*moving) * f(state)

    def inflow(self, state: sp.Expr, f: sp.Function) -> sp.Expr:
        size, terms = new_index("k"), []
        for jump in self.jumps:
            origin = state - (size if jump.by is None else jump.by)
            flow = jump.rate_at(origin) * f(origin)
            if jump.by is None:
                terms.append(sum_over(flow * g(size), size, 1, state) if state != 0 else sp.S.Zero)
            elif jump.is_down:
                terms.append(
                    cases(
                        [
                            (flow, state >= 1),
                            (summed(jump.rate_at(size) * f(size), size, 1, -jump.by), sp.true),
                        ]
                    )
                )
            else:
                terms.append(cases([(flow, origin >= 0), (sp.S.Zero, sp.true)]))
        return sp.Add(*terms)

    def _speed(self, downwards: bool) -> sp.Expr:
        jumps = (jump for jump in self.repeating if jump.is_down == downwards)
        return factored(sp.Add(*(j.rate * (E_G if j.by is None else abs(j.by)) for j in jumps)))

    @property
    def drift(self) -> sp.Expr:
        return self._speed(downwards=False) - self._speed(downwards=True)

    @property
    def stability(self) -> Condition:
        holds = sp.Lt(self._speed(downwards=False), self._speed(downwards=True), evaluate=False)
        return stability_condition(holds)


def summed(term: sp.Expr, index: sp.Symbol, low: int, high: sp.Expr) -> sp.Expr:
    """A sum, written out if its length is known."""
    if not sp.S(high).is_Integer:
        return sum_over(term, index, low, high)
    return sp.Add(*(substitute(term, {index: state}) for state in range(low, int(high) + 1)))
