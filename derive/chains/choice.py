"""Chooses the method for a chain, and for each of its measures: the first with no objection."""

from dataclasses import replace

import sympy as sp

from derive.base.errors import DomainError, InputError
from derive.domains.domain import Domain
from derive.domains.parameters import Parameter
from derive.formulas.quantity import Quantity
from derive.methods.birth_death.method import BirthDeathMethod
from derive.methods.clocks.finite import EmbeddedChain
from derive.methods.clocks.method import EmbeddedLevels
from derive.methods.finite_chain.method import Elimination
from derive.methods.generating_function.method import GeneratingFunctionMethod
from derive.methods.levels.ladder import UNSTABLE
from derive.methods.levels.method import PartialGeneratingFunctions
from derive.methods.method import Method, Structure
from derive.methods.moments.method import MomentIdentities
from derive.methods.product_form.method import ProductForm
from derive.methods.truncation.method import MatrixGeometricMethod, Truncation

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


class Choice:
    def __init__(self, structure: Structure, domain: Domain) -> None:
        self._structure, self._domain = structure, domain
        has_laws = bool(structure.definition.laws)
        self._methods = [x(structure, domain) for x in METHODS if has_laws in x.with_laws]

    def _chosen(self, of: sp.Expr | None) -> tuple[Method, dict[str, InputError]]:
        """The method, and what those before it objected."""
        objections: dict[str, InputError] = {}
        for method in self._methods:
            objection = method.objection or (None if of is None else method.objection_to(of))
            if method.gives_only_numbers and (unstable := _instability(objections)):
                raise unstable
            if objection is None:
                return method, objections
            objections[method.name] = objection
        mistakes = [error for error in objections.values() if isinstance(error, DomainError)]
        raise mistakes[-1] if mistakes else InputError(f"no method applies. {_reasons(objections)}")

    def method(self) -> Method:
        """For the chain itself."""
        return self._chosen(None)[0]

    def mean(
        self, symbol: sp.Symbol, meaning: str, of: sp.Expr, more: tuple[Parameter, ...] = ()
    ) -> Quantity:
        """The stationary mean of a function of the state, perhaps in ``more`` parameters."""
        if more and self.method().sums_over_its_law:
            raise InputError("the method takes no new parameter")
        if more:
            return Choice(self._structure, self._domain.extended(more)).mean(symbol, meaning, of)
        method, objections = self._chosen(of)
        found = method.mean(symbol, meaning, of)
        if not method.gives_only_numbers:
            return found
        near = {
            x.name: objections[x.name]
            for x in self._methods
            if x.name in objections and not x.objection
        }
        return replace(
            found, no_formula=f"{found.no_formula}. {_reasons(near or objections)}".strip(". ")
        )


def _instability(objections: dict[str, InputError]) -> InputError | None:
    return next(
        (x for x in objections.values() if isinstance(x, DomainError) and UNSTABLE in str(x)), None
    )


def _reasons(objections: dict[str, InputError]) -> str:
    by_reason: dict[str, list[str]] = {}
    for name, objection in objections.items():
        by_reason.setdefault(str(objection), []).append(name)
    return ". ".join(f"For {' and '.join(names)}, {reason}" for reason, names in by_reason.items())
