"""The stationary mean of any function of the state: by the model's method, or else as a sum."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any

import sympy as sp

from derive.algebra.cases import settled
from derive.algebra.expressions import RANGED, indicator, substitute, sum_over
from derive.algebra.facts import Split
from derive.algebra.polynomials import Stuck
from derive.algebra.special import Prefix
from derive.algebra.tidy import factored, with_factorials
from derive.base.errors import DomainError, InputError
from derive.domains.domain import Domain
from derive.domains.parameters import Parameter
from derive.formulas.derivation import Step
from derive.formulas.instance import Instance
from derive.formulas.quantity import Quantity, meanings_of
from derive.formulas.reading import Reading
from derive.notation.display import Equation
from derive.notation.plain import plain
from derive.notation.printer import Written
from derive.proving.normal_form import NormalForm


def averaging(
    mean: Callable[[sp.Expr], sp.Expr],
    variables: Callable[[set[str]], Mapping[str, Any]],
    rate_of: Callable[[str], sp.Expr] | None,
) -> dict[str, Any]:
    """The meanings of mean, prob, flow and seen_by. Between their brackets the ``variables`` count."""

    def of_state(function: sp.Expr) -> sp.Expr:
        return mean(function)

    vars(of_state).update(state=variables, arity=1)
    if rate_of is None:
        return {"mean": of_state, "prob": of_state}

    def flow(name: str) -> sp.Expr:
        return mean(rate_of(name))

    def seen_by(name: str, function: sp.Expr) -> sp.Expr:
        return mean(rate_of(name) * function) / flow(name)

    for arity, meaning in enumerate((flow, seen_by), start=1):
        vars(meaning).update(state=variables, arity=arity, names_a_transition=True)
    return {"mean": of_state, "prob": of_state, "flow": flow, "seen_by": seen_by}


def timed(names_at: Callable[[sp.Expr], Mapping[str, Any]]) -> Callable[..., sp.Expr]:
    """The meaning of at_time, within whose second argument the names are those of its first."""

    def at_time(*_: Any) -> sp.Expr:
        raise InputError("write at_time(t, measure)")

    vars(at_time).update(names_at=names_at, arity=2)
    return at_time


@lru_cache(maxsize=64)
def average_at(instance: Instance, of: sp.Expr, time: sp.Expr) -> Quantity:
    blueprint = instance.blueprint
    assert blueprint.at_time is not None
    known = {*(p.unknown for p in instance.declared.parameters), *blueprint.state}
    more = map(Parameter, sorted(sp.Tuple(of, time).free_symbols - known, key=str))
    named = (x.name for x in instance.measures.values() if x.of == of)
    name = next(named, measure_name(of, blueprint.state, blueprint.labelled, {}))
    symbol = Written(f"at_time({plain(time)}, {name})", real=True)
    return blueprint.at_time(instance.declared.extended(more), symbol, of, time)


def measure_name(
    of: sp.Expr,
    state: Sequence[sp.Symbol],
    labelled: Callable[[Any], Any],
    given: Mapping[Any, Any],
) -> str:
    """Such as P(2) or mean(n^2), with the ``given`` values of its other symbols."""
    places = {x.lhs: x.rhs for x in of.atoms(sp.Eq) if not x.rhs.has(*state)}
    if places.keys() == set(state) and of == indicator(
        sp.And(*map(sp.Eq, places, places.values()))
    ):
        values = (labelled(sp.Eq(x, places[x])).rhs for x in state)
        return f"P({', '.join(plain(substitute(x, given)) for x in values)})"
    return mean_symbol(labelled(substitute(of, given))).name


def mean_symbol(of: sp.Expr) -> sp.Symbol:
    is_event = isinstance(of, sp.Piecewise) and [value for value, _ in of.args] == [1, 0]
    return Written(f"prob({plain(of.args[0][1])})" if is_event else f"mean({plain(of)})", real=True)


@lru_cache(maxsize=64)
def average(instance: Instance, of: sp.Expr) -> Quantity:
    """``of`` is in the blueprint's state variables, the parameters, and any new symbols."""
    blueprint, known = instance.blueprint, {p.unknown for p in instance.domain.parameters}
    more = tuple(map(Parameter, sorted(of.free_symbols - known - set(blueprint.state), key=str)))
    symbol = mean_symbol(blueprint.labelled(of))
    try:
        assert blueprint.average is not None
        return blueprint.average(instance.solution, symbol, of, more)
    except InputError as refusal:
        if (
            isinstance(refusal, DomainError)
            or len(blueprint.state) != 1
            or "P" not in instance.measures
        ):
            raise
    found = _as_a_sum(instance, symbol, of, instance.domain.structure.extended(more))
    return blueprint.checked_sum(found, of)


def _as_a_sum(instance: Instance, symbol: sp.Symbol, of: sp.Expr, domain: Domain) -> Quantity:
    (state,), law = instance.blueprint.state, instance.quantity(instance.measures["P"].symbol)
    chance = law.symbol.func
    definition = sum_over(of * chance(state), state, 0, sp.oo)
    if (first := _first_of_a_tail(of, state)) is not None:
        definition = 1 - sum_over(chance(state), state, 0, first - 1)
    whole, numbers = (
        substitute(definition, {chance: sp.Lambda(law.symbol.args, x)})
        for x in (law.expanded, law.computable)
    )
    closed = closed_sum(whole, domain)
    step = Step(
        "The stationary mean is a sum over the states.",
        (Equation(symbol, definition), *[Equation(symbol, closed)] * (closed is not None)),
        domain,
        checked_by="it equals the defining sum" * (closed is not None),
        _reading=Reading(lambda: meanings_of(law) | {symbol: whole}),
    )
    steps = (*law.all_steps, step)
    if closed is not None:
        return Quantity(symbol, closed, steps=steps)
    return Quantity(symbol, whole, (law,), steps, stable_form=numbers, definition=definition)


def _first_of_a_tail(of: sp.Expr, state: sp.Symbol) -> sp.Expr | None:
    """The k of n >= k. The states below it are finitely many."""
    event = of.args[0][1] if isinstance(of, sp.Piecewise) else sp.true
    if not hasattr(event, "gts") or [value for value, _ in of.args] != [1, 0] or event.gts != state:
        return None
    is_plain = event.lts.is_integer and not event.lts.has(state)
    return event.lts + int("=" not in event.rel_op) if is_plain else None


def closed_sum(total: sp.Expr, domain: Domain) -> sp.Expr | None:
    form = NormalForm(domain.facts)
    with suppress(Split, Stuck):
        closed = factored(with_factorials(form.of(settled(total, domain.facts))))
        divisors = (p.base for p in closed.atoms(sp.Pow) if not p.exp.is_nonnegative)
        if (
            form.converges
            and not closed.has(Prefix, *RANGED, *form.unknowns)
            and all(0 not in domain.facts.signs(x) for x in divisors)
        ):
            return closed
    return None
