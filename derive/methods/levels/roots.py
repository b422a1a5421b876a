"""Splits each factor of the kernel into its parts inside and outside the unit disc."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial, reduce
from itertools import islice
from operator import mul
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
from derive.formulas.quantity import Quantity, parts_of
from derive.methods.levels.equations import z
from derive.methods.states import tidied
from numeric.certain.digits import settled
from numeric.certain.scalars import sign
from numeric.errors import NumericError

SPARE = [sp.Dummy(real=True) for _ in range(8)]
_POINTS, _HIGHEST_DEGREE_INVERTED, _LONGEST_SPLIT = 5, 6, 40


@dataclass
class Roots:
    """A factor's roots cannot cross the circle while the chain is stable, so they are counted at points.

    ``named`` has a quantity for each of the SPARE symbols in use, and ``equations`` their polynomials.
    """

    ratios: Ratios
    domain: Domain
    new_name: Callable[[str], str]
    loads: list[Quantity]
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
        is_in_numbers = len(self.ratios.variables) == 1 + len(SPARE)
        if len(self.named) == len(SPARE) or (
            is_in_numbers and (self.named or "definition" not in more)
        ):
            raise Stuck  # where every rate is a number, only a square root is worth writing down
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
            side = settled(
                lambda: sign(self.points[0].calculation(2 * parts[2] * root + parts[1])())
            )
            loads = tuple((q.symbol, q.body) for q in self.loads)
            monic = [tidied(x / parts[2], loads) for x in parts]
            radical, square = min(
                (_radical(own, side) for own in (list(map(factored, parts)), monic)),
                key=lambda x: sp.count_ops(x[0]),
            )
            named, square = parts_of(radical, self.loads), substitute(square, dict(loads))
            spare = self._spare(
                name, root, parts=named, definition=radical, margins=lambda: [square]
            )
        self.equations[spare] = value(parts, spare)
        return self.ratios.of(spare)

    def _split(self, factor: Polynomial) -> tuple[Ratio, Ratio]:
        ratios = self.ratios
        whole, one, variable = ratios.whole(factor), ratios.of(1), ratios.of(ratios.variables[0])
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
            return ratios.at(
                divided(powers[::-1], [-decay, one])[0][::-1], variable
            ), one - decay * variable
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
        return ratios.at(inner, variable), ratios.at(divided(powers, inner)[0], variable)

    def shortest(self, ratios: Ratios, ratio: Ratio) -> Ratio:
        """Of the forms that the roots' equations allow. One without a root is the best."""
        for spare, equation in self.equations.items():
            if ratios.has(ratio, spare):
                forms = [ratio, *_equal_forms(ratios, ratio, spare, equation)]
                ratio = min(
                    [x for x in forms if not ratios.has(x, spare)] or forms, key=lambda x: x.length
                )
        return ratio

    def function(self, ratio: Ratio) -> sp.Expr:
        """A function of z at its shortest: as a whole, or coefficient by coefficient."""
        ratios, forms = self.ratios, [self.shortest(self.ratios, ratio)]
        factors = (
            ratios.whole(x**times) for x, times in ratio.bottom.factor()[1] if x.degrees()[0]
        )
        poles = reduce(mul, factors, ratios.of(1))
        with suppress(Stuck):
            if forms[0].length > _LONGEST_SPLIT / 2 and self.equations:
                above = ratio * poles
                parts = [
                    self.shortest(ratios, x / ratios.whole(above.bottom))
                    for x in ratios.in_powers(above.top)
                ]
                forms.append(ratios.at(parts, ratios.of(z)) / poles)
        return self.by_name(ratios.as_expr(min(forms, key=lambda x: x.length)))

    def by_name(self, expr: sp.Expr) -> sp.Expr:
        return substitute(expr, {spare: quantity.symbol for spare, quantity in self.named.items()})

    def forms(self, expr: sp.Expr) -> tuple[list[sp.Expr], list[sp.Expr]]:
        """For an expression in the roots' names: its shortest quotients, and those that are a + b r."""
        expr = substitute(expr, {quantity.symbol: spare for spare, quantity in self.named.items()})
        ratios = Ratios([expr, *self.equations.values()])
        found, sums = [best := self.shortest(ratios, ratios.of(expr))], list[sp.Expr]()
        for spare, equation in self.equations.items():
            if ratios.has(best, spare) and best.length <= _LONGEST_SPLIT:
                others = [
                    x
                    for x in _equal_forms(ratios, best, spare, equation)
                    if x.length < 2 * best.length
                ]
                found += (x for x in others if x.length <= best.length + 1)
                sums += (
                    _in_powers(ratios, x, spare)
                    for x in others
                    if not ratios.has(ratios.whole(x.bottom), spare)
                )
        return [self.by_name(ratios.as_expr(x)) for x in found], list(map(self.by_name, sums))


def _in_powers(ratios: Ratios, ratio: Ratio, root: sp.Dummy) -> sp.Expr:
    parts = (x / ratios.whole(ratio.bottom) for x in ratios.in_powers(ratio.top, root))
    return value([factored(ratios.as_expr(x)) for x in parts], root)


def _radical(parts: list[sp.Expr], side: int) -> tuple[sp.Expr, sp.Expr]:
    """A quadratic's root, and its discriminant."""
    constant, slope, curve = parts
    square = factored(-slope) ** 2 - 4 * constant * curve
    square = simplest([square, factored(square)])
    return (factored(-slope) + side * sp.sqrt(square)) / (2 * curve), square


def _equal_forms(
    ratios: Ratios, ratio: Ratio, root: sp.Dummy, equation: sp.Expr
) -> Iterator[Ratio]:
    """With the root's high powers removed, with each share of them below the line, or with a rate written in it."""
    polynomial, variable = ratios.of(equation).top, ratios.of(root)
    modulus = ratios.in_powers(polynomial, root)

    def reduced(part: Ratio) -> Ratio:
        rest = divided(ratios.in_powers(part.top, root), modulus)[1]
        return ratios.at(rest, variable) / ratios.whole(part.bottom)

    def euclid(part: Ratio) -> Iterator[tuple[Ratio, Ratio]]:
        """Pairs whose quotient is that polynomial. The first's degree falls as the second's rises."""
        before, now = (ratios.whole(polynomial), ratios.of(0)), (part, ratios.of(1))
        while now[0]:
            yield now
            tops = (ratios.in_powers(x[0].top, root) for x in (before, now))
            times = ratios.at(divided(*tops)[0], variable) * Ratio(now[0].bottom, before[0].bottom)
            before, now = now, (before[0] - times * now[0], before[1] - times * now[1])

    with suppress(Stuck):
        top, bottom = (reduced(ratios.whole(side)) for side in (ratio.top, ratio.bottom))
        yield top / bottom
        if len(modulus) == 3 or (
            len(modulus) <= _HIGHEST_DEGREE_INVERTED + 1
            and not (z in ratios.variables and ratios.has(ratio, z))
        ):
            *_, (constant, multiple) = euclid(bottom)
            yield from (a / b for a, b in euclid(reduced(top * multiple / constant)))
    for rate in sorted(equation.free_symbols - {root}, key=str):
        with suppress(Stuck):
            if rate in ratios.variables and len(parts := ratios.in_powers(polynomial, rate)) == 2:
                yield ratios.replaced(ratio, rate, -(parts[0] / parts[1]))
