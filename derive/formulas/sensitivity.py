"""Derivatives of a formula with respect to a parameter, by the chain rule over its named parts."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import sympy as sp
from flint import arb, ctx, fmpq

from derive.algebra.expressions import BOUND, Computed, cases, ranged, rewrite, substitute
from derive.algebra.implicit import Coefficient, Residues, Root
from derive.algebra.polynomials import leaves, numerator_and_denominator
from derive.algebra.tidy import factored, is_rational_function, simplest
from derive.domains.domain import Domain
from derive.formulas.checks import Agreement, Identity
from derive.formulas.derivation import Printed, Step
from derive.formulas.quantity import Quantity, Route, parts_of
from derive.formulas.reading import Reading
from derive.notation.display import Equation
from derive.notation.printer import Partial
from numeric.certain.scalars import Number, hull, is_zero, working_precision
from numeric.errors import Undefined

_LIMIT = sp.Symbol("limit")
_LONGEST_WRITTEN_IN, _LONGEST_TIDIED = 4, 200


class Slope(Computed):
    """Slope(f, y, x): the derivative of f with respect to y at y = x, from difference quotients.

    The quotients come from both sides, so a kink is noticed.
    """

    name = "slope"

    @staticmethod
    def of(expr: sp.Expr, variable: sp.Symbol) -> "Slope":
        bound = sp.Symbol(f"_{variable.name}", real=True)
        return Slope(substitute(expr, {variable: bound}), bound, variable)

    @property
    def free_symbols(self) -> set[sp.Symbol]:
        function, bound, place = self.args
        return (function.free_symbols - {bound}) | place.free_symbols

    def enclose(self, value_of: Callable[..., Number]) -> Number:
        function, bound, place = self.args
        bits = ctx.prec
        # Next to a removable singularity, each order of the pole cancels that many bits again.
        for factor in (3, 10):
            with working_precision(factor * bits):
                at = value_of(place)
                step = (1 if is_zero(at) else at) * fmpq(2) ** -bits
                centre = value_of(function, {bound: at})
                quotients = [
                    arb((value_of(function, {bound: at + k * step}) - centre) / (k * step))
                    for k in (-1, 1, 2)
                ]
                spread = hull(quotients)
            if all(quotient.rel_accuracy_bits() >= bits for quotient in quotients):
                break
        left, right, further = quotients
        if abs(right - left) > abs(further - right) * 2**30 + abs(right) / 2**30:
            raise Undefined("its slopes to the left and to the right differ")
        return spread + arb(0, spread.rad())


class _NoFormula(Exception):
    """A part of the expression is defined only by its numerical route."""


@dataclass
class _Differentiation:
    """``slopes`` are those of the variable and of the named parts. It notes where cases change."""

    slopes: Mapping[sp.Expr, sp.Expr]
    singular: list[sp.Basic] = field(default_factory=list)
    kinks: list[sp.Basic] = field(default_factory=list)

    def varies(self, expr: sp.Basic) -> bool:
        return expr.has(*self.slopes)

    def __call__(self, expr: sp.Expr) -> sp.Expr:
        if expr in self.slopes:
            return self.slopes[expr]
        if not self.varies(expr):
            return sp.S.Zero
        if isinstance(expr, sp.Piecewise):
            return cases([(self(value), self._away(when)) for value, when in expr.args])
        if isinstance(expr, sp.floor):
            self.kinks.append(sp.Eq(expr, expr.args[0], evaluate=False))
            return sp.S.Zero
        if isinstance(expr, sp.Sum | sp.Product):
            return self._of_range(expr)
        if isinstance(expr, Root):
            by_bound = _Differentiation({expr.variable: sp.S.One})(expr.args[0])
            return -substitute(self(expr.args[0]) / by_bound, {expr.variable: expr})
        if isinstance(expr, Coefficient) and not self.varies(expr.args[1]):
            if any(
                x != expr.variable and x.has(expr.variable) and not x.is_Pow
                for x in leaves(expr.args[0])
            ):
                raise _NoFormula
            return Coefficient(self(expr.args[0]), *expr.args[1:])
        if isinstance(expr, Residues) and expr.variable == BOUND:
            function, place = expr.args
            slope = Residues(self(function), place) if self.varies(function) else sp.S.Zero
            if not self.varies(place):
                return slope
            top, bottom = numerator_and_denominator(BOUND * function)
            return slope + Residues(sp.rem(top, bottom, BOUND) / bottom, place) * self(place)
        if isinstance(expr, sp.Min | sp.Max | sp.Abs):
            first, *others = expr.args
            second = expr.func(*others) if others else -first
            chosen = first < second if isinstance(expr, sp.Min) else first > second
            return self(cases([(first, chosen), (second, sp.true)]))
        return self._of_arithmetic(expr)

    def _of_arithmetic(self, expr: sp.Expr) -> sp.Expr:
        if not (expr.is_Add or expr.is_Mul or expr.is_Pow or isinstance(expr, sp.exp | sp.log)):
            raise _NoFormula
        slopes = list(map(self, expr.args))
        if expr.is_Add:
            return sp.Add(*slopes)
        if expr.is_Mul:
            varying = [(i, slope) for i, slope in enumerate(slopes) if slope != 0]
            return sp.Add(*(sp.Mul(*expr.args[:i], s, *expr.args[i + 1 :]) for i, s in varying))
        if expr.is_Pow:
            by_base = expr.exp * expr.base ** (expr.exp - 1) * slopes[0] if slopes[0] != 0 else 0
            return by_base + (expr * sp.log(expr.base) * slopes[1] if slopes[1] != 0 else 0)
        return expr * slopes[0] if isinstance(expr, sp.exp) else slopes[0] / expr.args[0]

    def _of_range(self, expr: sp.Sum | sp.Product) -> sp.Expr:
        index, *ends = expr.limits[0]
        slope = self(expr.function)
        if any(self(end) != 0 for end in ends) or sp.Tuple(*self.singular, *self.kinks).has(index):
            raise _NoFormula
        if isinstance(expr, sp.Sum):
            return ranged(sp.Sum, slope, index, *ends)
        term = factored(slope / expr.function)
        if not term.has(index):
            return expr * term * sp.Max(ends[1] - ends[0] + 1, 0)
        return expr * ranged(sp.Sum, term, index, *ends)

    def _away(self, condition: sp.Basic) -> sp.Basic:
        """The condition away from its equalities: a form that holds at one point has no slope."""

        def decided(node: sp.Basic) -> sp.Basic:
            if not (node.is_Relational and self.varies(node)):
                return node
            is_thin = isinstance(node, sp.Eq | sp.Ne)
            (self.singular if is_thin else self.kinks).append(sp.Eq(*node.args, evaluate=False))
            return sp.S(isinstance(node, sp.Ne)) if is_thin else node

        return rewrite(condition, decided)


def _away_from(places: Sequence[sp.Basic]) -> sp.Basic:
    return sp.And(*(sp.Ne(*place.args, evaluate=False) for place in places))


def _except_at(places: Sequence[sp.Basic], usual: sp.Expr, there: sp.Expr) -> sp.Expr:
    return cases([(usual, _away_from(places)), (there, sp.true)])


def _tidied(expr: sp.Expr, named: Sequence[sp.Expr]) -> sp.Expr:
    """One term for each of the ``named`` derivatives, in which it is linear, and one for the rest."""
    if isinstance(expr, sp.Piecewise):
        return cases([(_tidied(value, named), when) for value, when in expr.args])
    if sp.count_ops(expr) > _LONGEST_TIDIED:
        return expr
    terms = [(_Differentiation({slope: sp.S.One})(expr), slope) for slope in named]
    terms.append((substitute(expr, dict.fromkeys(named, 0)), sp.S.One))
    grouped = sp.Add(*(simplest([factored(factor), factor]) * slope for factor, slope in terms))
    return simplest([grouped, factored(expr)])


def _has_no_tail_bound(expr: sp.Expr) -> bool:
    """A series is bounded by the ratio of its terms, which a sum among its factors does not have."""
    return any(s.limits[0][2] is sp.oo and s.function.has(sp.Sum) for s in expr.atoms(sp.Sum))


def _in_its_own_name(expr: sp.Expr, quantity: Quantity) -> sp.Expr:
    """The slope of a root or of a normalising constant repeats its whole formula."""
    body, symbol = quantity.body, quantity.symbol
    if isinstance(body, Root):
        return substitute(expr, {body: symbol})
    if body.is_Pow and body.exp == -1 and body.has(sp.Sum):
        return substitute(expr, {body.base: 1 / symbol})
    return expr


def _is_short(expr: sp.Expr) -> bool:
    return is_rational_function(expr) and sp.count_ops(expr) <= _LONGEST_WRITTEN_IN


def _differentiated(
    quantity: Quantity, variable: sp.Symbol, known: Mapping[Quantity, Quantity]
) -> Quantity:
    """``known`` holds the derivative of each part that varies."""
    symbol = Partial(quantity.symbol, variable)
    inner = {part.symbol: known[part] for part in quantity.parts if part in known}
    slopes = {name: d.body if _is_short(d.body) else d.symbol for name, d in inner.items()}
    differentiate = _Differentiation({variable: sp.S.One, **slopes})
    numerically = Slope.of(quantity.computable, variable)
    try:
        usual = _in_its_own_name(differentiate(quantity.body), quantity)
    except _NoFormula:
        return Quantity(
            symbol, numerically, quantity.parts, definition=Partial(quantity.body, variable)
        )
    usual = _tidied(usual, [d.symbol for d in inner.values() if usual.has(d.symbol)])
    places = [*differentiate.singular, *differentiate.kinks]
    candidates = [quantity, *quantity.parts, *(p for d in inner.values() for p in (d, *d.parts))]
    parts = parts_of(sp.Tuple(usual, *places), candidates)
    # In doubles such a place has no case, which sends it to ball arithmetic.
    in_doubles = Quantity(symbol, cases([(usual, _away_from(places))]), parts)
    is_stable = quantity.stable_form is None and not _has_no_tail_bound(usual)
    return Quantity(
        symbol,
        _except_at(places, usual, Slope.of(quantity.expanded, variable)),
        parts,
        stable_route=lambda: in_doubles.route,
        stable_form=_except_at(places, usual, numerically) if is_stable else numerically,
        definition=_except_at(differentiate.singular, usual, _LIMIT),
    )


def sensitivity(
    measure: Quantity, place: Callable[[sp.Expr], sp.Expr], variable: sp.Symbol, domain: Domain
) -> Quantity:
    """``place`` puts the measure's arguments into an expression."""

    def concrete(expr: sp.Expr | None) -> sp.Expr | None:
        return None if expr is None else domain.evaluable(place(expr))

    def route(quantity: Quantity) -> Route:
        return quantity.route.mapped(concrete)

    copies: dict[Quantity, Quantity] = {}
    known: dict[Quantity, Quantity] = {}
    for quantity in reversed(measure.lineage):
        copies[quantity] = copy = Quantity(
            place(quantity.symbol),
            concrete(quantity.body),
            tuple(copies[part] for part in quantity.parts),
            stable_route=partial(route, quantity),
            stable_form=concrete(quantity.stable_form),
            definition=concrete(quantity.definition),
        )
        if variable in copy.expanded.free_symbols or quantity is measure:
            known[copy] = _differentiated(copy, variable, known)
    slope = known[copy]
    shown = [(source, part) for part in slope.lineage for source in known if known[source] is part]

    def argument(printed: Printed) -> Iterator[Identity]:
        """Each right side, in the difference quotients of the parts, is the limit of its own."""
        quotients = {part.symbol: Slope.of(source.computable, variable) for source, part in shown}
        meanings = {q.symbol: q.computable for q in copies.values()} | quotients
        for equation, (source, part) in zip(printed, shown, strict=True):
            stand_ins = {_LIMIT: part.symbol, Partial(source.body, variable): part.symbol}
            right = substitute(substitute(equation.right, stand_ins), meanings)
            if not _has_no_tail_bound(right):
                yield Identity(1 + right, 1 + quotients[part.symbol])

    step = Step(
        f"Differentiate with respect to {variable}.",
        tuple(Equation(part.symbol, part.definition) for _, part in shown),
        domain,
        argument,
        "it is the limit of the difference quotient",
        _reading=_Quotient(
            lambda: {slope.symbol: Slope.of(copy.computable, variable)}, needs_values=True
        ),
    )
    return replace(slope, steps=(*measure.all_steps, step))


class _Quotient(Reading):
    """A derivative means the limit of difference quotients, with which its step has compared it."""

    def mentions(self, equation: Equation, symbol: sp.Expr) -> bool:
        return bool(equation.left == symbol and symbol in self.meanings())

    def checks(self, equations: Printed, domain: Domain) -> Iterable[Identity]:
        return ()

    def recomputed(
        self, symbol: sp.Expr, equations: Printed, domain: Domain
    ) -> Iterable[Agreement]:
        return ()

    def instead(self, symbol: sp.Expr, formula: sp.Expr) -> Reading:
        return self
