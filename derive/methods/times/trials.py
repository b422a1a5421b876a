"""Simulations of a passage, and of the state at a time: independent runs from the start."""

from collections.abc import Callable
from math import inf
from typing import Any

import numpy as np
import sympy as sp

from derive.algebra.expressions import indicator, substitute
from derive.base.errors import InputError
from derive.domains.given import Given
from derive.methods.finite_chain.exploration import Search, formula_over_states
from derive.methods.times.listing import listing
from derive.process.definition import Definition
from numeric.simulation.by_state import ByState
from numeric.simulation.engine import Record, Rules, Statistic
from numeric.simulation.listed import ListedChain, Moves
from numeric.simulation.trials import Trials, over_runs

_HEIGHT_EXAMINED, _STATES_EXAMINED = 200, 20_000


def _trials(
    definition: Definition, of: sp.Expr, until: sp.Basic, horizon: float, given: Given
) -> tuple[Trials, Callable[[sp.Expr], ByState]]:
    """A run also ends where the passage no longer can."""
    if definition.laws:
        raise InputError("a passage of a chain with clocks or random batches is not simulated")
    values = {x: y for x, y in given.domain.values.items() if isinstance(x, sp.Symbol)}
    definition, until = definition.at(values), substitute(until, values)
    search, hopeless = Search(definition, {}), set()
    if horizon == inf and (
        states := listing(definition, until, _HEIGHT_EXAMINED, _STATES_EXAMINED)
    ):
        hopeless = {states.states[i] for i in states.doomed}

    def by_state(expr: sp.Expr) -> ByState:
        exact = formula_over_states(substitute(expr, values), definition.symbols)
        return ByState(lambda place: given(exact(search.states[place])))

    has_ended = by_state(indicator(until))
    is_over = ByState(
        lambda place: search.states[place] in hopeless or has_ended(np.array([place]))[0]
    )

    def moves(place: int) -> Moves:
        row = {} if is_over(np.array([place]))[0] else search.moves(search.states[place])
        rates = {target: given(rate) for target, rate in row.items()}
        return Moves(
            rates | ({place: max(1 - sum(rates.values()), 0)} if definition.is_discrete else {}),
            {},
            -1,
        )

    return Trials(
        ListedChain(moves, [], 0, {}), is_over, by_state(of), horizon, definition.is_discrete
    ), by_state


def at_the_end(
    definition: Definition,
    of: sp.Expr,
    until: sp.Basic,
    time: sp.Expr,
    given: Given,
    arguments: dict[Any, Any],
) -> tuple[Rules, Statistic]:
    trials, by_state = _trials(
        definition, sp.S.One, until, given(substitute(time, arguments)), given
    )
    value = by_state(substitute(of, arguments))
    return trials, over_runs(lambda record: value(record.last))


def of_the_cost(
    definition: Definition,
    cost: sp.Expr,
    until: sp.Basic,
    kind: str,
    given: Given,
    arguments: dict[Any, Any],
) -> tuple[Rules, Statistic]:
    trials, by_state = _trials(definition, cost, until, inf, given)
    has_ended, s = by_state(indicator(until)), sum(map(given, arguments.values()))

    def value(record: Record) -> Any:
        if kind in ("P", "star"):
            return has_ended(record.last) * np.exp(-s * record.cost)
        return record.cost ** (2 if kind == "E2" else 1)

    return trials, over_runs(value, spread=kind == "Var")
