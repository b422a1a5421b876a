"""The gate: no formula is used until it has agreed with its chain at a few points."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np
import sympy as sp

from derive.algebra.expressions import substitute
from derive.algebra.implicit import written_out
from derive.base.errors import Declined
from derive.domains.domain import Domain
from derive.domains.parameters import Parameter, listing, taken_on_trust
from derive.formulas.checks import Finding, Reported
from derive.formulas.quantity import Quantity
from derive.formulas.reading import certain
from derive.gate.arithmetic import FAILURES
from derive.gate.points import Point, Points, aims
from derive.gate.references import Estimate, Reference, StationaryMean, chain_at
from derive.gate.walk import simulated_mean
from derive.notation.plain import plain
from derive.process.definition import Definition
from numeric.errors import Imprecise, Undefined

# Doubles agree to _ALL_DIGITS. A long listing may stop at _ENOUGH, and below _FEWEST nothing is shown.
_ALL_DIGITS, _ENOUGH, _FEWEST, _NOISE = 11, 4, 1, 1e-15
_LISTED, _SIMULATED = "listed afresh and solved in doubles", "in a simulation"


class Discarded(Declined):
    """A method's formula disagrees with the chain, and so the next method is due."""


class _Differs(Exception):
    """It holds the formula's value, and the chain's."""


def gated(quantity: Quantity, reference: Reference, domain: Domain) -> Quantity:
    """The quantity with the record of its comparison. Raises Discarded if it fails that.

    Where no point can be compared, the quantity says so wherever it is shown.
    """
    domain = domain.extended(quantity.variables, quantity.conditions)
    compare = cache(partial(_finding, reference, domain))
    status, detail = compare(quantity.expanded)
    if status == "refuted":
        raise Discarded(f"its formula was discarded, as {detail}")
    if status == "undecided":
        doubt = f"{plain(quantity.symbol)} was derived rightly: it could not be compared with the chain itself"
        quantity = replace(quantity, conditions=(*quantity.conditions, taken_on_trust(doubt)))
    return replace(quantity, gate=lambda formula: Reported(compare(formula)))


def with_plain_route(quantity: Quantity, reference: Reference, domain: Domain) -> Quantity:
    """For what has only numbers, the same comparison is the second route of its steps."""
    domain = domain.extended(quantity.variables, quantity.conditions)
    return replace(quantity, gate=lambda form: Reported(_finding(reference, domain, form)))


def _finding(reference: Reference, domain: Domain, formula: sp.Expr) -> Finding:
    forms = list(dict.fromkeys([formula, written_out(formula)]))
    points = _points_for(reference, domain)
    for how, estimate in ((_LISTED, _listed), (_SIMULATED, _simulated)):
        agreed = []
        for point in points if how == _LISTED else points[-1:]:
            try:
                agreed.append(_digits_at(point, forms, reference, estimate))
            except _Differs as difference:
                own, true = difference.args
                where = f"at {listing(point.domain.given)} " if point.domain.given else ""
                return "refuted", f"{where}it gives {own}, and the chain, {how}, {true:.12g}"
        if agreed := [digits for digits in agreed if digits >= _FEWEST]:
            where = f" at {len(agreed)} points" if len(agreed) > 1 else " at one point"
            digits = f"{min(agreed)} digit{'s' * (min(agreed) > 1)}"
            return "supported", f"the chain, {how}, agrees to {digits}{where}"
    return "undecided", "the chain could not be solved by a plain route at any point tried"


def _points_for(reference: Reference, domain: Domain) -> list[Point]:
    chain = reference.definition
    own = sp.Tuple(*reference.expressions)
    new = own.free_symbols - {*chain.symbols, *(law.handle for law in chain.laws)}
    domain = domain.extended(map(Parameter, sorted(new, key=str)))
    tests = frozenset(own.atoms(sp.core.relational.Relational, sp.Min, sp.Max))
    return _points(chain, domain.parameters, domain.conditions, tuple(domain.values.items()), tests)


@lru_cache(maxsize=32)
def _points(
    definition: Definition, parameters: Any, conditions: Any, values: Any, tests: Any
) -> list[Point]:
    points = Points(definition, Domain(parameters, conditions, dict(values)), list(tests))
    found = filter(None, map(points.at, aims(definition)))
    return list({tuple(point.domain.given.items()): point for point in found}.values())


def _listed(reference: Reference, point: Point) -> Iterator[Estimate]:
    with suppress(*FAILURES):
        yield from reference.estimates(point)


def _simulated(reference: Reference, point: Point) -> Iterator[Estimate]:
    if isinstance(reference, StationaryMean):
        with suppress(*FAILURES):
            chain = chain_at(reference.definition, point)
            found, seen = simulated_mean(chain, chain.of_state(reference.of, point.numbers))
            is_thorough = reference.is_past_constants(seen, point)
            if found.error < found.scale:
                yield replace(found, is_decisive=is_thorough)


def _digits_at(
    point: Point,
    forms: list[sp.Expr],
    reference: Reference,
    estimate: Callable[[Reference, Point], Iterable[Estimate]],
) -> int:
    """The fewest digits in which a form agrees with the chain, of the cases that can be compared."""
    found = []
    with np.errstate(all="ignore"), suppress(*FAILURES):
        for arguments, case in reference.cases(point):
            for form in forms:
                value = cache(partial(_value, point, substitute(form, arguments)))
                found.append(_digits(value, estimate(case, point)))
    return min((digits for digits in found if digits >= _FEWEST), default=0)


def _value(point: Point, formula: sp.Expr) -> float:
    """NaN where it has none. One that is merely out of reach raises a NumericError."""
    try:
        return float(certain(point.domain, formula, digits=_ALL_DIGITS + 3))
    except (Undefined, Imprecise):
        return math.nan


def _digits(value: Callable[[], float], estimates: Iterable[Estimate]) -> int:
    """In how many digits the formula agrees. It differs only if the best estimate says so."""
    last, digits = None, 0
    for count, last in enumerate(estimates, start=1):
        gap = abs(value() - last.value)
        if gap <= last.scale * 10.0**-_ALL_DIGITS and (last.scale or last.error < math.inf):
            return _ALL_DIGITS
        is_near = 0 < gap < last.scale and (gap <= last.error or not last.is_decisive)
        digits = int(math.log10(last.scale / gap)) if is_near else 0
        if digits >= _ENOUGH and count >= 3:
            break
    if last is None or not last.is_decisive or last.error == math.inf or math.isnan(last.value):
        return digits
    if not gap <= last.error + _NOISE + 2 * last.scale * 10.0**-_ALL_DIGITS:
        raise _Differs("no value" if math.isnan(value()) else f"{value():.12g}", last.value)
    return _ALL_DIGITS - 1 if gap <= _NOISE or not last.error else digits
