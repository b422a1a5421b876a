"""The laws by name, and the checks on what a user writes between their brackets."""

import re
from collections.abc import Callable
from typing import Any

import sympy as sp

from derive.base.errors import DomainError, InputError
from derive.domains.parameters import Parameter, size
from derive.laws.continuous import Erlang, Exponential, Gamma, Lognormal, Pareto, Uniform
from derive.laws.discrete import Atoms, CountingLaw, Deterministic, Geometric, NegativeBinomial
from derive.laws.law import Law
from derive.laws.phases import Hyperexponential, PhaseType

_LARGEST_VALUE = 100_000

LAWS: tuple[type[Law], ...] = (
    Exponential,
    Erlang,
    Hyperexponential,
    PhaseType,
    Deterministic,
    Uniform,
    Gamma,
    Lognormal,
    Pareto,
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
        what = "a value" if isinstance(law, Atoms) else "a count"
        Parameter(size(f"in {law.name}, {what}")).require_in_range(argument)
        if argument.is_number and argument > _LARGEST_VALUE:
            raise DomainError(f"in {law.name}, a count is above the limit of {_LARGEST_VALUE:,}")
    for holds, problem in law.requirements():
        if holds == sp.false:
            raise DomainError(f"in {law}, {problem}"[:300])
