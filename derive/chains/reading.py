"""Reads the parts of a chain's definition into expressions."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import sympy as sp

from derive.algebra.expressions import indicator, is_condition
from derive.base.errors import InputError, located, quoted, unknown
from derive.chains.own import measure_name
from derive.domains import parameters as kinds
from derive.domains.parameters import Value
from derive.methods.transitions import Definition, Transition, Variable
from derive.notation.names import canonical
from derive.notation.reader import read_any, read_condition, read_expression

MOST_VARIABLES, MOST_TRANSITIONS, MOST_NAMES = 30, 1_000, 500
_TRANSITION_KEYS = ("when", "rate", "to")


@dataclass(frozen=True)
class ReadChain:
    """``means`` are in the state; ``derived`` are in those, and in each other."""

    definition: Definition
    parameters: list[sp.Symbol]
    means: dict[str, sp.Expr]
    derived: dict[str, sp.Expr]


def _table(value: Any, what: str) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"{what} must be a table of name = value")
    return value


def _names(spellings: Iterable[Any]) -> list[str]:
    names = []
    for spelling in spellings:
        if (
            not isinstance(spelling, str)
            or not spelling.isidentifier()
            or spelling.startswith("_")
            or spelling in _KEYWORDS
        ):
            raise InputError(f"{quoted(str(spelling))} cannot be a name; use letters, digits and _")
        names.append(canonical(spelling))
    return names


_KEYWORDS = ("if", "else", "and", "or", "not", "inf", "oo")


def read_chain(
    state: Mapping[str, Value],
    transitions: Sequence[Mapping[str, Value]],
    parameters: Sequence[str],
    measures: Mapping[str, Value],
    start: Mapping[str, Value],
) -> ReadChain:
    if not isinstance(parameters, list | tuple):
        raise InputError('the parameters must be a list of names, such as ["lam", "mu"]')
    if not isinstance(transitions, list | tuple) or not 1 <= len(transitions) <= MOST_TRANSITIONS:
        raise InputError(f"a chain needs a list of 1 to {MOST_TRANSITIONS:,} transitions")
    if not 1 <= len(_table(state, "the state")) <= MOST_VARIABLES:
        raise InputError(
            f'the state needs from 1 to {MOST_VARIABLES} variables, such as n = "0..K"'
        )
    declared, variables = _names(parameters), _names(state)
    everything = [*declared, *variables, *_names(_table(measures, "the measures")), "P"]
    if len(everything) > MOST_NAMES:
        raise InputError(f"a chain may have at most {MOST_NAMES} names")
    if twice := next((name for name in everything if everything.count(name) > 1), None):
        raise InputError(
            f"the name {twice} is used twice"
            + ", as P is the probability of a state" * (twice == "P")
        )

    def attempt(whole: set[str], signed: set[str]) -> ReadChain:
        counts = kinds.size if len(variables) == 1 else kinds.whole
        symbols = {name: (counts if name in whole else kinds.positive)(name) for name in declared}
        own = {
            name: sp.Symbol(name, integer=True) if name in signed else kinds.whole(name)
            for name in variables
        }
        return _Reading(symbols, own).chain(
            state, transitions, measures, _table(start, "the start")
        )

    first = attempt(set(), set(variables))
    signed = {v.symbol.name for v in first.definition.variables if not v.low.is_nonnegative}
    return attempt(_counts(first), signed)


def _counts(chain: ReadChain) -> set[str]:
    """The parameters that bound a variable, move one, or are compared with one."""
    definition, state = chain.definition, set(chain.definition.symbols)
    parts = [x for v in definition.variables for x in (v.low, v.high, v.start)]
    parts += [
        x for move in definition.transitions for x in move.to if not x.has(sp.floor, sp.Piecewise)
    ]
    others = sp.Tuple(
        *(x for move in definition.transitions for x in (move.when, move.rate)),
        *chain.means.values(),
    )
    for node in others.atoms(sp.core.relational.Relational, sp.Min, sp.Max):
        terms = [term.as_coeff_Mul() for side in node.args for term in sp.Add.make_args(side)]
        if node.free_symbols & state and all(c.is_Integer and rest.is_Atom for c, rest in terms):
            parts.append(node)
    return {symbol.name for symbol in sp.Tuple(*parts).free_symbols - state}


class _Reading:
    def __init__(self, parameters: dict[str, sp.Symbol], variables: dict[str, sp.Symbol]) -> None:
        self._parameters, self._variables, self._names = (
            parameters,
            variables,
            parameters | variables,
        )

    def _by_variable(self, entries: Mapping[str, Value]) -> dict[str, Value]:
        found = {canonical(str(name)): value for name, value in entries.items()}
        if wrong := found.keys() - self._variables.keys():
            raise unknown("variable", min(wrong), self._variables)
        return found

    def _variable(self, name: str, span: Value, start: Value) -> Variable:
        ends = (
            span.replace("…", "..").replace("...", "..").split("..")
            if isinstance(span, str)
            else span
        )
        if not isinstance(ends, list | tuple) or len(ends) != 2:
            raise InputError('expected a range such as "0..K" or "0..inf"')
        low = read_expression(ends[0], self._parameters)
        endless = str(ends[1]).strip().lower() in ("inf", "oo", "∞", "infinity")
        high = sp.oo if endless else read_expression(ends[1], self._parameters)
        if (
            any(end.is_Rational and not end.is_Integer for end in (low, high))
            or (high - low).is_negative
        ):
            raise InputError("a range runs upwards, between whole numbers")
        first = low if start is None else read_expression(start, self._parameters)
        return Variable(self._variables[name], low, high, first)

    def _transition(self, source: Any) -> Transition:
        entries = {str(key).lower(): value for key, value in _table(source, "a transition").items()}
        if wrong := entries.keys() - _TRANSITION_KEYS:
            raise unknown("key", min(wrong), _TRANSITION_KEYS)
        if absent := {"rate", "to"} - entries.keys():
            raise InputError(f"it needs the key {min(absent)}")
        with located("when"):
            when = (
                sp.true
                if entries.get("when", True) is True
                else read_condition(entries["when"], self._names)
            )
        with located("rate"):
            rate = read_expression(entries["rate"], self._names)
        with located("to"):
            changes = self._by_variable(_table(entries["to"], "it"))
            to = tuple(
                read_expression(changes.get(name, name), self._names) for name in self._variables
            )
        return Transition(when, rate, to)

    def chain(
        self,
        state: Mapping[str, Value],
        transitions: Sequence[Any],
        measures: Mapping[str, Value],
        start: Mapping[str, Value],
    ) -> ReadChain:
        with located("start"):
            firsts = self._by_variable(start)
        variables, moves = [], []
        means: dict[str, sp.Expr] = {}
        derived: dict[str, sp.Expr] = {}
        for name, span in zip(self._variables, state.values(), strict=True):
            with located(f"variable {name}"):
                variables.append(self._variable(name, span, firsts.get(name)))
        for number, source in enumerate(transitions, start=1):
            with located(f"transition {number}"):
                moves.append(self._transition(source))
        for spelling, source in measures.items():
            earlier = {name: kinds.measure(name) for name in (*means, *derived)}
            with located(f"measure {spelling}"):
                value = read_any(source, self._names | earlier)
                value = read_expression(
                    indicator(value) if is_condition(value) else value, self._names | earlier
                )
                if (uses_others := value.has(*earlier.values())) and value.has(
                    *self._variables.values()
                ):
                    raise InputError("it may use the state or earlier measures, but not both")
            (derived if uses_others else means)[measure_name(spelling)] = value
        return ReadChain(
            Definition(tuple(variables), tuple(moves)),
            list(self._parameters.values()),
            means,
            derived,
        )
