"""Reads the values that a user gives for parameters into a domain."""

import re
from collections.abc import Mapping
from typing import Any

import sympy as sp

from derive.algebra.expressions import UNDEFINED, substitute
from derive.base.errors import DomainError, InputError, UnknownParameter, located, unknown
from derive.domains.domain import Domain
from derive.domains.parameters import Condition, Listed, Parameter, Value, n, positive, shown
from derive.laws.binding import with_law
from derive.notation.names import canonical
from derive.notation.reader import read_any, read_expression
from numeric.certain.digits import settled
from numeric.certain.scalars import sign
from numeric.doubles.table import Table
from numeric.errors import NumericError

_WITH_A_UNIT = re.compile(
    r"[0-9][0-9./]*?\s*(?:/|per)?\s*(m?s|secs?|seconds?|mins?|minutes?|h|hrs?|hours?|days?)|[0-9]+(?::[0-9]{2})+"
)


def by_canonical_name(values: Mapping[str, Value]) -> dict[str, Value]:
    found: dict[str, Value] = {}
    for spelling, value in values.items():
        if value is not None and (name := canonical(spelling)) in found:
            raise InputError(f"{name} is given twice")
        if value is not None:
            found[name] = value
    return found


def bind(domain: Domain, values: Mapping[str, Value]) -> Domain:
    """``domain`` with these values too. A function's value may bring new symbols with it."""
    pending = by_canonical_name(values)
    while pending:
        known = {parameter.name: parameter for parameter in domain.parameters}
        name = next((name for name in pending if name in known), None)
        if name is None:
            stray, offered = (
                next(iter(pending)),
                (p for p in known.values() if not p.follows_from_its_law),
            )
            error = UnknownParameter(
                str(
                    unknown(
                        "parameter",
                        stray,
                        (
                            p.name
                            for p in offered
                            if p.part_of is None or p.part_of not in domain.given
                        ),
                    )
                )
            )
            error.name, error.known = stray, frozenset(known)
            raise error
        with located(name):
            if known[name].law is not None:
                domain = with_law(domain, known[name], pending.pop(name))
                continue
            if known[name].follows_from_its_law:
                raise InputError(f"it follows from {known[name].part_of}; give that")
            domain, value = _read(domain, known[name], pending.pop(name))
        domain = _with_value(domain, known[name], value)
    return domain.validated()


def _read(domain: Domain, parameter: Parameter, source: Value) -> tuple[Domain, Any]:
    names = {p.name: p.unknown for p in domain.parameters if not p.is_function}
    invented: dict[str, Parameter] = {}

    def invent(name: str, called: bool) -> sp.Symbol | None:
        if called or (isinstance(source, str) and not parameter.is_function):
            return None
        like = positive(name) if parameter.is_function else parameter.unknown
        return invented.setdefault(name, Parameter(sp.Symbol(name, **like.assumptions0))).unknown

    if not parameter.is_function:
        _require_plain(source, names)
        value = read_expression(source, names, invent)
        return domain.extended(invented.values()), value
    value = read_any(source, names | {"n": n}, invent)
    if isinstance(value, list):
        return _read_list(domain, parameter, value)
    value = sp.Lambda(n, read_expression(value, names | {"n": n}, invent))
    return domain.extended(invented.values()), value


def _require_plain(source: Value, names: Mapping[str, Any]) -> None:
    text = source.strip() if isinstance(source, str) else ""
    if re.fullmatch(r"[0-9.]+(,[0-9.]+)+", text):
        readings = f"write {text.replace(',', '')} or {text.replace(',', '.')}, whichever you mean"
        if not re.fullmatch(r"[1-9][0-9]{0,2},[0-9]{3}", text):
            readings = "write a decimal point, and no mark between thousands"
        raise InputError(f"a number has no comma: {readings}. For several values, use derive sweep")
    if (match := _WITH_A_UNIT.fullmatch(text)) and match[1] not in names:
        raise InputError(
            "give a plain number. All rates and times share one unit, of your choice: in minutes, 360 an hour is 360/60"
        )


def _read_list(domain: Domain, parameter: Parameter, entries: list[Any]) -> tuple[Domain, Listed]:
    if parameter.span is None or parameter.span[1] is sp.oo:
        raise InputError("a list cannot cover infinitely many states; give an expression in n")
    if not entries or not all(isinstance(entry, sp.Rational) for entry in entries):
        raise InputError("a list must hold one number for each state")
    first, last = parameter.span
    # The state after the last is never left upwards, so its entry may be given or not.
    count = last - first + 1
    problem = (
        f"the list {parameter.name} has {len(entries)} entries, one for each n from {first} on"
    )
    fits = Condition(sp.And(len(entries) - 1 <= count, count <= len(entries)), problem)
    return domain.extended(conditions=[fits]), Listed(Table(tuple(entries)), first)


def _with_value(domain: Domain, parameter: Parameter, value: Any) -> Domain:
    symbol = parameter.unknown
    if not parameter.is_function:
        value = substitute(
            value, {u: v for u, v in domain.values.items() if isinstance(u, sp.Symbol)}
        )
    if symbol in domain.values and domain.values[symbol] != value:
        raise InputError(f"{parameter.name} is already given, as {shown(domain.values[symbol])}")
    if parameter.is_function:
        return domain.at({symbol: value})
    if value == symbol or symbol in domain.values:
        return domain
    if symbol in value.free_symbols:
        raise InputError(f"{parameter.name} is given in terms of itself")
    before, domain = domain.values, domain.at({symbol: value})
    conditions = []
    for other in domain.parameters:
        is_own = other.part_of is None or other is parameter
        if (
            is_own
            and not other.is_function
            and (given := domain.values.get(other.unknown)) is not None
        ):
            if given == before.get(other.unknown):
                continue
            _require_in_range(other, given)
            if other.unknown.is_nonnegative and not given.is_number:
                inside = given > 0 if other.unknown.is_positive else given >= 0
                conditions.append(Condition(inside, f"{other.name} must be {other.range}"))
    return domain.extended(conditions=conditions)


def _require_in_range(parameter: Parameter, value: sp.Expr) -> None:
    if value.has(*UNDEFINED):
        raise DomainError(f"{parameter.name} is undefined: it divides by zero")
    if value.is_number and not value.is_Rational:
        calculate = Domain(()).calculation(value)
        try:
            is_negative = settled(lambda: sign(calculate()), most_bits=10_000) <= 0
        except NumericError as error:
            raise DomainError(f"{parameter.name} has no usable value: {error}") from None
        if is_negative and parameter.unknown.is_nonnegative:
            raise DomainError(f"{parameter.name} must be {parameter.range}, not {shown(value)}")
    parameter.require_in_range(value)
