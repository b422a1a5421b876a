"""Whether a chain with clocks has a form for which any law is solved."""

from contextlib import suppress
from itertools import islice

import sympy as sp

from derive.base.errors import DomainError
from derive.methods.finite_chain.exploration import ClockError, Search
from derive.process.definition import Definition
from numeric.errors import NumericError

_STATES_EXAMINED = 300
_WAY_OUT = "With laws of phase type it is solved in numbers"


def _first_states(definition: Definition) -> Search:
    search = Search(definition, {})
    for state in islice(search.states, _STATES_EXAMINED):
        search.rows.append(search.moves(state))
    return search


def require_sound_clocks(definition: Definition) -> None:
    """In the first states. Any other mistake may be that of these sizes alone, and is left for later."""
    try:
        _first_states(definition)
    except ClockError:
        raise
    except (DomainError, NumericError):
        pass


def require_embeddable(definition: Definition) -> None:
    """Raises ClockError if, at the highest levels examined, the level moves both ways while a clock runs."""
    if len(definition.unbounded) > 1:
        names = " and ".join(map(str, definition.unbounded))
        raise ClockError(
            f"{names} are unbounded, and a clock of any law allows one such variable. {_WAY_OUT}"
        )
    for level in definition.unbounded:
        with suppress(NumericError):
            if len(ways := _ways(definition, level)) == 2:
                raise ClockError(
                    f"{ways[True]}, and {ways[False]}, so the chain is of neither the M/G/1 "
                    f"nor the G/M/1 type. {_WAY_OUT}"
                )


def _ways(definition: Definition, level: sp.Symbol) -> dict[bool, str]:
    """By whether it is upwards, a move of the level through which a clock runs on."""
    search, axis, ways = _first_states(definition), definition.symbols.index(level), {}
    high = max(state[axis] for state in search.states[: len(search.rows)]) // 2
    for state, row in zip(search.states, search.rows, strict=False):
        if (clock := search.clocks.get(state)) is None or state[axis] < high:
            continue
        for to in (search.states[place] for place in row):
            rises = to[axis] > state[axis]
            is_new = (
                to[axis] != state[axis] and rises not in ways and search.clocks.get(to) == clock
            )
            if is_new and (number := search.number_of(state, to)):
                verb = "raises" if rises else "lowers"
                ways[rises] = f"transition {number} {verb} {level} while {clock.name} runs"
    return ways
