"""The values for which a definition is a chain, whatever the method: its whole parameters, and its rates' signs."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import lru_cache

import sympy as sp

from derive.algebra.expressions import substitute
from derive.algebra.tidy import plus_and_minus
from derive.domains.parameters import Condition
from derive.process.definition import Definition

_STATES_EXAMINED, _MOST_FORMS = 60, 6


def sizes(definition: Definition, starts: Iterable[sp.Expr] = ()) -> set[sp.Symbol]:
    """The parameters that bound a variable, start one or move one."""
    parts = [x for v in definition.variables for x in (v.low, v.high, v.start)]
    targets = (x for move in definition.transitions for x in move.to)
    parts += [x for x in targets if not x.has(sp.floor, sp.Piecewise)]
    return sp.Tuple(*parts, *starts).free_symbols - set(definition.symbols)


def compared_with_the_state(
    definition: Definition, expressions: Iterable[sp.Basic]
) -> set[sp.Symbol]:
    """The parameters in tests such as n >= N - 1, whose coefficients are all whole."""
    state, found = set(definition.symbols), set()
    for test in sp.Tuple(*expressions).atoms(sp.core.relational.Relational, sp.Min, sp.Max):
        terms = [term.as_coeff_Mul() for side in test.args for term in sp.Add.make_args(side)]
        if test.free_symbols & state and all(c.is_Integer and rest.is_Atom for c, rest in terms):
            found |= test.free_symbols
    return found - state


@lru_cache(maxsize=64)
def rate_conditions(definition: Definition, until: sp.Basic = sp.false) -> tuple[Condition, ...]:
    """That no rate or chance is negative, and that the chances add up to at most 1, before ``until`` holds.

    They come from the first states that the chain reaches whatever its sizes are. A method that goes
    further adds what it meets there.
    """
    unit = {clock.handle: 1 for clock in definition.clocks}
    rates = [substitute(move.effective_rate, unit) for move in definition.transitions]
    if all(map(_is_never_negative, rates)):
        return ()
    doubtful: list[list[sp.Expr]] = [[] for _ in rates]
    found: dict[sp.Basic, tuple[int, str]] = {}
    for here in _first_states(definition, until):
        for place, rate in enumerate(rates):
            value = substitute(rate, here)
            # A number is left to the method, which tries every state.
            if value.is_number or value.is_nonnegative or value.has(sp.Piecewise, sp.zoo):
                continue
            if value not in doubtful[place] and len(doubtful[place]) <= _MOST_FORMS:
                doubtful[place].append(value)
                state = definition.named(tuple(here.values()))
                problem = f"{definition.if_negative(place + 1)} in the state {state}"
                found.setdefault(_not_negative(value), (place, problem))
    # For a rate that changes from state to state, the method states one condition on them all.
    varying = {x: forms[0] for x, forms in enumerate(doubtful) if len(forms) > _MOST_FORMS}
    return tuple(
        Condition(holds, problem, goes_without_saying=place in varying)
        for holds, (place, problem) in found.items()
        if place not in varying or holds == _not_negative(varying[place])
    )


def _is_never_negative(rate: sp.Expr) -> bool:
    if isinstance(rate, sp.Piecewise):
        return all(_is_never_negative(value) for value, _ in rate.args)
    return bool(rate.is_nonnegative or rate.is_number)


def _not_negative(value: sp.Expr) -> sp.Basic:
    """As p + q <= 1, with no minus signs."""
    plus, minus = plus_and_minus(sp.expand(value))
    return minus <= plus


def _first_states(definition: Definition, until: sp.Basic) -> Iterator[dict[sp.Symbol, sp.Expr]]:
    states = [tuple(variable.start for variable in definition.variables)]
    for state in states:
        here = dict(zip(definition.symbols, state, strict=True))
        if not all(x.is_Integer for x in state) or substitute(until, here) != sp.false:
            continue
        yield here
        for move in definition.transitions if len(states) < _STATES_EXAMINED else ():
            if substitute(move.when, here) != sp.true:
                continue
            rate = substitute(move.rate, here)
            target = tuple(substitute(sp.Tuple(*move.to), here))
            if not (rate.is_nonpositive or rate.has(sp.Piecewise) or target in states):
                states.append(target)


def within_reach(definition: Definition) -> Definition:
    """With finite ranges, if the chain can reach only a few states, as it can when a rate of 0 has cut the way up."""
    states = [tuple(variable.start for variable in definition.variables)]
    for state in states:
        here = dict(zip(definition.symbols, state, strict=True))
        if not all(x.is_Integer for x in state) or len(states) > _STATES_EXAMINED:
            return definition
        for move in definition.transitions:
            if substitute(move.effective_rate, here) != 0:
                target = tuple(substitute(sp.Tuple(*move.to), here))
                states += [target] * (target not in states)
    variables = (
        replace(v, high=max(reached)) if v.high is sp.oo else v
        for v, reached in zip(definition.variables, zip(*states, strict=True), strict=True)
    )
    return replace(definition, variables=tuple(variables))
