"""Probability laws on the non-negative reals, whose arguments may be symbols."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import sympy as sp

from derive.core.algebra.tidy import factored
from derive.core.errors import DomainError, InputError
from derive.core.expressions import cases, substitute
from derive.core.parameters import Condition, Parameter, shown, size

_MOST_PHASES = 50
_LARGEST_VALUE = 100_000
_S = sp.Dummy("s", real=True)


@dataclass(frozen=True)
class Law:
    """A subclass gives ``transform``, and whatever it knows better than that implies."""

    arguments: tuple[Any, ...]

    name: ClassVar[str]
    # Its arguments, as "k rate" or "[p] [rate]".
    usage: ClassVar[str]
    # The positions of the arguments that are whole numbers.
    counts: ClassVar[tuple[int, ...]] = ()

    def transform(self, s: sp.Expr) -> sp.Expr:
        """E[exp(-s Y)], for s above minus ``decay``."""
        raise NotImplementedError

    @property
    def decay(self) -> sp.Expr:
        """The supremum of the s at which E[exp(s Y)] is finite."""
        return sp.oo

    def moment(self, order: int) -> sp.Expr:
        return self.weighted_moment(order, sp.S.Zero)

    def weighted_moment(self, order: int, s: sp.Expr) -> sp.Expr:
        """E[Y^order exp(-s Y)]."""
        return factored((-1) ** order * substitute(sp.diff(self.transform(_S), _S, order), {_S: s}))

    def requirements(self) -> list[tuple[sp.Basic, str]]:
        return [(x > 0, "its arguments must be positive") for x in self.arguments]

    @property
    def conditions(self) -> list[Condition]:
        return [
            Condition(holds, f"in {self.name}, {problem}") for holds, problem in self.requirements()
        ]

    def __str__(self) -> str:
        return f"{self.name}({', '.join(map(_written, self.arguments))})"


def _written(argument: Any) -> str:
    return (
        f"[{', '.join(map(_written, argument))}]"
        if isinstance(argument, tuple)
        else shown(argument)
    )


def _chances(chances: tuple[sp.Expr, ...]) -> list[tuple[sp.Basic, str]]:
    total = sp.expand(sp.Add(*chances))
    if total != 1:
        raise DomainError(f"the probabilities must sum to 1, not to {shown(total)}")
    return [(chance >= 0, "a probability is negative") for chance in chances]


class CountingLaw(Law):
    """A law on the whole numbers."""

    def pgf(self, z: sp.Expr) -> sp.Expr:
        raise NotImplementedError

    def pmf(self, k: sp.Expr) -> sp.Expr:
        raise NotImplementedError

    def transform(self, s: sp.Expr) -> sp.Expr:
        return self.pgf(sp.exp(-s))


class NegativeBinomial(CountingLaw):
    """The number of trials up to the n-th success."""

    name, usage = "negative_binomial", "n p"
    counts: ClassVar[tuple[int, ...]] = (0,)

    @property
    def _successes(self) -> sp.Expr:
        return self.arguments[0]

    def pgf(self, z: sp.Expr) -> sp.Expr:
        chance = self.arguments[-1]
        return (chance * z / (1 - (1 - chance) * z)) ** self._successes

    def pmf(self, k: sp.Expr) -> sp.Expr:
        wins, chance = self._successes, self.arguments[-1]
        orders = sp.binomial(k - 1, wins - 1)
        return cases(
            [(orders * chance**wins * (1 - chance) ** (k - wins), k >= wins), (sp.S.Zero, sp.true)]
        )

    @property
    def decay(self) -> sp.Expr:
        return sp.oo if self.arguments[-1] == 1 else -sp.log(1 - self.arguments[-1])

    def requirements(self) -> list[tuple[sp.Basic, str]]:
        chance = self.arguments[-1]
        return [((chance > 0) & (chance <= 1), "the chance of success must be in (0, 1]")]


class Geometric(NegativeBinomial):
    name, usage, counts = "geometric", "p", ()

    @property
    def _successes(self) -> sp.Expr:
        return sp.S.One


class Atoms(CountingLaw):
    """``arguments`` are (value, probability) pairs. It counts only if the values are whole."""

    name, usage = "pmf", "{value:p}"

    def pgf(self, z: sp.Expr) -> sp.Expr:
        return sp.Add(*(chance * z**value for value, chance in self.atoms))

    def pmf(self, k: sp.Expr) -> sp.Expr:
        return cases(
            [*((chance, sp.Eq(k, value)) for value, chance in self.atoms), (sp.S.Zero, sp.true)]
        )

    @property
    def atoms(self) -> tuple[tuple[sp.Expr, sp.Expr], ...]:
        return self.arguments

    def weighted_moment(self, order: int, s: sp.Expr) -> sp.Expr:
        return sp.Add(*(chance * value**order * sp.exp(-s * value) for value, chance in self.atoms))

    def transform(self, s: sp.Expr) -> sp.Expr:
        return self.weighted_moment(0, s)

    def requirements(self) -> list[tuple[sp.Basic, str]]:
        values, chances = zip(*self.atoms, strict=True)
        return _chances(chances) + [(value >= 0, "a value is negative") for value in values]

    def __str__(self) -> str:
        return f"pmf({{{', '.join(f'{shown(value)}: {shown(chance)}' for value, chance in self.atoms)}}})"


class Deterministic(Atoms):
    name, usage = "deterministic", "d"

    @property
    def atoms(self) -> tuple[tuple[sp.Expr, sp.Expr], ...]:
        return ((self.arguments[0], sp.S.One),)

    requirements = Law.requirements
    __str__ = Law.__str__


class Gamma(Law):
    name, usage = "gamma", "shape rate"

    @property
    def shape(self) -> sp.Expr:
        return self.arguments[0]

    @property
    def decay(self) -> sp.Expr:
        return self.arguments[-1]

    def transform(self, s: sp.Expr) -> sp.Expr:
        return (self.decay / (self.decay + s)) ** self.shape

    def weighted_moment(self, order: int, s: sp.Expr) -> sp.Expr:
        return sp.Mul(
            *((self.shape + i) / (self.decay + s) for i in range(order))
        ) * self.transform(s)


class Erlang(Gamma):
    name, usage, counts = "erlang", "k rate", (0,)


class Exponential(Gamma):
    name, usage = "exponential", "rate"

    @property
    def shape(self) -> sp.Expr:
        return sp.S.One


class Hyperexponential(Law):
    name, usage = "hyperexponential", "[p] [rate]"

    def weighted_moment(self, order: int, s: sp.Expr) -> sp.Expr:
        phases = zip(*self.arguments, strict=True)
        return sp.Add(
            *(chance * Exponential((rate,)).weighted_moment(order, s) for chance, rate in phases)
        )

    def transform(self, s: sp.Expr) -> sp.Expr:
        return self.weighted_moment(0, s)

    @property
    def decay(self) -> sp.Expr:
        return sp.Min(*(rate for chance, rate in zip(*self.arguments, strict=True) if chance != 0))

    def requirements(self) -> list[tuple[sp.Basic, str]]:
        chances, rates = self.arguments
        if len(chances) != len(rates) or len(rates) > _MOST_PHASES:
            raise InputError(
                f"hyperexponential needs as many rates as probabilities, and at most {_MOST_PHASES}"
            )
        return _chances(chances) + [(rate > 0, "the rates must be positive") for rate in rates]


class Uniform(Law):
    name, usage = "uniform", "a b"

    def transform(self, s: sp.Expr) -> sp.Expr:
        low, high = self.arguments
        return (sp.exp(-s * low) - sp.exp(-s * high)) / (s * (high - low))

    def weighted_moment(self, order: int, s: sp.Expr) -> sp.Expr:
        low, high = self.arguments
        if s == 0:
            return factored(
                (high ** (order + 1) - low ** (order + 1)) / ((order + 1) * (high - low))
            )
        return super().weighted_moment(order, s)

    def requirements(self) -> list[tuple[sp.Basic, str]]:
        low, high = self.arguments
        return [((low >= 0) & (low < high), "the ends must satisfy 0 <= a < b")]


LAWS: tuple[type[Law], ...] = (
    Exponential,
    Erlang,
    Hyperexponential,
    Deterministic,
    Uniform,
    Gamma,
    Geometric,
    NegativeBinomial,
    Atoms,
)


def constructor(kind: type[Law]) -> Callable[..., Law]:
    """What a law's name means to the reader."""
    shapes = kind.usage.split()
    written = ", ".join(re.sub(r"([]}])", r", ...\1", shape).replace(":", ": ") for shape in shapes)

    def build(*arguments: Any, **named: Any) -> Law:
        if named or len(arguments) != len(shapes) or not all(map(_has_shape, arguments, shapes)):
            raise InputError(f"write {kind.name}({written})")
        if kind is Atoms:
            return Atoms(
                tuple(sorted(arguments[0].items(), key=lambda atom: sp.default_sort_key(atom[0])))
            )
        return kind(_frozen(list(arguments)))

    return build


def _has_shape(argument: Any, shape: str) -> bool:
    if shape[0] == "{":
        return isinstance(argument, dict) and _has_shape(list(argument.values()), "[p]")
    if shape[0] == "[":
        return (
            isinstance(argument, list)
            and bool(argument)
            and all(_has_shape(x, shape[1:-1]) for x in argument)
        )
    return isinstance(argument, sp.Expr) and not argument.has(sp.oo, sp.zoo, sp.nan)


def _frozen(argument: Any) -> Any:
    return tuple(map(_frozen, argument)) if isinstance(argument, list) else argument


def whole_arguments(law: Law, counting: bool) -> list[sp.Expr]:
    """The arguments that must be whole numbers, given whether the law has to count."""
    values = [value for value, _ in law.atoms] if counting and isinstance(law, Atoms) else []
    return [*(law.arguments[position] for position in law.counts), *values]


def require_valid(law: Law, counting: bool) -> None:
    if counting and not isinstance(law, CountingLaw):
        raise InputError(
            f"{law.name} is not a law on 1, 2, ...; use pmf, geometric, negative_binomial or deterministic"
        )
    for argument in whole_arguments(law, counting):
        Parameter(size(f"in {law.name}, a count")).require_in_range(argument)
        if argument.is_number and argument > _LARGEST_VALUE:
            raise DomainError(f"in {law.name}, a count is above the limit of {_LARGEST_VALUE:,}")
    for holds, problem in law.requirements():
        if holds == sp.false:
            raise DomainError(f"in {law}, {problem}"[:300])
