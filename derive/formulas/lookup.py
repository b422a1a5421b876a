"""From a measure as it is typed, such as P(c + s), to its result."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import sympy as sp

from derive.algebra.expressions import substitute
from derive.algebra.implicit import Root
from derive.algebra.tidy import factored, is_rational_function, simplest
from derive.base.errors import DomainError, InputError, located, quoted, unknown
from derive.domains.domain import Domain
from derive.domains.parameters import Condition, Parameter
from derive.formulas.derivation import Step
from derive.formulas.instance import Instance
from derive.formulas.new_names import new_parameters
from derive.formulas.no_load import at_no_load
from derive.formulas.quantity import Quantity, meanings_of
from derive.formulas.reading import Reading
from derive.formulas.result import Result, at_rest_or_in_the_limit
from derive.formulas.scope import Names, Use, argument_values
from derive.formulas.spellings import respelt
from derive.notation.display import Equation
from derive.notation.grammar import parse
from derive.notation.names import canonical
from derive.notation.printer import Written
from derive.notation.reader import BUILT_IN, read_arguments, read_expression

# Lays an author's own names over the model's.
Notation = Callable[[Mapping[str, Any]], Mapping[str, Any]]
_LONGEST_TIDIED, _LONGEST_RESPELT = 100, 2_000
_SLOPE = re.compile(r"diff\((.+),\s*(\w+)\)|d\((.+)\)/d\((\w+)\)")


def as_they_are(meanings: Mapping[str, Any]) -> Mapping[str, Any]:
    return meanings


def named_result(instance: Instance, text: str, notation: Notation = as_they_are) -> Result:
    if not isinstance(text, str):
        raise InputError(f"a measure is named by text, such as 'L', not by {text!r}")
    return at_rest_or_in_the_limit(instance, partial(_named, text=text, notation=notation))


def _named(instance: Instance, text: str, notation: Notation) -> Result:
    try:
        found = _as_typed(instance, text, notation)
    except InputError:
        known = set(notation(Names(instance, instance.domain).meanings))
        if slope := _SLOPE.fullmatch(text.strip()):
            of, by = filter(None, slope.groups())
            found = _named(instance, of, notation).derivative(canonical(by))
        elif len(text) > _LONGEST_RESPELT or (other := respelt(instance, text, known)) == text:
            raise
        else:
            found = _as_typed(instance, other, notation)
    own = {p.name for p in found.domain.free} & instance.arguments.keys()
    return found.given({name: instance.arguments[name] for name in own}) if own else found


def _as_typed(instance: Instance, text: str, notation: Notation) -> Result:
    with located(f"measure {quoted(text)}"):
        tree = parse(text)
    spelling = str(tree.children[0]) if tree.data in ("name", "call") else ""
    measure, known = (
        instance.measures.get(canonical(spelling)),
        notation(Names(instance, instance.domain).meanings),
    )
    if measure is None or any(tree.find_data("keyword")):
        if spelling and canonical(spelling) not in known and spelling not in BUILT_IN:
            raise unknown(
                "measure",
                spelling,
                (
                    m.signature
                    for m in sorted(instance.measures.values(), key=lambda m: not m.by_default)
                ),
            )
        return expression_result(instance, text, notation)
    with located(f"measure {quoted(text)}"):
        quantity = instance.quantity(measure.symbol)
    own = [p for p in quantity.variables if p.unknown not in measure.arguments]
    names = Names(instance, instance.domain_of(quantity).extended(own))
    invented: dict[str, Parameter] = {}

    def invent(name: str, called: bool) -> sp.Symbol | None:
        if called or not measure.arguments:
            return None
        like = next((x for x in measure.arguments if x.name == name), measure.arguments[0])
        symbol = sp.Symbol(name, **like.assumptions0)
        return invented.setdefault(name, Parameter(symbol)).unknown

    with located(f"measure {quoted(text)}"):
        arguments = argument_values(measure, read_arguments(tree, notation(names.meanings), invent))
        needs = [replace(c, holds=substitute(c.holds, arguments)) for c in quantity.conditions]
        for formal, argument in arguments.items():
            if instance.blueprint.chain is not None and getattr(argument, "name", "") in invented:
                instance.blueprint.chain.require_no_slip(formal, argument.name)
            Parameter(formal).require_in_range(argument)
            if formal.is_nonnegative:
                needs.append(Condition(argument >= 0, f"{measure.name} needs {formal} >= 0"))
        domain = names.domain.extended(invented.values(), needs).validated()
    return Result(text.strip(), quantity, arguments, domain, instance)


def expression_result(
    instance: Instance, text: str, notation: Notation = as_they_are, more: Sequence[Parameter] = ()
) -> Result:
    """Any expression in the measures and the parameters, and in ``more`` of those."""
    text, uses = " ".join(text.split()), list[Use]()

    def by_name(use: Use) -> sp.Expr | None:
        uses.append(use)
        return None if use.arguments or use.is_changed else use.quantity.symbol

    with located(f"measure {quoted(text)}"):
        start = instance.domain.extended(more)
        start = start.extended(
            new_parameters([text], notation(Names(instance, start).meanings), instance)
        )
        names, in_numbers = (
            Names(instance, start, computable, stand_in=by_name, takes_no_value=True)
            for computable in (False, True)
        )
        body, stable = (read_expression(text, notation(x.meanings)) for x in (names, in_numbers))
        divides_by_zero = _divides_by_zero(instance, start, text, notation)
        if divides_by_zero and instance.idle_rate is None:
            raise DomainError("it divides by zero")
        is_stationary = not uses or any(use.quantity.is_stationary for use in uses)
        domain = (names.domain if is_stationary else names.without_steady_state).validated()
    again = partial(expression_result, text=text, notation=notation, more=more)
    if divides_by_zero:
        loaded = again(instance.freed(frozenset(["lam"])))
        limit = at_no_load(loaded.quantity, instance.idle_rate, loaded.domain)
        return Result(text, limit, {}, domain, instance, again=again)
    parts = tuple(dict.fromkeys(use.quantity for use in uses if not use.is_changed))
    if len(parts) == 1 and body == parts[0].symbol and isinstance(body, Written):
        return Result(text, parts[0], {}, domain, instance, again=again)
    symbol, named = Written(text, real=True), [q for q in parts if not q.symbol.args]
    whole = substitute(body, {q.symbol: q.expanded for q in named})
    shown = _shortest(body, named)
    reading = Reading(
        lambda: meanings_of(*parts) | {symbol: whole},
        needs_values=instance.blueprint.is_shaped_by_values,
    )
    used = [use.quantity for use in uses]
    is_plain = all(q.definition is None for q in named)
    step = Step(
        "Put the measures into the expression.",
        (Equation(symbol, shown if is_plain else body),),
        domain if reading.needs_values else domain.structure,
        _reading=reading,
    )
    states = (
        use
        for use in uses
        if use.arguments and all(x.is_Symbol and not x.is_Dummy for x in use.arguments.values())
    )
    quantity = Quantity(
        symbol,
        body,
        parts,
        (step,),
        support=sp.And(*(substitute(use.quantity.support, use.arguments) for use in states)),
        stable_form=None if stable == body else stable,
        definition=shown,
        is_stationary=is_stationary,
        no_value=next((f"in {q.symbol}, {q.no_value}" for q in used if q.no_value), ""),
        no_formula=next((q.no_formula for q in used if q.no_formula), ""),
    )
    return Result(text, quantity, {}, domain, instance, again=again)


def _divides_by_zero(instance: Instance, domain: Domain, text: str, notation: Notation) -> bool:
    """Where a measure is 0 because a rate is, their quotient must not be taken for 0."""
    if 0 not in domain.numbers.values():
        return False
    names = Names(instance, domain, stand_in=lambda _: sp.Dummy(), takes_no_value=True)
    return domain.specialised(read_expression(text, notation(names.meanings))).has(sp.zoo)


def as_quantity(instance: Instance, text: str, symbol: sp.Symbol) -> Quantity:
    """An expression under a name of its own, with all that it needs among its conditions."""
    result = expression_result(instance, text)
    found = result.quantity
    step = Step(
        f"{symbol} is that expression.",
        (Equation(symbol, found.symbol),),
        result.domain,
        _reading=Reading(lambda: meanings_of(found) | {symbol: found.expanded}, needs_values=True),
    )
    needs = tuple(x for x in result.domain.conditions if x not in instance.domain.conditions)
    return replace(found, symbol=symbol, steps=(*found.steps, step), conditions=needs)


def _shortest(body: sp.Expr, named: list[Quantity]) -> sp.Expr:
    """With the measures written out, and then their parts, as far as makes it shortest."""
    everything = Quantity(body, body, tuple(named)).lineage[1:]
    forms = [body]
    for quantity in (q for q in everything if not q.symbol.args):
        if (
            isinstance(quantity.body, Root)
            and quantity.definition is None
            and quantity not in named
        ):
            continue
        forms.append(
            substitute(
                forms[-1],
                {
                    quantity.symbol: quantity.body
                    if quantity.definition is None
                    else quantity.definition
                },
            )
        )
    done = [x for x in forms if not x.has(*(q.symbol for q in named))]
    return simplest(
        [
            *(
                factored(x)
                for x in done
                if is_rational_function(x) and sp.count_ops(x) < _LONGEST_TIDIED
            ),
            *done,
        ]
    )
