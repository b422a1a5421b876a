"""A finite chain's one closed class."""

from collections.abc import Sequence
from functools import lru_cache

from derive.base.errors import DomainError, SeveralClasses
from derive.base.progress import report
from derive.methods.finite_chain.exploration import (
    Search,
    State,
    StateSpace,
    Values,
    closed_classes,
)
from derive.process.definition import Definition

_MOST_WITHOUT_ARRAYS = 700


@lru_cache(maxsize=16)
def explored(definition: Definition, values: Values) -> StateSpace:
    """``values`` holds at least the parameters that shape the chain."""
    search = Search(definition, dict(values))
    for position, state in enumerate(search.states):
        if position % 4096 == 4095:
            report(position, max(search.size, position + 1))
        if position == _MOST_WITHOUT_ARRAYS and not definition.laws and search.size < 2**62:
            return _in_arrays(definition, values, search)
        search.rows.append(search.explained_moves(state))
    report(1, 1)
    closed, *others = classes = closed_classes(search.rows)
    if others:
        raise _several(
            definition, len(classes), [[search.states[i] for i in x] for x in classes[:4]]
        )
    renumbered = {old: new for new, old in enumerate(closed)}
    rows = [
        {renumbered[target]: rate for target, rate in search.rows[old].items()} for old in closed
    ]
    states = [search.states[old] for old in closed]
    transient = frozenset(search.states) - frozenset(states)
    return StateSpace(states, rows, transient, search.conditions, search.clocks)


def _in_arrays(definition: Definition, values: Values, search: Search) -> StateSpace:
    from derive.methods.finite_chain.arrays import ArraySearch

    found = ArraySearch(definition, dict(values), search)
    if len(classes := found.closed_classes()) > 1:
        raise _several(definition, len(classes), list(map(found.states, classes[:4])))
    return found.space(classes[0])


def _several(definition: Definition, count: int, first: Sequence[Sequence[State]]) -> DomainError:
    listed = " and ".join(_listed(definition, members) for members in first)
    return SeveralClasses(
        f"the chain has {count} closed classes, so no one stationary law: {listed}{' and more' * (count > 4)}"
    )


def _listed(definition: Definition, states: Sequence[State]) -> str:
    more = f", and {len(states) - 4:,} more" if len(states) > 4 else ""
    return f"{{{', '.join(map(definition.named, sorted(states)[:4]))}{more}}}"
