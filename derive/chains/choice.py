"""Chooses the method for a chain, and for each measure: the first whose formula passes the gate."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import sympy as sp

from derive.algebra.expressions import indicator, substitute
from derive.base.errors import Declined, DomainError, InputError, Unstable
from derive.base.notes import tell
from derive.domains.domain import Domain
from derive.domains.parameters import Parameter
from derive.formulas.quantity import Lookup, Measure, Quantity
from derive.gate.comparison import Discarded, gated, with_plain_route
from derive.gate.references import Reference, StateProbability, StationaryMean
from derive.methods.birth_death.method import BirthDeathMethod
from derive.methods.clocks.finite import EmbeddedChain
from derive.methods.clocks.method import EmbeddedLevels
from derive.methods.finite_chain.method import Elimination
from derive.methods.finite_chain.numbers import ChainValue
from derive.methods.generating_function.method import GeneratingFunctionMethod
from derive.methods.levels.method import PartialGeneratingFunctions
from derive.methods.method import Method, Structure
from derive.methods.moments.method import MomentIdentities
from derive.methods.product_form.method import ProductForm
from derive.methods.truncation.method import MatrixGeometricMethod, Truncation
from derive.notation.plain import plain

METHODS: tuple[type[Method], ...] = (
    BirthDeathMethod,
    GeneratingFunctionMethod,
    ProductForm,
    Elimination,
    EmbeddedChain,
    PartialGeneratingFunctions,
    EmbeddedLevels,
    MomentIdentities,
    MatrixGeometricMethod,
    Truncation,
)
Objections = dict[str, InputError]


class Choice:
    def __init__(self, structure: Structure, domain: Domain) -> None:
        self._structure, self._definition, self._domain = structure, structure.definition, domain
        has_laws = bool(structure.definition.laws)
        self._methods = [x(structure, domain) for x in METHODS if has_laws in x.with_laws]

    def _first(self, attempt: Callable[[Method], Any]) -> tuple[Method, Any, Objections]:
        """The first method whose attempt gives no objection, what that gave, and the objections before it."""
        objections: Objections = {}
        for method in self._methods:
            if method.gives_only_numbers and (unstable := _instability(objections)):
                raise unstable
            try:
                outcome = method.objection or attempt(method)
            except Declined as declined:
                outcome = declined
            if not isinstance(outcome, InputError):
                return method, outcome, objections
            objections[method.name] = outcome
        mistakes = [error for error in objections.values() if isinstance(error, DomainError)]
        raise mistakes[-1] if mistakes else InputError(f"no method applies. {_reasons(objections)}")

    def method(self) -> Method:
        """For the chain itself."""
        return self._first(lambda _: None)[0]

    def _derived(self, attempt: Callable[[Method], Quantity | InputError]) -> Quantity:
        method, found, objections = self._first(attempt)
        discarded = {name: x for name, x in objections.items() if isinstance(x, Discarded)}
        for name, objection in discarded.items():
            tell(f"{plain(found.symbol)} is by {method.name}. For {name}, {objection}")
        if not (method.gives_only_numbers or (discarded and found.no_formula)):
            return found
        near = {
            x.name: objections[x.name]
            for x in self._methods
            if x.name in objections and not x.objection
        }
        return replace(
            found, no_formula=f"{found.no_formula}. {_reasons(near or objections)}".strip(". ")
        )

    def _gated(self, method: Method, found: Quantity, reference: Reference) -> Quantity:
        """A method other than the chain's own brings its conditions with it."""
        known = self.method().solution.domain.conditions
        more = (x for x in method.solution.domain.conditions if x not in known)
        found = replace(found, conditions=tuple(dict.fromkeys([*found.conditions, *more])))
        if found.no_value:
            return found
        at_start = dict(zip(found.symbol.args, self._starts, strict=False))
        if substitute(found.expanded, at_start).has(ChainValue):
            return with_plain_route(
                found, reference, method.formula_domain.extended(conditions=known)
            )
        return gated(found, reference, method.formula_domain)

    @property
    def _starts(self) -> list[sp.Expr]:
        return [self._domain.specialised(v.start) for v in self._definition.variables]

    def mean(
        self, symbol: sp.Symbol, meaning: str, of: sp.Expr, more: tuple[Parameter, ...] = ()
    ) -> Quantity:
        """The stationary mean of a function of the state, perhaps in ``more`` parameters."""
        if more and self.method().sums_over_its_law:
            raise InputError("the method takes no new parameter")
        if more:
            return Choice(self._structure, self._domain.extended(more)).mean(symbol, meaning, of)

        def attempt(method: Method) -> Quantity | InputError:
            if objection := method.objection_to(of):
                return objection
            found = method.mean(symbol, meaning, of)
            return self._gated(method, found, StationaryMean(self._definition, of))

        return self._derived(attempt)

    def checked_sum(self, found: Quantity, of: sp.Expr) -> Quantity:
        """For a mean that was summed over P(n)."""
        return self._gated(self.method(), found, StationaryMean(self._definition, of))

    def standard(self, entry: Measure) -> Measure:
        """One of the measures that the chain's method gives unasked, behind the gate."""
        if entry.name not in ("P", "P0", "pgf"):
            return entry
        return replace(entry, derive=partial(self._standard, entry))

    def _standard(self, entry: Measure, solution: Any, lookup: Lookup) -> Quantity:
        def attempt(method: Method) -> Quantity | InputError:
            own = next((x for x in method.measures if x.name == entry.name), None)
            found: Quantity | InputError
            if own is not None:
                found = _in_symbol(own.derive(method.solution, lookup), entry.symbol)
            elif entry.name == "P0":
                found = method.objection_to(self._empty) or method.mean(
                    entry.symbol, entry.meaning, self._empty
                )
            else:
                found = InputError(f"it gives no {entry.name}")
            if isinstance(found, InputError):
                return found
            return self._gated(method, found, self._reference(entry))

        return self._derived(attempt)

    @property
    def _empty(self) -> sp.Expr:
        return indicator(sp.Eq(self._definition.symbols[0], 0))

    def _reference(self, entry: Measure) -> Reference:
        if entry.name == "P":
            return StateProbability(self._definition, sp.Tuple(*entry.arguments))
        if entry.name == "P0":
            return StationaryMean(self._definition, self._empty)
        (z,), (level,) = entry.arguments, self._definition.unbounded
        return StationaryMean(self._definition, z**level)


def _in_symbol(found: Quantity, symbol: sp.Expr) -> Quantity:
    """Methods for one variable call it n, whatever the others do."""
    if found.symbol == symbol:
        return found
    rename = partial(substitute, values=dict(zip(found.symbol.args, symbol.args, strict=True)))
    stable_form = None if found.stable_form is None else rename(found.stable_form)
    return replace(
        found,
        symbol=symbol,
        body=rename(found.body),
        support=rename(found.support),
        stable_form=stable_form,
        stable_route=None,
    )


def _instability(objections: Objections) -> InputError | None:
    return next((x for x in objections.values() if isinstance(x, Unstable)), None)


def _reasons(objections: Objections) -> str:
    by_reason: dict[str, list[str]] = {}
    for name, objection in objections.items():
        by_reason.setdefault(str(objection), []).append(name)
    return ". ".join(f"For {' and '.join(names)}, {reason}" for reason, names in by_reason.items())
