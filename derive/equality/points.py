"""Seeded admissible points: small and large sizes, light and heavy loads, and the boundaries."""

import math
import random
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from itertools import combinations, starmap
from typing import Any

import sympy as sp

from derive.algebra.expressions import BINDING, Computed
from derive.algebra.inequalities import as_form, projected
from derive.algebra.polynomials import Stuck, coefficients, factors, numerator_and_denominator
from derive.algebra.signs import NONNEGATIVE, NONPOSITIVE, RELATION_SIGNS, Signs
from derive.base.errors import DomainError
from derive.domains.domain import Domain
from derive.domains.parameters import Parameter, n
from derive.laws.binding import with_law
from derive.notation.reader import read_expression

_SEED = 20180
_TRIES_A_POINT = 12
_EXTREME = 10**6  # in place of the count of points so far
_HAIR = Fraction(1, 10**9)
_REALS = [
    Fraction(text)
    for text in ["1/2", "1", "2", "3", "1/3", "1/4", "3/2", "1/10", "8", "7/5", "5/7"]
]
# Decreasing, constant, extreme and irregular; each takes its values in [0, 1].
_FUNCTIONS = [
    1 / (n + 1),
    sp.Rational(9, 10) ** n,
    sp.Rational(1, 3),
    sp.S.One,
    sp.S.Zero,
    (2 + (-1) ** n) / 5,
    (n**2 + 1) / (2 * n**2 + n + 3),
]

# slope * symbol + offset, and the signs it may take; None marks a place where a formula changes.
_Line = tuple[sp.Expr, sp.Expr, Signs | None]


def admissible_points(
    domain: Domain, expr: sp.Basic, seed: int = 0, *, extreme: bool = False, paired: bool = False
) -> Iterator[Domain]:
    """Distinct points with every parameter given, the models' examples first.

    They gather at the places where a conditional, min, max or abs in ``expr`` changes branch.
    ``extreme`` ones lie within 1e-9 of an edge of the domain, or have sizes in the hundreds.
    """
    for parameter in domain.free:
        facets = [p for p in domain.parameters if p.part_of == parameter.name]
        if parameter.law is not None and not any(p.unknown in domain.values for p in facets):
            laws = parameter.law.samples
            # Every pair of laws would be too many, so each meets two of the next.
            laws = (laws * 2)[seed % len(laws) :][:2] if paired else laws
            yield from _over_laws(domain, parameter, laws, expr, extreme, seed)
            return
    # Where some moments of a law are given but not the law, its other parts cannot be invented.
    unspecified = [p for p in domain.free if p.law is not None or p.follows_from_its_law]
    if any(parameter in unspecified for parameter in domain.missing(expr)):
        return
    free = sorted(
        (p for p in domain.free if p not in unspecified),
        key=lambda p: (p.is_function, not getattr(p.unknown, "is_integer", 0)),
    )
    symbols = [parameter.unknown for parameter in free if not parameter.is_function]
    forms = _constraints(domain, symbols) + [(form, None) for form in _landmarks(domain, expr)]
    lines = {symbol: _lines(forms, symbol, symbols[:i]) for i, symbol in enumerate(symbols)}
    seen: set[tuple[Any, ...]] = set()
    chance, failures = random.Random(_SEED + seed), 0
    while failures < _TRIES_A_POINT * (4 if seen else 40):
        values: dict[Any, Any] = {}
        for parameter in free:
            example = _example(parameter) if not (seed or seen or failures or extreme) else None
            if parameter.is_function:
                body = chance.choice(_FUNCTIONS) if example is None else example
                values[parameter.unknown] = sp.Lambda(n, body)
            else:
                here = lines[parameter.unknown]
                if parameter.largest_tried and parameter.unknown.is_integer:
                    here = [
                        *here,
                        (sp.S.NegativeOne, sp.Integer(parameter.largest_tried), NONNEGATIVE),
                    ]
                values[parameter.unknown] = _choose(
                    parameter.unknown,
                    here,
                    values,
                    example,
                    chance,
                    _EXTREME if extreme else len(seen),
                )
        failures += 1
        if (key := tuple(values.values())) not in seen and (point := admitted(domain, values)):
            seen.add(key)
            failures = 0
            yield point


def _over_laws(
    domain: Domain,
    parameter: Parameter,
    laws: tuple[str, ...],
    expr: sp.Basic,
    extreme: bool,
    seed: int,
) -> Iterator[Domain]:
    def points(position: int, law: str) -> Iterator[Domain]:
        with suppress(DomainError):
            given = with_law(domain, parameter, law).validated()
            yield from admissible_points(given, expr, seed + position, extreme=extreme, paired=True)

    streams = deque(starmap(points, enumerate(laws)))
    while streams:
        if (point := next(stream := streams.popleft(), None)) is not None:
            streams.append(stream)
            yield point


def _example(parameter: Parameter) -> sp.Expr | None:
    return None if parameter.example is None else read_expression(parameter.example, {"n": n})


def admitted(domain: Domain, values: dict[Any, Any]) -> Domain | None:
    point = domain.at(values)
    try:
        for parameter in point.parameters:
            if not parameter.is_function and parameter.unknown not in point.facets:
                parameter.require_in_range(point.values[parameter.unknown])
        return point.validated()
    except DomainError:
        return None


def _constraints(domain: Domain, symbols: list[sp.Symbol]) -> list[tuple[sp.Expr, Signs | None]]:
    parts = [part for condition in domain.assumptions for part in sp.And.make_args(condition)]
    forms: list[tuple[sp.Expr, Signs | None]] = [
        (_cleared(part.lhs - part.rhs), RELATION_SIGNS[part.rel_op])
        for part in parts
        if part.is_Relational
    ]
    for count in range(1, len(symbols) + 1):
        rows = projected(domain.facts.rows, frozenset(s for s in symbols[:count] if s.is_integer))
        forms += [
            (form, NONNEGATIVE) for form in sorted(map(as_form, rows), key=sp.default_sort_key)
        ]
    return list(dict.fromkeys(forms))


def _cleared(form: sp.Expr) -> sp.Expr:
    """Without a positive denominator, so that rho < 1 is linear in mu too."""
    if not form.has(*BINDING, Computed):
        with suppress(Stuck):
            top, bottom = numerator_and_denominator(form)
            return top if bottom.is_positive and not bottom.is_number else form
    return form


def _landmarks(domain: Domain, expr: sp.Basic) -> list[sp.Expr]:
    forms = set()
    everything = sp.Tuple(expr, *domain.assumptions)
    for node in everything.atoms(sp.core.relational.Relational, sp.Min, sp.Max, sp.Abs):
        pairs = combinations(node.args, 2) if len(node.args) > 1 else [(node.args[0], 0)]
        for form in (left - right for left, right in pairs):
            if not form.has(*BINDING, Computed):
                with suppress(Stuck):
                    forms |= {factor for factor, _ in factors(domain.specialised(form))[1]}
    return sorted(forms, key=sp.default_sort_key)


def _lines(
    forms: list[tuple[sp.Expr, Signs | None]], symbol: sp.Symbol, earlier: list[sp.Symbol]
) -> list[_Line]:
    lines = []
    for form, signs in forms:
        if symbol in form.free_symbols and form.free_symbols <= {symbol, *earlier}:
            try:
                top = numerator_and_denominator(form)[0] if signs is None else form
                parts = coefficients(top, symbol)
            except Stuck:
                continue
            if parts is not None and len(parts) == 2:
                lines.append((parts[1], parts[0], signs))
    return lines


def _choose(
    symbol: sp.Symbol,
    lines: list[_Line],
    values: dict[Any, Any],
    example: sp.Expr | None,
    chance: random.Random,
    count: int,
) -> sp.Rational:
    low, high, marks = Fraction(0 if symbol.is_nonnegative else -3), None, []
    for slope, offset, signs in lines:
        slope, offset = sp.S(slope.xreplace(values)), sp.S(offset.xreplace(values))
        if slope.is_Rational and offset.is_Rational and slope != 0:
            marks.append(root := Fraction(-offset.p * slope.q, offset.q * slope.p))
            at_least, at_most = (NONNEGATIVE, NONPOSITIVE)[:: 1 if slope > 0 else -1]
            if signs is not None and signs <= at_least:
                low = max(low, root)
            if signs is not None and signs <= at_most:
                high = root if high is None else min(high, root)
    if example is not None and low <= example and (high is None or example <= high):
        return example
    if symbol.is_integer:
        options = _whole_options(math.ceil(low), high, marks, chance, count)
    else:
        options = _real_options(low, high, marks, chance)
        if count == _EXTREME:
            options = [*_extreme_options(low, high, marks), chance.choice(options)]
    inside = [x for x in options if low <= x and (high is None or x <= high)]
    return sp.Rational(chance.choice([x for x in inside if x or not symbol.is_positive] or [low]))


def _whole_options(
    low: int, high: Fraction | None, marks: list[Fraction], chance: random.Random, count: int
) -> list[Fraction]:
    reach = (
        4
        if count < 6
        else 12
        if count < 16
        else 40
        if count < 40
        else 150
        if count < _EXTREME
        else 600
    )
    options = [low, low + 1, *(low + chance.randint(2, reach) for _ in range(4))]
    if high is not None and high >= low:
        options += [math.floor(high), math.floor(high) - 1, chance.randint(low, math.floor(high))]
    if others := [mark for mark in marks if mark > low and mark != high]:
        options += [math.floor(chance.choice(others)) + step for step in (-1, 0, 1)]
    return list(map(Fraction, options))


def _real_options(
    low: Fraction, high: Fraction | None, marks: list[Fraction], chance: random.Random
) -> list[Fraction]:
    options = [
        low,
        *chance.sample(_REALS, 4),
        Fraction(chance.randint(1, 60), chance.randint(7, 19)),
    ]
    if high is not None:
        options += [high, *(low + (high - low) * Fraction(part, 16) for part in (1, 7, 15))]
    elif low > 0:
        options += [low * Fraction(17, 16), low * 2, low * 5]
    if marks:
        mark = chance.choice(marks)
        options += [mark, mark, mark * Fraction(15, 16), mark * Fraction(17, 16)]
    return options


def _extreme_options(low: Fraction, high: Fraction | None, marks: list[Fraction]) -> list[Fraction]:
    near = [mark * (1 + side * _HAIR) for mark in marks[:1] for side in (-1, 1)]
    if high is not None:
        return [low + (high - low) * _HAIR, high - (high - low) * _HAIR, *near]
    if low > 0:
        return [low * (1 + _HAIR), low / _HAIR, *near]
    return [_HAIR, Fraction(1), Fraction(1000), *near]
