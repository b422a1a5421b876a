"""What every law offers, and the node that stands for a number which only the law's numerics give."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, ClassVar, Self

import numpy as np
import sympy as sp

from derive.algebra.expressions import BOUND, Computed, substitute
from derive.algebra.tidy import factored
from derive.base.errors import DomainError
from derive.domains.parameters import Condition, shown
from numeric.certain.scalars import Number
from numeric.clocks.arrivals import transform_series
from numeric.errors import OutOfReach
from numeric.renewal import laws as numeric
from numeric.transforms.power_series import as_quotient

ValueOf = Callable[[sp.Expr], Number]
Floats = Any

_S = sp.Dummy("s", real=True)


@dataclass(frozen=True)
class Law:
    """A subclass gives ``transform`` and ``draw``, and whatever it knows better than those imply."""

    arguments: tuple[Any, ...]

    name: ClassVar[str]
    # Its arguments, as "k rate" or "[p] [rate]".
    usage: ClassVar[str]
    # The positions of the arguments that are whole numbers, and of those that may be negative.
    counts: ClassVar[tuple[int, ...]] = ()
    reals: ClassVar[tuple[int, ...]] = ()

    def transform(self, s: sp.Expr) -> sp.Expr:
        """E[exp(-s Y)], for s above minus ``decay``."""
        raise NotImplementedError

    @property
    def is_rational(self) -> bool:
        """Whether the transform is a rational function."""
        return False

    @property
    def decay(self) -> sp.Expr:
        """The supremum of the s at which E[exp(s Y)] is finite."""
        return sp.oo

    @property
    def chance_of_zero(self) -> sp.Expr:
        return sp.S.Zero

    def has_moment(self, order: int) -> sp.Basic:
        return sp.true

    def moment(self, order: int) -> sp.Expr:
        return self.weighted_moment(order, sp.S.Zero)

    def weighted_moment(self, order: int, s: sp.Expr) -> sp.Expr:
        """E[Y^order exp(-s Y)]."""
        return _by_derivatives(self, order, s)

    def tail(self, x: sp.Expr) -> sp.Expr:
        """P(Y > x), for x >= 0."""
        return 1 - self.computed("G", _distribution, x)

    def equilibrium_tail(self, x: sp.Expr) -> sp.Expr:
        """The same for the law whose density is tail(x)/mean."""
        return 1 - self.computed("G_e", _equilibrium, x)

    def numeric(self, value_of: ValueOf) -> numeric.Law:
        return numeric.Rational(*as_quotient(self.transform(BOUND), BOUND, value_of))

    def computed(self, name: str, function: Callable[..., Number], *arguments: sp.Expr) -> sp.Expr:
        """``function`` of the numeric law and the arguments. It prints as name(arguments)."""
        return LawValue(Recipe(name, function, self), *arguments, *self.symbols)

    def _computed_weighted_moment(self, order: int, s: sp.Expr) -> sp.Expr:
        if order == 0:
            return self.computed("G_star", _transform, s)
        if order == 1:
            return -self.computed("dG_star", _transform_slope, s)
        return self.computed("weighted_moment", _weighted_moment, sp.Integer(order), s)

    def draw(self, chance: np.random.Generator, count: int) -> Floats:
        """Independent values. Every argument must be a number."""
        raise NotImplementedError

    def draw_equilibrium(self, chance: np.random.Generator, count: int) -> Floats:
        return chance.random(count) * self._draw_by_size(chance, count)

    def _draw_by_size(self, chance: np.random.Generator, count: int) -> Floats:
        """From the law that is weighted by the value itself."""
        raise NotImplementedError

    @property
    def _floats(self) -> list[Floats]:
        return [np.array(argument, dtype=float) for argument in self.arguments]

    @property
    def symbols(self) -> list[sp.Symbol]:
        return sorted(sp.Tuple(*self.arguments).free_symbols, key=sp.default_sort_key)

    def at(self, values: Mapping[Any, Any]) -> Self:
        def placed(argument: Any) -> Any:
            return (
                tuple(map(placed, argument))
                if isinstance(argument, tuple)
                else substitute(argument, values)
            )

        return replace(self, arguments=placed(self.arguments))

    def requirements(self) -> list[tuple[sp.Basic, str]]:
        return [(x > 0, "its arguments must be positive") for x in self.arguments]

    @property
    def conditions(self) -> list[Condition]:
        return [
            Condition(holds, f"in {self.name}, {problem}") for holds, problem in self.requirements()
        ]

    def __str__(self) -> str:
        return f"{self.name}({', '.join(map(_written, self.arguments))})"


@lru_cache(maxsize=256)
def _by_derivatives(law: Law, order: int, s: sp.Expr) -> sp.Expr:
    return factored((-1) ** order * substitute(sp.diff(law.transform(_S), _S, order), {_S: s}))


def _written(argument: Any) -> str:
    return (
        f"[{', '.join(map(_written, argument))}]"
        if isinstance(argument, tuple)
        else shown(argument)
    )


def chances_of(chances: tuple[sp.Expr, ...]) -> list[tuple[sp.Basic, str]]:
    total = sp.expand(sp.Add(*chances))
    if total != 1 and factored(total) != 1:
        raise DomainError(f"the probabilities must sum to 1, not to {shown(total)}")
    return [(chance >= 0, "a probability is negative") for chance in chances]


def _distribution(law: numeric.Law, x: Number) -> Number:
    return 1 - law.tail(x)


def _equilibrium(law: numeric.Law, x: Number) -> Number:
    return 1 - law.excess(x) / law.mean


def _transform(law: numeric.Law, s: Number) -> Number:
    return law.weighted_moment(0, s)


def _transform_slope(law: numeric.Law, s: Number) -> Number:
    return -law.weighted_moment(1, s)


def _weighted_moment(law: numeric.Law, order: Number, s: Number) -> Number:
    return law.weighted_moment(int(order), s)


class Recipe(sp.AtomicExpr):
    """Carries a function, and perhaps a law, inside a SymPy expression. ``label`` and ``key`` identify the function."""

    is_commutative, is_number = True, False
    label: str
    function: Callable[..., Number]
    law: Any
    _identity: tuple[str, str]

    def __new__(
        cls, label: str, function: Callable[..., Number], law: Law | None = None, key: str = ""
    ) -> "Recipe":
        recipe = super().__new__(cls)
        recipe.label, recipe.function, recipe.law = label, function, law
        recipe._identity = (label, repr(law) + sp.srepr(law.symbols) if law else key)
        return recipe

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return Recipe, (self.label, self.function, self.law, self._identity[1])

    def _hashable_content(self) -> tuple[str, str]:
        return self._identity

    def _sympystr(self, printer: Any) -> str:
        return f"{self.label} of {self.law}" if self.law else self.label


def is_certain(expr: sp.Basic) -> bool:
    return all(getattr(recipe.function, "is_certain", True) for recipe in expr.atoms(Recipe))


class LawValue(Computed):
    """Its arguments are a recipe, those of its function, and the values of the law's symbols."""

    @property
    def name(self) -> str:
        return self.args[0].label

    @property
    def shown_arguments(self) -> tuple[sp.Expr, ...]:
        return self.args[1 : len(self.args) - len(self.args[0].law.symbols)]

    def enclose(self, value_of: Callable[..., Number]) -> Number:
        return self.args[0].function(self._law(value_of), *map(value_of, self.shown_arguments))

    def _law(self, value_of: Callable[..., Number]) -> numeric.Law:
        law = self.args[0].law
        own = map(value_of, self.args[1 + len(self.shown_arguments) :])
        point = dict(zip(law.symbols, own, strict=True))
        return law.numeric(lambda expr: value_of(expr, point))

    def series_by(
        self, of: Callable[[sp.Expr], Any], value_of: Callable[..., Number], count: int
    ) -> Any:
        """For a transform or its slope, whose argument has the series that ``of`` gives."""
        if (function := self.args[0].function) not in (_transform, _transform_slope):
            raise OutOfReach(f"the series of {self.name} is not known")
        return transform_series(
            self._law(value_of), of(self.args[1]), count, int(function is _transform_slope)
        )
