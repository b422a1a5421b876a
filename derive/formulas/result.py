"""The record behind a Formula. Checking, rendering and the studies work with this."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import sympy as sp

from derive.algebra.cases import settled
from derive.algebra.expressions import (
    UNDEFINED,
    name_of,
    substitute,
    unknowns_in,
    with_named_indices,
)
from derive.algebra.implicit import written_out
from derive.algebra.tidy import factored, is_rational_function, simplest
from derive.base.errors import (
    DeriveError,
    DomainError,
    EvaluationError,
    Infinite,
    InputError,
    Unstable,
    located,
    prefixed,
    unknown,
)
from derive.base.notes import tell
from derive.domains.domain import Domain
from derive.domains.parameters import Condition, Listed, Value
from derive.formulas.binding import bind
from derive.formulas.conclusion import conclusion
from derive.formulas.derivation import Derivation
from derive.formulas.instance import Instance, optional_steady_state
from derive.formulas.quantity import Quantity
from derive.formulas.sensitivity import sensitivity
from derive.laws.law import is_certain
from derive.notation.display import Equation
from derive.notation.plain import plain
from numeric.certain.digits import Digits, to_digits
from numeric.certain.scalars import ZERO
from numeric.errors import MayBeZero, NoSteadyState, NumericError

_DIGITS_TRIED = 3


@dataclass(frozen=True, eq=False)
class Result:
    """A ``quantity`` of ``instance``, with ``arguments`` in its brackets, on ``domain``.

    A derivative has as its ``origin`` the result and the parameter that it came from.
    """

    name: str
    quantity: Quantity
    arguments: Mapping[sp.Symbol, sp.Expr]
    domain: Domain
    instance: Instance
    origin: "tuple[Result, str] | None" = None
    # For an expression, which the model does not list: how to read it for other values.
    again: "Callable[[Instance], Result] | None" = None

    def narrowed(self, domain: Domain) -> "Result":
        return replace(self, domain=domain)

    @property
    def symbol(self) -> sp.Expr:
        return self.placed(self.quantity.symbol)

    def placed(self, expr: sp.Basic) -> sp.Basic:
        """``expr`` with the measure's arguments in place."""
        return substitute(expr, self.arguments)

    @cached_property
    def general(self) -> sp.Expr:
        """In the parameters alone, with the given rates and large sizes still symbols."""
        return self.placed(self.quantity.expanded)

    @cached_property
    def computable(self) -> sp.Expr:
        if self.quantity.no_value:
            raise prefixed(DomainError(self.quantity.no_value), f"{self.name} has no value")
        return self.placed(self.quantity.computable)

    @cached_property
    def expr(self) -> sp.Expr:
        if self.quantity.is_reduced and self.domain.values == self.instance.domain.values:
            return self.general
        general = with_named_indices(self.general, (p.name for p in self.domain.parameters))
        expr = written_out(settled(self.domain.specialised(general), self.domain.facts))
        if expr.free_symbols and is_rational_function(expr) and sp.count_ops(expr) < 200:
            return simplest([factored(expr), expr])
        return expr

    @property
    def is_certain(self) -> bool:
        return is_certain(self.quantity.computable)

    @property
    def symbols(self) -> dict[str, Any]:
        laws = {p.name: p for p in self.domain.parameters if p.law is not None}
        missing = self.domain.missing(self.general)
        # What stands for a law's numbers is no symbol of the user's; the law itself is.
        named = (
            laws[p.part_of] if p.part_of and not (p.meaning or p.is_function) else p
            for p in missing
        )
        return {p.name: p.unknown for p in named}

    @cached_property
    def derivation(self) -> Derivation:
        steps = [*self.quantity.all_steps, conclusion(self)]
        return Derivation(f"{self.instance.name}: {self.name}", steps)

    @cached_property
    def equations(self) -> list[Equation]:
        """The formula, then the named parts that it is written in."""
        equations: list[Equation] = []
        for quantity in self.quantity.lineage:
            symbol = self.placed(quantity.symbol)
            if not equations or any(e.right.has(symbol) for e in equations):
                equations.append(Equation(symbol, self._displayed(quantity)))
        used = unknowns_in(sp.Tuple(*(equation.right for equation in equations)))
        moments = sorted(
            (x for x in used & self.domain.facets if not x.name.startswith("_")), key=name_of
        )
        named = self.instance.blueprint.labelled
        equations = [Equation(named(x.left), named(x.right)) for x in equations]
        values = (substitute(self.domain.values[x], {sp.nan: sp.oo}) for x in moments)
        return [*equations, *map(Equation, moments, values)]

    def _displayed(self, quantity: Quantity) -> sp.Expr:
        parts = {self.placed(part.symbol): self.placed(part.expanded) for part in quantity.parts}

        def concrete(side: sp.Expr) -> sp.Expr:
            return self.domain.specialised(substitute(side, parts))

        form = quantity.body if quantity.definition is None else quantity.definition
        body = self.domain.structure.shown(self.placed(form))
        return written_out(settled(body, self.domain.facts, concrete))

    @property
    def given_equations(self) -> list[Equation]:
        used = unknowns_in(sp.Tuple(*(equation.right for equation in self.equations)))
        values = self.domain.values
        given = [
            u
            for u in sorted((used & values.keys()) - self.domain.facets, key=name_of)
            if not isinstance(values[u], Listed)
        ]
        return [Equation(symbol, values[symbol]) for symbol in given]

    @cached_property
    def plain(self) -> str:
        return plain(self.expr)

    def given(self, values: Mapping[str, Value]) -> "Result":
        """With these values too, and derived again if they shape the formula."""
        with optional_steady_state(not self.quantity.is_stationary):
            reshaped = None if self.origin else self.instance.reshaped(values)
        found = self if reshaped is None else self.moved_to(reshaped)
        try:
            return found.narrowed(bind(found.domain, values)) if values else found
        except DomainError as failure:
            return self._derived_at(values, failure)

    def _derived_at(self, values: Mapping[str, Value], failure: DomainError) -> "Result":
        """Outside this formula's domain a user's chain may have another, as it has for a rate of 0."""
        is_final = isinstance(failure, Unstable | Infinite) or self.instance.blueprint.chain is None
        with optional_steady_state(not self.quantity.is_stationary):
            instance = None if is_final or self.origin else self.instance.with_more(values)
        if instance is None:
            raise failure
        found = self.moved_to(instance)
        return found.narrowed(bind(found.domain, values))

    @property
    def first_instance(self) -> Instance:
        """With the values that derivatives have set aside."""
        return self.instance if self.origin is None else self.origin[0].first_instance

    def moved_to(self, instance: Instance) -> "Result":
        """The same measure, of the same model with other values."""
        if self.origin is not None:
            return self.origin[0].moved_to(instance).derivative(self.origin[1])
        return at_rest_or_in_the_limit(instance, self._in)

    def _in(self, instance: Instance) -> "Result":
        if self.again is not None:
            return self.again(instance)
        if self.quantity.symbol.name not in instance.measures:
            raise InputError(f"with these values the model has no {self.name}")
        with located(self.name):
            quantity = instance.quantity(self.quantity.symbol)
        own = [p for p in self.domain.parameters if p not in self.instance.domain.parameters]
        needs = [replace(c, holds=self.placed(c.holds)) for c in quantity.conditions]
        needs += [
            Condition(x >= 0) for formal, x in self.arguments.items() if formal.is_nonnegative
        ]
        domain = instance.domain_of(quantity).extended(own, needs)
        return Result(self.name, quantity, self.arguments, domain, instance)

    def value(self, digits: int, *, or_fewer: bool = False) -> Digits:
        if missing := self.domain.names_missing(self.computable):
            raise InputError(f"{self.name} needs a value for {', '.join(missing)}")
        try:
            return to_digits(self.domain.calculation(self.computable), digits, or_fewer=or_fewer)
        except NumericError as error:
            if isinstance(error, MayBeZero) and self.domain.specialised(self.general) == 0:
                return to_digits(lambda: ZERO, digits)
            raise EvaluationError(f"{self.name} cannot be evaluated here: {error}") from None

    def derivative(self, name: str) -> "Result":
        domain, free = self.domain, self
        given = {
            p.name: domain.values[p.unknown] for p in domain.parameters if p.name in domain.given
        }
        if name in given:
            free = self.moved_to(self.first_instance.freed(frozenset([name])))
        known = {
            p.name: p
            for p in free.domain.free
            if not (p.is_function or p.unknown.is_integer or p.follows_from_its_law)
        }
        if name not in known:
            raise unknown("real parameter", name, known)
        quantity = sensitivity(free.quantity, free.placed, known[name].unknown, free.domain)
        domain = bind(free.domain, {name: given[name]}) if name in given else free.domain
        return Result(
            f"d({self.name})/d({name})", quantity, {}, domain, free.instance, (self, name)
        )


def at_rest_or_in_the_limit(instance: Instance, result_in: Callable[[Instance], Result]) -> Result:
    """With lam = 0, a measure of the chain without arrivals. One that has no value there, as W has none, is its limit."""
    if (at_rest := instance.at_rest) is None:
        return result_in(instance)
    at_rest.arguments = instance.arguments
    try:
        found = result_in(at_rest)
        if not found.domain.missing(found.computable):
            found.value(_DIGITS_TRIED)
        if not found.domain.specialised(found.general).has(*UNDEFINED):
            return found
    except DeriveError as error:
        if isinstance(error, Unstable | Infinite) or isinstance(error.__context__, NoSteadyState):
            raise
    limit = result_in(instance)
    tell(f"{limit.name} is the limit as lam falls to 0")
    return limit
