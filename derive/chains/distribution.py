"""A probability law by itself: its moments, transform, equilibrium law and random values."""

from dataclasses import dataclass
from numbers import Integral
from types import SimpleNamespace
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from derive.algebra.tidy import factored
from derive.base.errors import DomainError, InputError
from derive.base.limits import LARGEST_SIZE
from derive.chains.own import OwnDefinition
from derive.domains.domain import Domain
from derive.domains.parameters import Condition, Parameter, Value, measure, positive, sequence
from derive.formulas.derivation import Step
from derive.formulas.formula import Formula
from derive.formulas.model import Model
from derive.formulas.quantity import Measure, Quantity
from derive.formulas.reading import Reading, meaning_of
from derive.formulas.result import Result
from derive.laws.binding import StandsForALaw, read_law
from derive.laws.law import Law
from derive.notation.display import Equation

_u, _x = positive("u"), sp.Symbol("x", nonnegative=True)
_HIGHEST_ORDER = 20


@dataclass(frozen=True)
class _View:
    """A law, or its equilibrium law."""

    law: Law
    is_equilibrium: bool

    def has_moment(self, order: int) -> sp.Basic:
        return self.law.has_moment(order + self.is_equilibrium)

    def moment(self, order: int) -> sp.Expr:
        if not self.is_equilibrium:
            return self.law.moment(order)
        return self.law.moment(order + 1) / ((order + 1) * self.law.moment(1))

    @property
    def transform(self) -> sp.Expr:
        own = self.law.transform(_u)
        return (1 - own) / (_u * self.law.moment(1)) if self.is_equilibrium else own

    @property
    def cdf(self) -> sp.Expr:
        return 1 - (self.law.equilibrium_tail if self.is_equilibrium else self.law.tail)(_x)


class Distribution(OwnDefinition, Model, StandsForALaw):
    """A probability law, written as for a model. A new name in it becomes a parameter.

    >>> law = Distribution("erlang(2, mu)")
    >>> law["variance"]
    variance = 2/mu^2
    >>> law.equilibrium["mean"]
    mean = 3/(2*mu)
    """

    def __init__(self, law: Value, *, _is_equilibrium: bool = False, **values: Value) -> None:
        self._definition = {"law": law, "_is_equilibrium": _is_equilibrium}
        found, symbols = read_law(law, {})
        if clash := {symbol.name for symbol in symbols} & {"u", "x"}:
            raise InputError(f"{min(clash)} is the argument of a measure; choose another name")
        view = self._view = _View(found, _is_equilibrium)
        if _is_equilibrium and (found.has_moment(1) == sp.false or found.moment(1) == 0):
            raise DomainError(f"{found} has no equilibrium law, as its mean is 0 or infinite")
        self.name = f"equilibrium law of {found}" if _is_equilibrium else str(found)
        self._parameters = tuple(symbols)
        self._conditions = (
            *found.conditions,
            Condition(view.has_moment(0), "the mean is infinite"),
        )
        self._measures = (
            Measure(measure("mean"), "mean", lambda *_: self._from_moments("mean", 1)),
            Measure(measure("variance"), "variance", lambda *_: self._from_moments("variance", 2)),
            Measure(
                sequence("transform")(_u),
                "mean of exp(-u Y)",
                lambda *_: self._stated(sequence("transform")(_u), view.transform),
            ),
            Measure(
                sequence("cdf")(_x),
                "probability of at most x",
                lambda *_: self._stated(sequence("cdf")(_x), view.cdf),
            ),
        )
        super().__init__(**values)

    def _solve(self, domain: Domain) -> Any:
        return SimpleNamespace(domain=domain)

    def _stated(self, symbol: sp.Expr, body: sp.Expr, *needs: Condition) -> Quantity:
        reading = Reading(lambda: meaning_of(symbol, body), tuple(map(Parameter, symbol.args)))
        domain = self._instance.domain.extended(conditions=needs)
        step = Step("By the law's definition.", (Equation(symbol, body),), domain, _reading=reading)
        return Quantity(symbol, body, steps=(step,), conditions=needs)

    def _from_moments(self, name: str, order: int) -> Quantity:
        if (finite := self._view.has_moment(order)) == sp.false:
            raise DomainError(f"the {name} of {self.name} is infinite")
        body = self._view.moment(order) - (self._view.moment(1) ** 2 if name == "variance" else 0)
        # Where a moment exists is a condition of the formula, not one of its cases.
        body = body.replace(lambda x: isinstance(x, sp.Piecewise), lambda x: x.args[0][0])
        return self._stated(
            measure(name), factored(body), Condition(finite, f"the {name} is infinite")
        )

    def moment(self, order: int) -> Formula:
        """The mean of that power."""
        if (
            isinstance(order, bool)
            or not isinstance(order, Integral)
            or not 0 <= order <= _HIGHEST_ORDER
        ):
            raise InputError(f"a moment's order must be a whole number from 0 to {_HIGHEST_ORDER}")
        found = self._from_moments(f"moment{order}", int(order))
        domain = self._instance.domain.extended(conditions=found.conditions).validated()
        return Formula(Result(found.symbol.name, found, {}, domain, self._instance))

    @property
    def equilibrium(self) -> "Distribution":
        """The law of what is left of a value that is met at a random moment."""
        if self._view.is_equilibrium:
            raise InputError("the equilibrium law of an equilibrium law is not supported")
        return Distribution(self._definition["law"], _is_equilibrium=True, **self._instance.values)

    @property
    def _law(self) -> Law:
        return self._view.law.at(self._instance.domain.values)

    def _as_law_(self) -> Value:
        """What a model reads when it is given this object."""
        if self._view.is_equilibrium:
            raise InputError("an equilibrium law cannot be a model's parameter")
        return str(self._law) if self._law.arguments else self._law

    def sample(self, count: int, seed: int | None = None) -> NDArray[np.float64]:
        """Independent random values; the same for the same ``seed``."""
        for name, value in (("count", count), ("seed", seed or 0)):
            if not isinstance(value, Integral) or value < 0:
                raise InputError(f"the {name} must be a whole number, 0 or more, not {value!r}")
        if count > 10 * LARGEST_SIZE:
            raise InputError(f"at most {10 * LARGEST_SIZE:,} values can be drawn at once")
        if symbols := self._law.symbols:
            raise InputError(f"random values need a number for {', '.join(map(str, symbols))}")
        draw = self._law.draw_equilibrium if self._view.is_equilibrium else self._law.draw
        return np.asarray(draw(np.random.default_rng(seed), count), dtype=float)
