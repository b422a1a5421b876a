"""Reads a probability law, and gives values to everything in a model that depends on it."""

import re
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import sympy as sp

from derive.algebra.expressions import substitute
from derive.base.errors import DomainError, InputError
from derive.base.notes import tell
from derive.domains.domain import Domain
from derive.domains.parameters import Condition, Parameter, Value, measure, positive, size
from derive.laws.catalogue import LAWS, constructor, require_valid, whole_arguments
from derive.laws.discrete import Atoms
from derive.laws.law import Law
from derive.laws.samples import Samples
from derive.laws.samples_file import read_samples
from derive.notation.reader import read_any

_CONSTRUCTORS = {kind.name: constructor(kind) for kind in LAWS}
# A shell often strips the quotes, so they may be left out.
_TEXT = r"""\s*(?:"([^"]*)"|'([^']*)'|([^,"']+?))\s*"""
_SAMPLES = re.compile(rf"\s*samples\s*\({_TEXT}(?:,(?:\s*column\s*=)?{_TEXT})?\)\s*")


class StandsForALaw:
    """An object of the public interface that may be given wherever a law is due."""

    def _as_law_(self) -> Value:
        raise NotImplementedError


def _samples(source: str) -> Samples:
    if len(source) > 2_000 or (match := _SAMPLES.fullmatch(source)) is None:
        raise InputError('write samples("times.csv"), or samples("times.csv", "column")')
    name, *column = (text for text in match.groups() if text is not None)
    written = ", ".join(f"'{text}'" if '"' in text else f'"{text}"' for text in (name, *column))
    found = read_samples(name, column[0] if column else None)
    tell(found.account)
    return Samples((), found.data, f"samples({written})")


def read_law(
    source: Value, names: Mapping[str, Any], counting: bool = False
) -> tuple[Law, list[Parameter]]:
    """The law, and its symbols. A new name is a positive real, or whole where a count is due."""
    source = source._as_law_() if isinstance(source, StandsForALaw) else source
    if isinstance(source, str) and source.lstrip().startswith("samples"):
        source = _samples(source)
    if isinstance(source, Samples):
        measured = source.as_atoms() if counting else source
        require_valid(measured, counting)
        return measured, []
    kinds: dict[str, Callable[[str], sp.Symbol]] = {}

    def attempt() -> tuple[Law, list[Parameter]]:
        invented: dict[str, Parameter] = {}

        def invent(name: str, called: bool) -> sp.Symbol | None:
            symbol = kinds.get(name, positive)(name)
            return None if called else invented.setdefault(name, Parameter(symbol)).unknown

        # A law's name is a law only where it is called, so gamma can also be a rate.
        text = source if isinstance(source, str) else ""
        called = {
            name: build
            for name, build in _CONSTRUCTORS.items()
            if name not in names and (name != "gamma" or "gamma(" in text.replace(" ", ""))
        }
        law = read_any(source, {**names, **called}, invent)
        law = constructor(Atoms)(law) if isinstance(law, dict) else law
        if not isinstance(law, Law):
            example = (
                "geometric(0.5) or pmf({1: 0.5, 3: 0.5})"
                if counting
                else "exponential(2) or deterministic(1)"
            )
            raise InputError(f"expected a distribution, such as {example}")
        return law, list(invented.values())

    law, symbols = attempt()
    kinds |= {x.name: measure for x in (law.arguments[i] for i in law.reals) if x.is_Symbol}
    kinds |= {x.name: size for x in whole_arguments(law, counting) if x.is_Symbol}
    if kinds:
        law, symbols = attempt()
    require_valid(law, counting)
    return law, symbols


def with_law(domain: Domain, parameter: Parameter, source: Value) -> Domain:
    assert parameter.law is not None
    names = {
        p.name: p.unknown for p in domain.parameters if not p.is_function and p.part_of is None
    }
    read = parameter.law.read or partial(read_law, counting=parameter.law.counting)
    law, symbols = read(source, names)
    if domain.values.get(parameter.unknown) == law:
        return domain
    for other in domain.parameters:
        if parameter.name in (other.name, other.part_of) and other.unknown in domain.values:
            raise InputError(f"{other.name} is already given")
    if clash := {symbol.name for symbol in symbols} & {
        *(p.name for p in domain.parameters),
        *parameter.law.reserved,
    }:
        raise InputError(f"{min(clash)} has another meaning in this model")
    mean = Condition(law.has_moment(1), f"in {law.name}, the mean must be finite")
    if mean.holds == sp.false:
        raise DomainError(f"{law} has no finite mean")
    if law.chance_of_zero == 1:
        raise DomainError("its value must not always be 0")
    given = {u: value for u, value in domain.values.items() if isinstance(u, sp.Symbol)}
    facets = {
        unknown: substitute(value, given) if isinstance(unknown, sp.Symbol) else value
        for unknown, value in parameter.law.facets(law).items()
    }
    return domain.extended(symbols, [*law.conditions, mean]).at({parameter.unknown: law, **facets})
