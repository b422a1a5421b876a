"""Chooses the method for a chain, and for each of its measures: the first with no objection."""

import sympy as sp

from derive.base.errors import DomainError, InputError
from derive.domains.domain import Domain
from derive.methods.birth_death.method import BirthDeathMethod
from derive.methods.finite_chain.method import Elimination
from derive.methods.generating_function.method import GeneratingFunctionMethod
from derive.methods.method import Method, Structure

METHODS: tuple[type[Method], ...] = (
    BirthDeathMethod,
    GeneratingFunctionMethod,
    Elimination,
)


class Choice:
    def __init__(self, structure: Structure, domain: Domain) -> None:
        self._methods = [kind(structure, domain) for kind in METHODS]

    def method(self, of: sp.Expr | None = None) -> Method:
        """For the chain itself, or for the stationary mean of a function of its state."""
        objections: dict[str, InputError] = {}
        for method in self._methods:
            objection = method.objection or (None if of is None else method.objection_to(of))
            if objection is None:
                return method
            objections[method.name] = objection
        raise _refusal(objections)


def _refusal(objections: dict[str, InputError]) -> InputError:
    by_reason: dict[str, list[str]] = {}
    for name, objection in objections.items():
        by_reason.setdefault(str(objection), []).append(name)
    reasons = (f"For {' and '.join(names)}, {reason}" for reason, names in by_reason.items())
    is_about_values = any(isinstance(error, DomainError) for error in objections.values())
    kind = DomainError if is_about_values else InputError
    return kind(". ".join(["no method applies", *reasons]))
