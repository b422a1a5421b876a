"""A derivation's last step: it checks the formula that the user gets, and puts in the given numbers."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import sympy as sp

from derive.algebra.expressions import functions_in, substitute, with_named_indices
from derive.algebra.implicit import Root, written_out
from derive.algebra.tidy import is_rational_function
from derive.base.errors import DeriveError
from derive.base.limits import DEFAULT_TIME_LIMIT
from derive.base.timeout import within
from derive.domains.domain import Domain
from derive.domains.parameters import Condition, Parameter
from derive.formulas.checks import Agreement, Identity, Reported, not_run
from derive.formulas.derivation import Derivation, Printed, Step
from derive.formulas.quantity import Quantity
from derive.formulas.reading import Check, Reading, certain, few_points, has_series_of_sums
from derive.notation.arithmetic import decimal
from derive.notation.display import Equation
from derive.notation.printer import Rounded
from numeric.certain.digits import settled, to_digits
from numeric.certain.scalars import is_exact
from numeric.errors import NumericError
from numeric.second.evaluate import mp

if TYPE_CHECKING:
    from derive.formulas.result import Result

_DIGITS, _LONGEST_FRACTION_BITS, _SECONDS_FOR_A_ROUTE = 10, 24, 6 * DEFAULT_TIME_LIMIT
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
            yield from _stable_form(result.quantity, result)
            identities = list(_identities(result))
            yield from identities
            is_proved = all(x.finding(result.domain)[0] == "proved" for x in identities)
            if not (is_proved and all(step._finding_[0] == "proved" for step in steps)):
                yield from _second_routes(result)
            elif _is_numerical(result):
                yield from map(_besides_a_proof, _second_routes(result))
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


def _besides_a_proof(route: Reported) -> Reported:
    """After identities that are proved, a second route may refute, and otherwise only adds to the note."""
    status, detail = route.outcome
    return route if status == "refuted" else Reported(("proved", detail))


def _second_routes(result: "Result") -> Iterator[Reported]:
    """For the measure and each of its parts, those that ran; or if all failed to, why."""
    for quantity in (x for x in result.quantity.lineage if not x.no_value):
        # A measure that is only arithmetic on others rests on their routes.
        is_arithmetic = bool(quantity.parts) and is_rational_function(quantity.body)
        if is_arithmetic and not result.is_certain:
            continue
        routes = _in_mpmath(quantity, result)
        routes += [quantity.gate(quantity.computable)] if quantity.gate else []
        yield from [x for x in routes if x.outcome[0] != "undecided"] or routes


def _in_mpmath(quantity: Quantity, result: "Result") -> list[Reported]:
    if not (mentions := _mentions(quantity.symbol, quantity.all_steps)):
        return []
    try:
        found = within(_SECONDS_FOR_A_ROUTE, partial(_recomputed, quantity, mentions, result))
    except TimeoutError:
        return [not_run(f"it took more than {_SECONDS_FOR_A_ROUTE:g} s")]
    except (NumericError, DeriveError) as error:
        return [not_run(str(error))]
    return [Reported(x.finding(result.domain)) for x in found]


def _stable_form(quantity: Quantity, result: "Result") -> Iterator[Reported]:
    """The form that gives the numbers must agree with the one that is printed. That can only refute."""
    if quantity.stable_form is None or result.origin is not None:
        return
    domain = _domain_of(quantity, result, result.instance.domain_of(quantity))
    with suppress(NumericError, DeriveError, TimeoutError):
        for point in few_points(domain, 1):
            stable = certain(point, quantity.computable, digits=14)
            printed = within(
                DEFAULT_TIME_LIMIT, partial(_as_printed, quantity.expanded, point, stable)
            )
            if (found := Agreement(stable, printed, 12).finding(point))[0] == "refuted":
                yield Reported(found)


def _as_printed(formula: sp.Expr, point: Domain, guess: Any) -> Any:
    """A root of a series of sums is a quantile, and so is looked for from the ``guess``."""
    if not has_series_of_sums(formula):
        return certain(point, formula, digits=14)
    in_mpmath = Reading().in_mpmath

    def solved(root: Root) -> Any:
        def gap(z: Any) -> Any:
            return in_mpmath(root.operands[0], point, {root.variable: z})

        return mp.findroot(gap, (guess, guess * (1 + 1e-9)), maxsteps=2, verify=False)

    names = {root: sp.Dummy() for root in formula.atoms(Root)}
    roots = {name: solved(root) if guess else 0 for root, name in names.items()}
    return in_mpmath(substitute(formula, names), point, roots)


def _domain_of(quantity: Quantity, result: "Result", given: Domain) -> Domain:
    """With the quantity's arguments as parameters, where it has a meaning."""
    arguments = (x for x in quantity.symbol.args if x.is_Symbol)
    examples = [Parameter(x, example="1" if x.is_integer else "1/2") for x in arguments]
    used = (p for p in result.domain.parameters if p.unknown in quantity.expanded.free_symbols)
    conditions = [*quantity.conditions, *map(Condition, sp.And.make_args(quantity.support))]
    return given.extended([*examples, *quantity.variables, *used], conditions)


def _recomputed(quantity: Quantity, mentions: list[Mention], result: "Result") -> list[Agreement]:
    reading = next(
        (r for _, r, equations in mentions if any(e.left == quantity.symbol for e in equations)),
        mentions[-1][1],
    )
    given = result.instance.domain if result.origin is None else result.domain
    domain = _domain_of(quantity, result, given if reading.needs_values else given.structure)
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
