"""The real roots of a kernel in the unit disc, and linear equations that may rest on them."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, partial
from itertools import islice
from typing import Any

import sympy as sp

from derive.algebra.expressions import BOUND, substitute
from derive.algebra.implicit import Root
from derive.algebra.polynomials import Stuck, factors
from derive.algebra.ratios import Ratio, Ratios, divided, eliminated
from derive.algebra.tidy import factored
from derive.domains.domain import Domain
from derive.equality.points import admissible_points
from derive.formulas.quantity import Quantity, meanings_of
from derive.laws.normal_form import in_normal_form, solved_for_a_transform
from derive.methods.clocks.runs import determinant
from derive.notation.display import Equation
from numeric.certain.digits import settled
from numeric.certain.scalars import sign
from numeric.errors import NumericError

Row = Mapping[Hashable, sp.Expr]
_POINTS, _HAIR = 3, sp.Rational(1, 10**12)


def placed(expr: sp.Expr, z: sp.Symbol, root: sp.Symbol) -> sp.Expr:
    return in_normal_form(substitute(expr, {z: root}))


class Roots:
    """A root is looked for by a change of sign at sample points. Any root in the disc gives a true
    equation, so a formula holds wherever its roots exist."""

    def __init__(self, domain: Domain, new_name: Callable[[str], str]) -> None:
        self._domain, self._new_name = domain, new_name
        self.named: list[Quantity] = []
        self.equations: list[Equation] = []
        # A transform that a root's equation gives; and the other equations, by their roots.
        self._known: dict[sp.Expr, sp.Expr] = {}
        self._polynomials: dict[sp.Symbol, sp.Expr] = {}

    @cached_property
    def _points(self) -> list[Domain]:
        return list(islice(admissible_points(self._domain, sp.S.One), _POINTS))

    def _changes_sign(self, function: sp.Expr, z: sp.Symbol, low: int) -> bool:
        def at(point: Domain, place: sp.Expr) -> int:
            calculate = point.calculation(substitute(function, {z: place}))
            return settled(lambda: sign(calculate()), most_bits=1_000)

        with suppress(NumericError):
            changes = (at(x, low + _HAIR) * at(x, low + 1 - _HAIR) < 0 for x in self._points)
            return bool(self._points) and all(changes)
        return False

    def of(
        self, kernel: Sequence[Sequence[sp.Expr]], z: sp.Symbol, name: str
    ) -> list[tuple[sp.Expr, sp.Symbol]]:
        """The factors of the determinant, each with a root."""
        ratios = Ratios(x for row in kernel for x in row)
        whole = ratios.as_expr(determinant(ratios, [list(map(ratios.of, row)) for row in kernel]))
        own = [x for x, times in factors(whole)[1] if times > 0 and x.has(z)]
        found = [(x, low) for x in own for low in (0, -1) if self._changes_sign(x, z, low)]
        names = [name + str(i) * (len(found) > 1 or name == "z") for i in range(1, len(found) + 1)]
        return [
            (x, self._named(x, z, low, own)) for (x, low), own in zip(found, names, strict=True)
        ]

    def _named(self, function: sp.Expr, z: sp.Symbol, low: int, name: str) -> sp.Symbol:
        symbol = sp.Symbol(self._new_name(name), real=True)
        there = placed(function, z, symbol)
        if solved := solved_for_a_transform(there, symbol):
            self._known[solved[0]] = factored(solved[1])
            equation = Equation(self._known[solved[0]], solved[0])
        else:
            self._polynomials[symbol], equation = there, Equation(there, sp.S.Zero)
        # Solved for a transform, the equation may have a pole, at which it changes sign too.
        gap = equation.left - equation.right
        has_pole = any(x.has(symbol) and x != symbol for x, times in factors(gap)[1] if times < 0)
        body = Root(substitute(there if has_pole else gap, {symbol: BOUND}), low, low + 1)
        self.named.append(Quantity(symbol, body))
        self.equations.append(equation)
        return symbol

    def reduced(self, expr: sp.Expr) -> sp.Expr:
        return substitute(sp.S(expr), self._known)

    def is_singular(self, expr: sp.Expr) -> bool:
        """Whether the given laws put a root just where a divisor vanishes, as 1/2 does with two servers."""
        meanings = meanings_of(*self.named)
        divisors = {
            x.base for x in expr.atoms(sp.Pow) if x.exp.is_negative and x.base.has(*meanings)
        }

        def vanishes(divisor: sp.Expr, point: Domain) -> bool:
            calculate = point.calculation(substitute(divisor, meanings))
            with suppress(NumericError):
                return settled(lambda: sign(calculate()), most_bits=500) == 0
            return True

        known = {*meanings, *(p.unknown for p in self._domain.parameters)}
        plain = (x for x in divisors if x.free_symbols <= known)
        return any(all(vanishes(x, point) for point in self._points) for x in plain)

    def remainder(self, expr: sp.Expr) -> sp.Expr:
        """0 exactly if the roots' equations make it so."""
        found = combined([(1, self.reduced(in_normal_form(expr)))])
        ratios = Ratios([found, *self._polynomials.values()])
        return found if _is_kept(ratios, self._polynomials, ratios.of(found)) else sp.S.Zero

    def null_vector(
        self, rows: Iterable[Row], unknowns: Sequence[Hashable]
    ) -> dict[Any, sp.Expr] | None:
        return null_vector(
            [{u: self.reduced(x) for u, x in row.items()} for row in rows],
            unknowns,
            self._polynomials,
        )


def _is_kept(ratios: Ratios, polynomials: Mapping[sp.Symbol, sp.Expr], entry: Ratio) -> bool:
    remainders = (
        divided(ratios.in_powers(entry.top, root), ratios.in_powers(ratios.of(x).top, root))[1]
        for root, x in polynomials.items()
    )
    return bool(entry) and all(map(any, remainders))


def null_vector(
    rows: Sequence[Row],
    unknowns: Sequence[Hashable],
    polynomials: Mapping[sp.Symbol, sp.Expr] | None = None,
) -> dict[Any, sp.Expr] | None:
    """The one solution, but for its scale, that makes each row 0. None if they leave more than that open."""
    relations = polynomials or {}
    ratios = Ratios([*relations.values(), *(x for row in rows for x in map(sp.S, row.values()))])

    is_kept = partial(_is_kept, ratios, relations)
    pivots: dict[Hashable, dict[Hashable, Ratio]] = {}
    for row in rows:
        entries = {u: ratio for u, x in row.items() if is_kept(ratio := ratios.of(x))}
        if rest := eliminated(entries, pivots, is_kept):
            pivots[max(rest, key=unknowns.index)] = rest
    if len(free := [u for u in unknowns if u not in pivots]) > 1:
        return None
    if not free:
        raise Stuck
    values = {free[0]: ratios.of(1)}
    for unknown, own in reversed(pivots.items()):
        values[unknown] = (
            -ratios.total(x * values[u] for u, x in own.items() if u != unknown) / own[unknown]
        )
    return {u: ratios.as_expr(x) for u, x in values.items()}


def combined(shares: Iterable[tuple[sp.Expr | int, sp.Expr]]) -> sp.Expr:
    """The sum of the products, in lowest terms."""
    total = sp.Add(*(a * b for a, b in shares))
    ratios = Ratios([total])
    return ratios.as_expr(ratios.of(total))
