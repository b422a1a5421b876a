"""A derived result, with its symbolic form, LaTeX, derivation and numbers."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from numbers import Integral
from typing import TYPE_CHECKING, Any

import sympy as sp

from derive.core.algebra.cases import settled
from derive.core.algebra.tidy import factored, is_rational_function, simplest
from derive.core.binding import bind, by_canonical_name
from derive.core.derivation import Derivation
from derive.core.domain import Domain
from derive.core.errors import DomainError, EvaluationError, InputError, located, unknown
from derive.core.expressions import name_of, substitute, unknowns_in, with_named_indices
from derive.core.implicit import written_out
from derive.core.limits import MOST_DIGITS
from derive.core.notation.display import Equation, latex_equations, text_equation
from derive.core.notation.names import canonical
from derive.core.notation.plain import plain
from derive.core.parameters import Condition, Listed, Value
from derive.core.quantity import Quantity
from derive.core.scope import Scope
from derive.core.sensitivity import sensitivity
from numeric.digits import Digits, to_digits
from numeric.errors import NumericError

if TYPE_CHECKING:
    from derive.core.compiled import CompiledFormula


class Formula:
    """One measure of one model. Get it from the model: ``q["L"]``."""

    def __init__(
        self,
        name: str,
        quantity: Quantity,
        arguments: Mapping[sp.Symbol, sp.Expr],
        domain: Domain,
        scope: Scope,
    ) -> None:
        self.name = name
        self._origin: tuple[Formula, str] | None = None  # what this is the derivative of
        self._quantity, self._arguments, self._domain, self._scope = (
            quantity,
            arguments,
            domain,
            scope,
        )

    def _narrowed(self, domain: Domain) -> "Formula":
        return Formula(self.name, self._quantity, self._arguments, domain, self._scope)

    def _placed(self, expr: sp.Basic) -> sp.Basic:
        return substitute(expr, self._arguments)

    @cached_property
    def _general(self) -> sp.Expr:
        """In the parameters alone, with the given rates and large sizes still symbols."""
        return self._placed(self._quantity.expanded)

    @cached_property
    def _computable(self) -> sp.Expr:
        if self._quantity.no_value:
            raise DomainError(f"{self.name} has no value: {self._quantity.no_value}")
        return self._placed(self._quantity.computable)

    @cached_property
    def expr(self) -> sp.Expr:
        """A plain SymPy expression in the parameters that have no value."""
        if self._quantity.is_reduced and self._domain.values == self._scope.domain.values:
            return self._general
        general = with_named_indices(self._general, (p.name for p in self._domain.parameters))
        expr = written_out(settled(self._domain.specialised(general), self._domain.facts))
        if expr.free_symbols and is_rational_function(expr) and sp.count_ops(expr) < 200:
            return simplest([factored(expr), expr])
        return expr

    @property
    def symbols(self) -> dict[str, Any]:
        """The symbols and unknown functions of ``expr``, by name."""
        laws = {p.name: p for p in self._domain.parameters if p.law is not None}
        missing = self._domain.missing(self._general)
        # What stands for a law's numbers is no symbol of the user's; the law itself is.
        named = (
            laws[p.part_of] if p.part_of and not (p.meaning or p.is_function) else p
            for p in missing
        )
        return {p.name: p.unknown for p in named}

    @property
    def conditions(self) -> list[str]:
        """What must hold of the parameters that have no value, beyond their own ranges."""
        return list(map(str, self._domain.open_conditions))

    @property
    def derivation(self) -> Derivation:
        return Derivation(f"{self._scope.model_name}: {self.name}", self._quantity.all_steps)

    @cached_property
    def _equations(self) -> list[Equation]:
        """The formula, then the named parts that it is written in."""
        equations: list[Equation] = []
        for quantity in self._quantity.lineage:
            symbol = self._placed(quantity.symbol)
            if not equations or any(e.right.has(symbol) for e in equations):
                equations.append(Equation(symbol, self._displayed(quantity)))
        used = unknowns_in(sp.Tuple(*(equation.right for equation in equations)))
        moments = sorted(used & self._domain.facets, key=name_of)
        return equations + [Equation(moment, self._domain.values[moment]) for moment in moments]

    def _displayed(self, quantity: Quantity) -> sp.Expr:
        parts = {self._placed(part.symbol): self._placed(part.expanded) for part in quantity.parts}

        def concrete(side: sp.Expr) -> sp.Expr:
            return self._domain.specialised(substitute(side, parts))

        form = quantity.body if quantity.definition is None else quantity.definition
        body = self._domain.structure.shown(self._placed(form))
        return written_out(settled(body, self._domain.facts, concrete))

    def _given_equations(self) -> list[Equation]:
        used = unknowns_in(sp.Tuple(*(equation.right for equation in self._equations)))
        values = self._domain.values
        given = [
            u
            for u in sorted((used & values.keys()) - self._domain.facets, key=name_of)
            if not isinstance(values[u], Listed)
        ]
        return [Equation(symbol, values[symbol]) for symbol in given]

    def latex(self) -> str:
        """The formula, its named parts and the given values, as one display without delimiters."""
        return latex_equations([*self._equations, *self._given_equations()])

    def __str__(self) -> str:
        first, *parts = [*self._equations, *self._given_equations()]
        return "\n".join([text_equation(first), *(text_equation(part, indent=2) for part in parts)])

    __repr__ = __str__

    def _repr_latex_(self) -> str:
        return f"$$\n{self.latex()}\n$$"

    def _sympy_(self) -> sp.Expr:
        return self.expr

    @cached_property
    def _plain(self) -> str:
        return plain(self.expr)

    def evaluate(self, *, digits: int = 15, **values: Value) -> Digits:
        """The value as an mpmath number, with ``digits`` correct significant digits.

        >>> import derive
        >>> print(derive.model("M/M/1")["L"].evaluate(lam="1/7", mu=1, digits=25))
        0.1666666666666666666666667
        """
        require_digits(digits)
        return self._given(by_canonical_name(values))._value(int(digits))

    def _given(self, values: Mapping[str, Value]) -> "Formula":
        if (scope := self._scope.reshaped(values)) is None:
            return self._narrowed(bind(self._domain, values)) if values else self
        moved = self._in_scope(scope)
        return moved._narrowed(bind(moved._domain, values))

    @property
    def _root_scope(self) -> Scope:
        return self._scope if self._origin is None else self._origin[0]._root_scope

    def _in_scope(self, scope: Scope) -> "Formula":
        """The same measure, of the same model with other values."""
        if self._origin is not None:
            return self._origin[0]._in_scope(scope).diff(self._origin[1])
        with located(self.name):
            quantity = scope.quantity(self._quantity.symbol)
        own = [p for p in self._domain.parameters if p not in self._scope.domain.parameters]
        needs = [replace(c, holds=self._placed(c.holds)) for c in quantity.conditions]
        needs += [
            Condition(x >= 0) for formal, x in self._arguments.items() if formal.is_nonnegative
        ]
        return Formula(
            self.name, quantity, self._arguments, scope.domain.extended(own, needs), scope
        )

    def _value(self, digits: int, *, or_fewer: bool = False) -> Digits:
        if missing := self._domain.names_missing(self._computable):
            raise InputError(f"{self.name} needs a value for {', '.join(missing)}")
        try:
            return to_digits(self._domain.calculation(self._computable), digits, or_fewer=or_fewer)
        except NumericError as error:
            raise EvaluationError(f"{self.name} cannot be evaluated here: {error}") from None

    def diff(self, name: str) -> "Formula":
        """The exact derivative with respect to a real parameter, whether or not that has a value.

        >>> import derive
        >>> derive.model("M/M/1")["L"].diff("lam")
        diff(L, lam) = 1/(mu*(1 - rho)^2)
          rho = lam/mu
        """
        given = {
            p.name: self._domain.values[p.unknown]
            for p in self._domain.parameters
            if p.name in self._domain.given
        }
        name = canonical(str(name))
        free = self._in_scope(self._root_scope.freed(frozenset([name]))) if name in given else self
        known = {
            p.name: p
            for p in free._domain.free
            if not (p.is_function or p.unknown.is_integer or p.follows_from_its_law)
        }
        if name not in known:
            raise unknown("real parameter", name, known)
        quantity = sensitivity(free._quantity, free._placed, known[name].unknown, free._domain)
        domain = bind(free._domain, {name: given[name]}) if name in given else free._domain
        found = Formula(
            f"d({self.name})/d({name})",
            quantity,
            {},
            domain,
            replace(free._scope, reshaped=lambda values: None),
        )
        found._origin = (self, name)
        return found

    def compile(self, *names: str, digits: int = 12, invalid: str = "raise") -> "CompiledFormula":
        """A function of the named parameters that broadcasts over arrays and gives doubles.

        With no names, it takes all the parameters that the formula needs, in the model's order.
        For a law whose numerics reach fewer than 12 digits, ``digits`` says how many will do.
        A point outside the domain raises DomainError, or with ``invalid="nan"`` gives NaN.

        >>> import derive
        >>> derive.model("M/M/c", mu=1)["P_wait"].compile("lam", "c")(0.5, [1, 2])
        array([0.5, 0.1])
        """
        from derive.core.compiled import CompiledFormula

        route = self._quantity.route.mapped(self._placed)
        if invalid not in ("raise", "nan"):
            raise InputError(f'invalid must be "raise" or "nan", not {invalid!r}')
        if digits not in range(1, 13):
            raise InputError(
                f"a compiled function gives from 1 to 12 digits, not {digits}; use evaluate"
            )
        return CompiledFormula(
            self.name, self._computable, route, self._domain, names, digits, invalid
        )


def require_digits(digits: object) -> None:
    if (
        isinstance(digits, bool)
        or not isinstance(digits, Integral)
        or not 1 <= int(digits) <= MOST_DIGITS
    ):
        raise InputError(f"digits must be a whole number from 1 to {MOST_DIGITS:,}, not {digits}")
