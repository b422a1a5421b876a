"""The two methods that give only numbers, for whatever has no formula."""

from functools import cached_property, partial
from itertools import islice

import sympy as sp

from derive.base.errors import InputError
from derive.domains.domain import Domain
from derive.formulas.quantity import Quantity
from derive.methods.finite_chain.exploration import Search
from derive.methods.general import GeneralMethod
from derive.methods.given_laws import in_phases
from derive.methods.method import Objection, objection_from
from derive.methods.one_variable import OneVariable

_STATES_EXAMINED = 200


class Truncation(GeneralMethod):
    name = "truncation"
    gives_only_numbers = True
    with_laws = (False, True)

    @cached_property
    def narrowed(self) -> Domain:
        """A mistake in the first states is reported at once."""
        if not self.definition.unbounded:
            raise InputError("the chain is finite")
        self.require_sound_clocks()
        if objection_from(partial(in_phases, self.definition, self.laws)):
            self.require_embeddable()
        if self.definition.shaping:
            line = self.structure.line
            if isinstance(line, OneVariable) and line.is_birth_death:
                raise InputError(f"{self.definition.shaping[0]} needs a value")
            return self.domain
        search = Search(self.definition, {})
        for state in islice(search.states, _STATES_EXAMINED):
            search.moves(state)
        return self.domain

    def mean(self, symbol: sp.Symbol, meaning: str, of: sp.Expr) -> Quantity:
        return self.numerical(symbol, of)


class MatrixGeometricMethod(Truncation):
    name = "matrix-geometric methods"

    @cached_property
    def objection(self) -> Objection:
        return self.objection_to(None) or objection_from(lambda: self.narrowed)

    def objection_to(self, of: sp.Expr | None) -> Objection:
        if self.definition.clocks and not objection_from(self.require_geometric):
            return None
        return objection_from(partial(self.require_repeating, of))
