"""A derivation's last step: it checks the formula that the user gets, and puts in the given numbers."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import sympy as sp

from derive.algebra.expressions import functions_in, substitute, with_named_indices
from derive.algebra.implicit import Root, written_out
from derive.base.errors import DeriveError
from derive.base.limits import DEFAULT_TIME_LIMIT
from derive.base.timeout import within
from derive.domains.domain import Domain
from derive.domains.parameters import Condition, Parameter
from derive.formulas.checks import Agreement, Identity, OutOfTime
from derive.formulas.derivation import Derivation, Printed, Step
from derive.formulas.quantity import Quantity
from derive.formulas.reading import Check, Reading
from derive.notation.arithmetic import decimal
from derive.notation.display import Equation
from derive.notation.printer import Rounded
from numeric.certain.digits import settled, to_digits
from numeric.certain.scalars import is_exact
from numeric.errors import NumericError

if TYPE_CHECKING:
    from derive.formulas.result import Result

_DIGITS, _LONGEST_FRACTION_BITS = 10, 24
Mention = tuple[Step, Reading, list[Equation]]


def conclusion(result: "Result") -> Step:
    """The formula takes the measure's place in every printed equation that holds it. Unless that
    and every earlier step is proved, a second route in mpmath recomputes the measure and its parts."""
    steps, numbers = result.quantity.all_steps, _numbers(result)
    sentence = f"Finally, the formula for {result.name} is checked against the model's definition."
    if numbers:
        sentence = f"Finally, the given numbers are put into the formula for {result.name}."

    def checks(printed: Printed) -> Iterator[Check | Step]:
        yield from steps
        if not result.quantity.no_value:
            identities = list(_identities(result))
            yield from identities
            is_proved = all(x.finding(result.domain)[0] == "proved" for x in identities)
            if not (is_proved and all(step._finding_[0] == "proved" for step in steps)):
                yield from _second_routes(result)
            elif _is_numerical(result):
                yield from (replace(x, besides_a_proof=True) for x in _second_routes(result))
        for equation, (quantity, _) in zip(printed, numbers, strict=True):
            yield _rounding(equation, quantity, result)

    equations = tuple(Equation(result.placed(q.symbol), x) for q, x in numbers)
    return Step(
        sentence,
        equations,
        result.domain,
        checks,
        "it satisfies the equations that define the measure",
    )


def one_derivation(derivations: Sequence[Derivation]) -> list[Step]:
    """For a report on several measures: each step once, and one last step for them all."""
    if len(derivations) == 1:
        return list(derivations[0])
    steps = {
        (step.sentence, step.equations): step for each in derivations for step in each.steps[:-1]
    }
    lasts = [each[-1] for each in derivations]
    numbers = tuple(dict.fromkeys(equation for last in lasts for equation in last.equations))
    unproved = [
        each.title.rpartition(": ")[2] for each in derivations if each[-1].check() != "proved"
    ]
    checked_by = "each satisfies the equations that define its measure"
    if unproved and len(unproved) < len(lasts):
        checked_by += f", which is proved for all but {', '.join(unproved)}"
    sentence = "Finally, each formula is checked against the model's definition"
    sentence += ", and the given numbers are put in." if numbers else "."
    return [*steps.values(), Step(sentence, numbers, Domain(()), lambda _: lasts, checked_by)]


def _mentions(symbol: sp.Expr, steps: list[Step]) -> list[Mention]:
    """A step that was checked before anything was solved is read as the next one is."""
    found, reading = [], None
    for step in reversed(steps):
        reading = step._setting_[1] or reading
        if reading is not None and (
            own := [e for e in step.equations if reading.mentions(e, symbol)]
        ):
            found.append((step, reading, own))
    return found[::-1]


def _has_same_laws(step: Step, domain: Domain) -> bool:
    given = (
        p.unknown for p in domain.parameters if p.law is not None and p.unknown in domain.values
    )
    return all(law in step._setting_[0].values for law in given)


def _identities(result: "Result") -> Iterator[Identity]:
    quantity = result.quantity
    mentions = _mentions(quantity.symbol, quantity.all_steps)
    reading = mentions[-1][1]
    domain = result.domain if reading.needs_values else result.domain.structure
    support = result.placed(quantity.support)
    if domain.specialised(support) != sp.false:
        yield Identity(
            (result.general if result.origin is None else result.computable) + 1,
            result.placed(reading.read(quantity.symbol)) + 1,
            support,
            domain=domain,
        )
    for step, reading, equations in mentions:
        if _has_same_laws(step, result.domain):
            checks = reading.instead(quantity.symbol, quantity.expanded).checks(
                equations, step._setting_[0]
            )
            yield from (
                replace(x, domain=step._setting_[0]) for x in checks if isinstance(x, Identity)
            )
    if result.expr != result.general:
        # Where a root has radicals, the step that finds it has shown so.
        given = written_out(result.domain.specialised(result.general), (Root,))
        sides = (with_named_indices(side) + 1 for side in (result.expr, given))
        yield Identity(next(sides), next(sides), domain=result.domain)


def _is_numerical(result: "Result") -> bool:
    """Whether its numbers come from an algorithm, of which a proof about symbols says nothing."""
    laws = {
        p.unknown for p in result.domain.parameters if p.is_function and p.part_of and not p.meaning
    }
    return result.computable != result.general or bool(functions_in(result.general) & laws)


def _second_routes(result: "Result") -> Iterator[Agreement]:
    for quantity in result.quantity.lineage:
        mentions = _mentions(quantity.symbol, quantity.all_steps)
        if mentions and not quantity.no_value:
            try:
                with suppress(NumericError, DeriveError):
                    yield from within(
                        6 * DEFAULT_TIME_LIMIT, partial(_recomputed, quantity, mentions, result)
                    )
            except TimeoutError:
                yield OutOfTime(0, 0)


def _recomputed(quantity: Quantity, mentions: list[Mention], result: "Result") -> list[Agreement]:
    reading = next(
        (r for _, r, equations in mentions if any(e.left == quantity.symbol for e in equations)),
        mentions[-1][1],
    )
    given = result.instance.domain if result.origin is None else result.domain
    arguments = (x for x in quantity.symbol.args if x.is_Symbol)
    examples = [Parameter(x, example="1" if x.is_integer else "1/2") for x in arguments]
    conditions = [*quantity.conditions, *map(Condition, sp.And.make_args(quantity.support))]
    domain = (given if reading.needs_values else given.structure).extended(
        [
            *examples,
            *quantity.variables,
            *(p for p in result.domain.parameters if p.unknown in quantity.expanded.free_symbols),
        ],
        conditions,
    )
    equations = [
        equation
        for _, other, found in mentions
        if type(other) is type(reading)
        for equation in found
    ]
    return list(
        reading.instead(quantity.symbol, quantity.computable).recomputed(
            quantity.symbol, equations, domain
        )
    )


def _numbers(result: "Result") -> list[tuple[Quantity, sp.Expr]]:
    """The value of each part that the formula is written in, and then its own."""
    if (
        result.quantity.no_value
        or not result.domain.given
        or result.domain.missing(result.computable)
    ):
        return []
    shown, found = {equation.left for equation in result.equations}, []
    for quantity in reversed(result.quantity.lineage):
        expr = result.placed(quantity.computable)
        if (
            result.instance.blueprint.labelled(result.placed(quantity.symbol)) in shown
            and expr.free_symbols <= result.domain.values.keys()
        ):
            with suppress(NumericError):
                found.append((quantity, _number(result.domain, expr)))
    return found


def _number(domain: Domain, expr: sp.Expr) -> sp.Expr:
    calculate = domain.calculation(expr)
    if is_exact(value := settled(calculate)) and value.height_bits() <= _LONGEST_FRACTION_BITS:
        return sp.Rational(int(value.p), int(value.q))
    return Rounded(str(to_digits(calculate, _DIGITS, or_fewer=True)))


def _rounding(equation: Equation, quantity: Quantity, result: "Result") -> Identity:
    """That the number printed is the formula's value."""
    sides = sp.Tuple(equation.right, _number(result.domain, result.placed(quantity.computable)))
    shown, true = substitute(sides, {x: decimal(x.name) for x in sides.atoms(Rounded)})
    return Identity(shown, true, domain=Domain(()))
