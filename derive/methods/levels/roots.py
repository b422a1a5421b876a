"""Splits each factor of the kernel into its parts inside and outside the unit disc."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from typing import Any

import sympy as sp
from flint import acb_poly, arb

from derive.algebra.expressions import BOUND, substitute
from derive.algebra.implicit import InnerFactor, Root
from derive.algebra.polynomials import (
    Polynomial,
    Stuck,
)
from derive.algebra.ratios import Ratio, Ratios, divided
from derive.algebra.telescoping import value
from derive.algebra.tidy import factored, simplest
from derive.domains.domain import Domain
from derive.equality.points import admissible_points
from derive.formulas.quantity import Quantity
from numeric.certain.digits import settled
from numeric.certain.scalars import sign
from numeric.errors import NumericError

SPARE = [sp.Dummy(real=True) for _ in range(8)]
_POINTS = 5


@dataclass
class Roots:
    """A factor's roots cannot cross the circle while the chain is stable, so they are counted at points.

    ``named`` has a quantity for each of the SPARE symbols in use, and ``equations`` their polynomials.
    """

    ratios: Ratios
    domain: Domain
    new_name: Callable[[str], str]
    named: dict[sp.Dummy, Quantity] = field(default_factory=dict)
    equations: dict[sp.Dummy, sp.Expr] = field(default_factory=dict)
    _parts: dict[str, tuple[Ratio, Ratio]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.points = list(islice(admissible_points(self.domain, sp.S.One), _POINTS))

    def split(self, factor: Polynomial) -> tuple[Ratio, Ratio]:
        """The inner part, with any root at 1, and the outer part."""
        if (key := str(factor)) not in self._parts:
            self._parts[key] = self._split(factor)
        return self._parts[key]

    def _inside(self, parts: Sequence[sp.Expr]) -> int:
        def count(point: Domain) -> int:
            values = [arb(point.calculation(part)()) for part in parts]
            if sign(values[-1]) == 0:
                raise ValueError
            return sum(
                sign(abs(root) - 1) < 0 for root in acb_poly(values).roots(tol=1e-30, maxprec=1_000)
            )

        counts = set()
        for point in self.points:
            with suppress(NumericError, ValueError):
                counts.add(settled(partial(count, point), most_bits=500))
        if len(counts) != 1:
            raise Stuck
        return counts.pop()

    def _spare(self, name: str, body: sp.Expr, **more: Any) -> sp.Dummy:
        if len(self.named) == len(SPARE):
            raise Stuck
        taken = sum(q.symbol.name.startswith(name) for q in self.named.values())
        symbol = sp.Symbol(
            self.new_name(name + str(taken + 1) * (taken > 0 or name != "r")), real=True
        )
        self.named[spare := SPARE[len(self.named)]] = Quantity(symbol, body, **more)
        return spare

    def _root(self, name: str, parts: list[sp.Expr]) -> Ratio:
        """The only root of that polynomial in the disc, which is real."""
        parts = [-x for x in parts] if settled(self.points[0].calculation(parts[-1])) < 0 else parts
        polynomial = sp.Add(*(factored(x) * BOUND**power for power, x in enumerate(parts)))
        near = settled(self.points[0].calculation(Root(polynomial, -1, 1)))
        keeps_side = 0 not in self.domain.facts.signs(parts[0])
        root = Root(polynomial, *((-1, 1) if not keeps_side else (0, 1) if near > 0 else (-1, 0)))
        if len(parts) != 3:
            spare = self._spare(name, root)
        else:
            constant, slope, curve = map(factored, parts)
            square = simplest(
                [slope**2 - 4 * constant * curve, factored(slope**2 - 4 * constant * curve)]
            )
            square = (
                substitute(square, {slope**2: factored(-slope) ** 2})
                if slope.could_extract_minus_sign() or (-slope).is_positive
                else square
            )
            side = settled(lambda: sign(self.points[0].calculation(2 * curve * root + slope)()))
            radical = (factored(-slope) + side * sp.sqrt(square)) / (2 * curve)
            spare = self._spare(name, root, definition=radical, margins=lambda: [square])
        self.equations[spare] = value(parts, spare)
        return self.ratios.of(spare)

    def _split(self, factor: Polynomial) -> tuple[Ratio, Ratio]:
        ratios = self.ratios
        whole, one, z = ratios.whole(factor), ratios.of(1), ratios.of(ratios.variables[0])
        powers = ratios.in_powers(factor)
        parts, degree = list(map(ratios.as_expr, powers)), len(powers) - 1
        if degree == 0:
            return one, whole
        inside = (
            1 if degree == 1 and not (powers[0] and powers[0] + powers[1]) else self._inside(parts)
        )
        if inside in (0, degree):
            return (whole, one) if inside else (one, whole)
        if inside == degree - 1:
            decay = self._root("r", parts[::-1])
            return ratios.at(divided(powers[::-1], [-decay, one])[0][::-1], z), one - decay * z
        if inside == 1:
            inner = [-self._root("z", parts), one]
        else:
            inner = [
                *(
                    ratios.of(self._spare("a", InnerFactor(power, *parts)))
                    for power in range(inside)
                ),
                one,
            ]
        return ratios.at(inner, z), ratios.at(divided(powers, inner)[0], z)

    def shortest(self, ratios: Ratios, ratio: Ratio) -> Ratio:
        """Of the forms that the roots' equations allow. One without a root is the best."""
        for spare, equation in self.equations.items():
            if ratios.has(ratio, spare):
                forms = [ratio, *_equal_forms(ratios, ratio, spare, equation)]
                ratio = min(
                    [x for x in forms if not ratios.has(x, spare)] or forms, key=lambda x: x.length
                )
        return ratio

    def by_name(self, expr: sp.Expr) -> sp.Expr:
        return substitute(expr, {spare: quantity.symbol for spare, quantity in self.named.items()})

    def forms(self, expr: sp.Expr) -> list[sp.Expr]:
        """For an expression in the roots' names: its shortest, and if it has one, a + b r."""
        expr = substitute(expr, {quantity.symbol: spare for spare, quantity in self.named.items()})
        ratios = Ratios([expr, *self.equations.values()])
        found = [ratios.as_expr(best := self.shortest(ratios, ratios.of(expr)))]
        for spare, equation in self.equations.items():
            for form in _equal_forms(ratios, best, spare, equation):
                if form.length < 2 * best.length and not ratios.has(
                    below := ratios.whole(form.bottom), spare
                ):
                    parts = [
                        factored(ratios.as_expr(x / below))
                        for x in ratios.in_powers(form.top, spare)
                    ]
                    found.append(value(parts, spare))
        return list(map(self.by_name, found))


def _equal_forms(
    ratios: Ratios, ratio: Ratio, root: sp.Dummy, equation: sp.Expr
) -> Iterator[Ratio]:
    """With the root's high powers removed, with none below the line, or with a rate written in it."""
    polynomial, variable = ratios.of(equation).top, ratios.of(root)
    modulus = ratios.in_powers(polynomial, root)

    def reduced(part: Ratio) -> Ratio:
        rest = divided(ratios.in_powers(part.top, root), modulus)[1]
        return ratios.at(rest, variable) / ratios.whole(part.bottom)

    with suppress(Stuck):
        top, bottom = (reduced(ratios.whole(side)) for side in (ratio.top, ratio.bottom))
        yield top / bottom
        if len(modulus) == 3:
            conjugate = ratios.replaced(bottom, root, -(modulus[1] / modulus[2]) - variable)
            yield reduced(top * conjugate) / reduced(bottom * conjugate)
    for rate in sorted(equation.free_symbols - {root}, key=str):
        with suppress(Stuck):
            if rate in ratios.variables and len(parts := ratios.in_powers(polynomial, rate)) == 2:
                yield ratios.replaced(ratio, rate, -(parts[0] / parts[1]))
