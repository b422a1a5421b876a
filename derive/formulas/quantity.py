"""What a method produces: a named result, the parts it is written in, and how it was reached."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import sympy as sp

from derive.algebra.expressions import substitute
from derive.domains.parameters import Condition, Parameter
from derive.formulas.checks import Reported
from derive.formulas.derivation import Step
from derive.formulas.reading import meaning_of
from numeric.doubles.kernels import Kernel
from numeric.simulation.engine import Rules, Statistic


@dataclass(frozen=True)
class Route:
    """A form of a result that is stable in doubles, in parameters and the kernels' outputs."""

    expr: sp.Expr
    kernels: tuple[Kernel, ...] = ()

    def mapped(self, change: Callable[[sp.Expr], sp.Expr]) -> "Route":
        return Route(change(self.expr), tuple(kernel.mapped(change) for kernel in self.kernels))


@dataclass(frozen=True, eq=False)
class Quantity:
    """``symbol`` = ``body``, which is written in parameters and the symbols of ``parts``.

    ``variables`` are what it depends on besides the model's parameters, and ``conditions`` what
    it needs besides the model's. Claims about it are judged only where ``support`` holds.
    Numbers come from ``stable_form``, and displays from ``definition``, where there is one.
    ``no_value`` says why the body, though it was derived, is undefined everywhere, and
    ``no_formula`` why it gives only numbers.
    """

    symbol: sp.Expr
    body: sp.Expr
    parts: tuple["Quantity", ...] = ()
    steps: tuple[Step, ...] = ()
    stable_route: Callable[[], Route | None] | None = None
    support: sp.Basic = sp.true
    variables: tuple[Parameter, ...] = ()
    conditions: tuple[Condition, ...] = ()
    stable_form: sp.Expr | None = None
    definition: sp.Expr | None = None
    no_value: str = ""
    no_formula: str = ""
    # A reduced rational function with the model's values in place, which needs no more tidying.
    is_reduced: bool = False
    # Expressions in the parameters, such as 1 - P0, that are positive but for a thin set of them.
    margins: Callable[[], list[sp.Expr]] = list
    # Steps that are costly to set up, and so wait until a derivation is asked for.
    closing_steps: Callable[[], list[Step]] = list
    # A passage or a transient needs no steady state, and is simulated by runs of its own.
    is_stationary: bool = True
    trials: Callable[..., tuple[Rules, Statistic]] | None = None
    # Compares a formula for it with the chain itself.
    gate: Callable[[sp.Expr], Reported] | None = None

    @cached_property
    def computable(self) -> sp.Expr:
        form = self.body if self.stable_form is None else self.stable_form
        return substitute(form, {part.symbol: part.computable for part in self.parts})

    @cached_property
    def expanded(self) -> sp.Expr:
        return substitute(self.body, {part.symbol: part.expanded for part in self.parts})

    @cached_property
    def route(self) -> Route:
        own = self.stable_route and self.stable_route()
        if own is not None:
            return own
        expr = substitute(self.body, {part.symbol: part.route.expr for part in self.parts})
        return Route(expr, tuple(dict.fromkeys(k for p in self.parts for k in p.route.kernels)))

    @cached_property
    def lineage(self) -> list["Quantity"]:
        """This quantity and all that it is written in, each before its own parts."""
        everything = [self, *(quantity for part in self.parts for quantity in part.lineage)]
        return list(dict.fromkeys(reversed(everything)))[::-1]

    @cached_property
    def all_steps(self) -> list[Step]:
        return list(
            dict.fromkeys(
                [
                    *(s for part in self.parts for s in part.all_steps),
                    *self.steps,
                    *self.closing_steps(),
                ]
            )
        )


def meanings_of(*quantities: Quantity) -> dict[Any, Any]:
    """For a Reading: each of these, and each of its parts, in the parameters."""
    everything = (part for quantity in quantities for part in reversed(quantity.lineage))
    return {name: x for q in everything for name, x in meaning_of(q.symbol, q.expanded).items()}


def parts_of(body: sp.Basic, candidates: Iterable[Quantity]) -> tuple[Quantity, ...]:
    return tuple(quantity for quantity in dict.fromkeys(candidates) if body.has(quantity.symbol))


Lookup = Callable[[sp.Expr], Quantity]


@dataclass(frozen=True)
class Measure:
    """A model's entry for one measure. ``derive`` gets the method's solution and the other measures."""

    symbol: sp.Expr
    meaning: str
    derive: Callable[[Any, Lookup], Quantity]
    by_default: bool = True
    # The function of the state whose stationary mean it is, if it is that.
    of: sp.Expr | None = None
    # What it is in other measures, if that holds at every time too.
    body: sp.Expr | None = None
    is_stationary: bool = True

    @property
    def name(self) -> str:
        return self.symbol.name

    @property
    def arguments(self) -> tuple[sp.Symbol, ...]:
        return self.symbol.args

    @property
    def signature(self) -> str:
        return str(self.symbol)
