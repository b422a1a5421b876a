"""The rules by which a chain of any shape is simulated. They use nothing but its definition."""

from collections.abc import Callable, Mapping
from functools import cache, partial
from math import prod

import sympy as sp

from derive.base.errors import InputError
from derive.domains.given import Given
from derive.methods.finite_chain.exploration import (
    Search,
    formula_over_states,
    moves_and_rings,
    split_by_clock,
)
from derive.methods.given_laws import Laws, batch_of, with_sizes
from derive.process.definition import Definition
from numeric.simulation import engine
from numeric.simulation.by_state import OF_STATE, ByState, time
from numeric.simulation.listed import ListedChain, Moves

_SIZES_TRIED, _NEGLIGIBLE = (32, 128, 512, 2_048), 1e-12


def _with_likely_sizes(definition: Definition, laws: Laws, given: Given) -> Definition:
    def is_enough(count: int) -> bool:
        batches = (batch_of(x.law, laws[x.law], count) for x in definition.batches)
        return all(len(x.chances) < count or given(x.chances[-1]) < _NEGLIGIBLE for x in batches)

    if (count := next(filter(is_enough, _SIZES_TRIED), None)) is None:
        raise InputError(f"a simulation takes batches of up to {_SIZES_TRIED[-1]:,}")
    return with_sizes(definition, laws, count)


def simulation_rules(
    definition: Definition, means: Mapping[str, sp.Expr], laws: Laws, given: Given
) -> engine.Rules:
    definition, number = _with_likely_sizes(definition, laws, given), cache(given)
    search, clocks = Search(definition, {}), definition.clocks

    def by_state(of: sp.Expr) -> ByState:
        exact = formula_over_states(of, definition.symbols)
        return ByState(lambda place: number(exact(search.states[place])))

    def mean(of: sp.Expr) -> engine.Statistic:
        in_time, at_rings = map(by_state, split_by_clock(of, *clocks))
        if not of.has(*(clock.handle for clock in clocks)):
            return engine.mean(lambda record: in_time(record.present), time)
        return engine.ratio(
            lambda r: in_time(r.present) * r.time + at_rings(r.present) * r.rang, time
        )

    def chance(*state: int) -> engine.Statistic:
        is_there = ByState(lambda place: search.states[place] == state)
        return engine.mean(lambda record: is_there(record.present), time)

    def moves(place: int) -> Moves:
        row, clock = search.moves(state := search.states[place]), search.clocks.get(state)
        rates, rings = (
            {to: number(x) for to, x in own.items()} for own in moves_and_rings(place, row, clock)
        )
        return Moves(rates, rings, clocks.index(clock) if clock else -1)

    statistics: dict[str, Callable[..., engine.Statistic]] = {
        name: partial(mean, of) for name, of in means.items()
    }
    size = prod(min(v.high - v.low + 1, 2_000) for v in definition.variables)
    return ListedChain(
        moves,
        [laws[clock].draw for clock in clocks],
        200 + int(min(size, 2_000 if definition.unbounded else 20_000)),
        statistics | {OF_STATE: mean, "P": chance},
    )
