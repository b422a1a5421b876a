"""A law that a model only names: the symbols for its moments and its transform, and their values."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import sympy as sp
from sympy.functions.combinatorial.numbers import stirling

from derive.algebra.expressions import UNDEFINED, Computed, cases, rewrite, substitute
from derive.domains.parameters import Condition, LawSlot, Parameter, n, positive, sequence
from derive.laws.law import Law, LawValue, Recipe
from derive.laws.normal_form import by_roots, with_plain_roots
from numeric.certain.evaluator import evaluator
from numeric.certain.scalars import Number, is_exact
from numeric.renewal import laws as numeric

ORDINALS = ("mean", "second moment", "third moment", "fourth moment")
HIGHEST_DERIVATIVE = 8
_AT, _COUNT = sp.Dummy("x", real=True), sp.Dummy(integer=True)
# Of low and high variability, and with means other than 1, which would hide a wrong power of E_S.
_TIMES = (
    "erlang(2, 3)",
    "hyperexponential([1/4, 3/4], [1/2, 4])",
    "deterministic(3/4)",
    "uniform(1/4, 1)",
    "hyperexponential([99/100, 1/100], [5, 1/20])",
    "erlang(3, 2)",
)
_SIZES = (
    "pmf({1: 0.5, 2: 0.5})",
    "geometric(2/3)",
    "pmf({1: 0.6, 3: 0.3, 10: 0.1})",
    "pmf({2: 0.75, 3: 0.25})",
)


def transform_of(law: Law, order: int) -> sp.Lambda:
    """The derivative of that order, wherever it converges."""
    sign = (-1) ** order
    formula = sign * law.weighted_moment(order, _AT)
    converges = sp.true if law.decay is sp.oo else _AT >= 0 if law.decay == 0 else -law.decay < _AT
    is_singular = not law.is_rational and substitute(formula, {_AT: 0}).has(*UNDEFINED)
    origin = [(sign * law.moment(order), sp.Eq(_AT, 0))] if is_singular else []
    return sp.Lambda(_AT, cases([*origin, (formula, converges)]))


@dataclass(frozen=True)
class GivenLaw:
    """A law during an evaluation. ``point`` has the values of its symbols that are not exact."""

    law: Any
    point: tuple[tuple[sp.Symbol, Number], ...]

    @property
    def numeric(self) -> numeric.Law:
        return self.law.numeric(lambda expr: evaluator(expr)(dict(self.point)))


class _Carried(Computed):
    """Its value is the recipe's law itself, which so reaches a node that needs all of it."""

    name = "law"
    shown_arguments = ()

    def enclose(self, value_of: Callable[..., Number]) -> Any:
        law = self.args[0].law
        point = dict(zip(law.symbols, map(value_of, self.args[1:]), strict=True))
        exact = {x: sp.Rational(int(y.p), int(y.q)) for x, y in point.items() if is_exact(y)}
        return GivenLaw(law.at(exact), tuple(x for x in point.items() if x[0] not in exact))


class _Derivative(sp.Function):
    """(recipe, order, s, the law's symbols). It is worked out only once it is used."""

    @classmethod
    def eval(cls, recipe: Recipe, order: sp.Integer, s: sp.Expr, *own: sp.Expr) -> sp.Expr | None:
        if s == _AT:
            return None
        values = {_AT: s, **dict(zip(recipe.law.symbols, own, strict=True))}
        return substitute(_named_transform(recipe.label, recipe.law, int(order)), values)


@lru_cache(maxsize=256)
def _named_transform(name: str, law: Law, order: int) -> sp.Expr:
    """What has no formula prints under the name that the model gives it."""

    def renamed(node: sp.Basic) -> sp.Basic:
        if not isinstance(node, LawValue):
            return node
        label = node.name.replace("G_star", f"{name}_star").replace(
            "weighted_moment", f"weighted_moment_{name}"
        )
        return LawValue(Recipe(label, node.args[0].function, law), *node.args[1:])

    return rewrite(transform_of(law, order).expr, renamed)


@dataclass(frozen=True)
class Unspecified:
    """``place`` is its position among the model's laws, which so are tried in different pairs."""

    name: str
    place: int = 0

    @cached_property
    def moments(self) -> tuple[sp.Symbol, ...]:
        """From the mean on."""
        return tuple(positive(f"E_{self.name}{order}") for order in ("", 2, 3, 4))

    @property
    def handle(self) -> sp.Symbol:
        """A symbol that has the law itself as its value."""
        return positive(f"__law_{self.name}")

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """The law itself is the last."""
        raise NotImplementedError

    @property
    def conditions(self) -> tuple[Condition, ...]:
        """For moments that are given without a law."""
        mean, square = self.moments[:2]
        return (Condition(square >= mean**2, "no law has these moments", goes_without_saying=True),)

    def facets(self, law: Any) -> dict[Any, Any]:
        moments = {x: law.moment(order) for order, x in enumerate(self.moments, start=1)}
        return moments | {self.handle: _Carried(Recipe(self.name, _Carried, law), *law.symbols)}

    def derivative(self, order: int, place: sp.Expr) -> sp.Expr:
        """Of its transform or generating function. One that has no name is UNNAMED, and has to cancel."""
        raise NotImplementedError

    @property
    def orders(self) -> dict[Any, int]:
        """The functions that are such derivatives."""
        raise NotImplementedError

    def _shared_parameters(self) -> tuple[Parameter, ...]:
        named = zip(self.moments, ORDINALS, strict=True)
        return (
            *(Parameter(x, f"{what} of {self.name}", part_of=self.name) for x, what in named),
            Parameter(self.handle, part_of=self.name),
        )

    def _rotated(self, samples: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(samples[(i + self.place) % len(samples)] for i in range(len(samples)))


class Time(Unspecified):
    """The law of a clock."""

    @property
    def handle(self) -> sp.Symbol:
        """In a chain's rates it is the hazard rate at the clock's age."""
        return positive(f"__h_{self.name}")

    @cached_property
    def transforms(self) -> tuple[Any, ...]:
        """The transform, and then its derivatives."""
        marks = ("", "d", *(f"d{order}" for order in range(2, HIGHEST_DERIVATIVE + 1)))
        return tuple(sequence(f"{mark}{self.name}_star") for mark in marks)

    @property
    def orders(self) -> dict[Any, int]:
        return {function: order for order, function in enumerate(self.transforms)}

    def derivative(self, order: int, place: sp.Expr) -> sp.Expr:
        if place == 0 and order <= len(self.moments):
            return (-1) ** order * (sp.S.One, *self.moments)[order]
        if place != 0 and order < len(self.transforms):
            return self.transforms[order](place)
        return UNNAMED(self.handle, order, place)

    def if_exponential(self) -> dict[Any, Any]:
        """What each symbol is if the hazard rate is constant."""
        rate = self.handle
        moments = {x: sp.factorial(k) / rate**k for k, x in enumerate(self.moments, start=1)}
        return moments | {
            function: sp.Lambda(_AT, (-1) ** k * sp.factorial(k) * rate / (rate + _AT) ** (k + 1))
            for k, function in enumerate(self.transforms)
        }

    @lru_cache(maxsize=64)  # noqa: B019
    def facets(self, law: Any) -> dict[Any, Any]:
        recipe = Recipe(self.name, _Derivative, law)
        return super().facets(law) | {
            function: sp.Lambda(_AT, _Derivative(recipe, order, _AT, *law.symbols))
            for order, function in enumerate(self.transforms)
        }

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        slot = LawSlot(
            self.facets,
            self._rotated(_TIMES),
            reduce=by_roots,
            canonical=with_plain_roots,
            families=("exponential({})", "deterministic({})"),
        )
        meanings = (f"transform of {self.name}", "the derivative of that transform", *[""] * 99)
        s = sp.Symbol("s", real=True)
        return (
            *self._shared_parameters(),
            *(
                Parameter(x, meaning, argument=s, part_of=self.name)
                for x, meaning in zip(self.transforms, meanings, strict=False)
            ),
            Parameter(sequence(self.name), "a time", law=slot),
        )


class Size(Unspecified):
    """The law of a batch."""

    @property
    def symbol(self) -> sp.Symbol:
        return sp.Symbol(f"__{self.name}", integer=True, positive=True)

    @cached_property
    def pgf(self) -> Any:
        return sequence(self.name)

    @cached_property
    def pmf(self) -> Any:
        return sequence(f"P_{self.name}")

    @property
    def orders(self) -> dict[Any, int]:
        return {self.pgf: 0}

    def derivative(self, order: int, place: sp.Expr) -> sp.Expr:
        if place == 0:
            return sp.factorial(order) * self.pmf(order) if order else sp.S.Zero
        if place == 1 and order <= len(self.moments):
            powers = enumerate((sp.S.One, *self.moments))
            return sp.Add(*(stirling(order, k, kind=1, signed=True) * x for k, x in powers))
        return UNNAMED(self.handle, order, place) if order else self.pgf(place)

    @property
    def conditions(self) -> tuple[Condition, ...]:
        least = Condition(
            self.moments[0] >= 1, "a batch holds at least one", goes_without_saying=True
        )
        return (*super().conditions, least)

    @lru_cache(maxsize=64)  # noqa: B019
    def facets(self, law: Any) -> dict[Any, Any]:
        return super().facets(law) | {
            self.pgf: sp.Lambda(_AT, law.pgf(_AT)),
            self.pmf: sp.Lambda(_COUNT, law.pmf(_COUNT)),
        }

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        slot = LawSlot(
            self.facets,
            self._rotated(_SIZES),
            counting=True,
            reduce=by_roots,
            canonical=with_plain_roots,
            families=("geometric({})", "deterministic(1)"),
        )
        z = sp.Symbol("z", real=True)
        return (
            *self._shared_parameters(),
            Parameter(
                self.pgf, f"generating function of {self.name}", argument=z, part_of=self.name
            ),
            Parameter(self.pmf, f"chance that {self.name} is n", argument=n, part_of=self.name),
            # The law shares its name with its generating function, but is another unknown.
            Parameter(sp.Function(self.name, positive=True), "size of a batch", law=slot),
        )


UNNAMED = sequence("_unnamed")
