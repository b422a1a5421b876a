"""Reads the parts of a chain's definition into expressions."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import sympy as sp

from derive.algebra.expressions import indicator, is_condition, substitute
from derive.base.errors import InputError, located, quoted, unknown
from derive.chains.named_laws import facet_names, names_taken, read_laws, require_plain_batch
from derive.chains.own import measure_name
from derive.domains import parameters as kinds
from derive.domains.parameters import Value
from derive.formulas.averages import averaging, mean_symbol
from derive.laws.unspecified import Size, Time, Unspecified
from derive.methods.times.passages import Passage
from derive.notation.bound_variables import BOUND_VARIABLES, BoundVariables
from derive.notation.names import canonical
from derive.notation.reader import read_any, read_condition, read_expression
from derive.process.definition import Batch, Definition, Transition, Variable
from derive.process.domain import compared_with_the_state, sizes, within_reach

MOST_VARIABLES, MOST_TRANSITIONS, MOST_NAMES = 30, 1_000, 500
_SIZES_AT_FIRST = 5
_TIMES = ("continuous", "discrete")
_ENDLESS = ("inf", "oo", "∞", "infinity")


@dataclass(frozen=True)
class Parts:
    """A chain as it is given. docs/model-files.md says what each part holds."""

    state: Mapping[str, Value]
    transitions: Sequence[Mapping[str, Value]]
    parameters: Sequence[str]
    measures: Mapping[str, Value]
    start: Mapping[str, Value]
    let: Mapping[str, Value] = field(default_factory=dict)
    assume: Value = ()
    time: str = _TIMES[0]
    laws: Value = ()
    passages: Mapping[str, Value] = field(default_factory=dict)


@dataclass(frozen=True)
class ReadChain:
    """``means`` are in the state; ``derived`` are in those, and in each other."""

    definition: Definition
    parameters: list[sp.Symbol]
    means: dict[str, sp.Expr]
    derived: dict[str, sp.Expr]
    named: dict[str, sp.Basic]
    assumed: list[sp.Basic]
    passages: list[Passage]
    # The text of each measure that binds a parameter, which only the model's own names can read.
    binding: dict[str, Value]
    # The whole parameters that may be given as fractions all the same.
    loosely_whole: frozenset[str] = frozenset()


def _table(value: Any, what: str) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"{what} must be a table of name = value")
    return value


def _listed(value: Any) -> Sequence[Any]:
    return value if isinstance(value, list | tuple) else [value]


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


def _labels(parts: Parts, parameters: list[str]) -> dict[str, list[str]]:
    """By variable. A list that holds a parameter or inf is a range."""

    def is_label(item: Any) -> bool:
        is_name = isinstance(item, str) and item.strip().isidentifier()
        return (
            is_name
            and canonical(item.strip()) not in parameters
            and item.strip().lower() not in _ENDLESS
        )

    return {
        canonical(name): _names(item.strip() for item in span)
        for name, span in parts.state.items()
        if isinstance(span, list | tuple) and span and all(map(is_label, span))
    }


def read_chain(
    parts: Parts, zeros: frozenset[str] = frozenset(), fractions: frozenset[str] = frozenset()
) -> ReadChain:
    """The parameters in ``zeros`` have the value 0, and those in ``fractions`` one that is not whole."""
    state, transitions, parameters = parts.state, parts.transitions, parts.parameters
    if str(parts.time).lower() not in _TIMES:
        raise unknown("time", str(parts.time), _TIMES)
    if not isinstance(parameters, list | tuple):
        raise InputError('the parameters must be a list of names, such as ["lam", "mu"]')
    if not isinstance(transitions, list | tuple) or not 1 <= len(transitions) <= MOST_TRANSITIONS:
        raise InputError(f"a chain needs a list of 1 to {MOST_TRANSITIONS:,} transitions")
    if not 1 <= len(_table(state, "the state")) <= MOST_VARIABLES:
        raise InputError(
            f'the state needs from 1 to {MOST_VARIABLES} variables, such as n = "0..K"'
        )
    declared, variables = _names(parameters), _names(state)
    with located("laws"):
        laws = read_laws(_names(_listed(parts.laws)), transitions)
    labels = _labels(parts, declared)
    codes = dict.fromkeys(label for own in labels.values() for label in own)
    defined = _names([*_table(parts.measures, "the measures"), *_table(parts.let, "[let]")])
    everything = [*declared, *variables, *codes, *defined, "P", *names_taken(laws)]
    if len(everything) > MOST_NAMES:
        raise InputError(f"a chain may have at most {MOST_NAMES} names")
    if twice := next((name for name in everything if everything.count(name) > 1), None):
        raise InputError(
            f"the name {twice} is used twice"
            + ", as P is the probability of a state" * (twice == "P")
        )

    def attempt(whole: set[str], signed: set[str], zeros: frozenset[str]) -> ReadChain:
        counts = kinds.size if len(variables) == 1 else kinds.whole
        symbols = {name: (counts if name in whole else kinds.positive)(name) for name in declared}
        symbols |= {
            x: kinds.whole(x) if x in whole else sp.Symbol(x, nonnegative=True) for x in zeros
        }
        own = {
            name: sp.Symbol(name, integer=True) if name in signed else kinds.whole(name)
            for name in variables
        }
        return _Reading(parts, symbols, own, labels, laws, zeros).chain()

    first = attempt(set(), set(variables), frozenset())
    signed = {v.symbol.name for v in first.definition.variables if not v.low.is_nonnegative}
    whole, loosely = _whole_parameters(first)
    read = attempt(whole | (loosely - fractions), signed, zeros)
    definition = within_reach(read.definition) if zeros else read.definition
    return replace(read, definition=definition, loosely_whole=frozenset(loosely))


def _whole_parameters(chain: ReadChain) -> tuple[set[str], set[str]]:
    """Those that bound a variable, move one, or are compared with one; and those compared only in a target.

    Format 1 lets the second kind be a fraction in a chain without laws.
    """
    definition = chain.definition
    starts = (v.start for passage in chain.passages for v in passage.definition.variables)
    tests = [
        *(x for move in definition.transitions for x in (move.when, move.rate)),
        *chain.means.values(),
        *(x for passage in chain.passages for x in (passage.until, passage.cost)),
    ]
    whole = sizes(definition, starts) | compared_with_the_state(definition, tests)
    targets = (x for move in definition.transitions for x in move.to)
    loosely = compared_with_the_state(definition, targets) - whole
    if definition.laws:
        whole, loosely = whole | loosely, set()
    return {x.name for x in whole}, {x.name for x in loosely}


class _Reading:
    def __init__(
        self,
        parts: Parts,
        parameters: dict[str, sp.Symbol],
        variables: dict[str, sp.Symbol],
        labels: dict[str, list[str]],
        laws: list[Unspecified],
        zeros: frozenset[str],
    ) -> None:
        self._zeros = {parameters[name]: sp.S.Zero for name in zeros}
        self._clocks = {x.name: x for x in laws if isinstance(x, Time)}
        self._batches = [x for x in laws if isinstance(x, Size)]
        self._parts, self._parameters, self._variables = parts, parameters, variables
        self._is_discrete = parts.time.lower() == "discrete"
        every = dict.fromkeys(label for own in labels.values() for label in own)
        self._codes = {label: sp.Integer(code) for code, label in enumerate(every)}
        self._labels = {
            x: {self._codes[label]: label for label in own} for x, own in labels.items()
        }
        self._names: dict[str, Any] = parameters | variables | self._codes | facet_names(laws)
        self._bound = self._names[BOUND_VARIABLES] = BoundVariables(list(parameters.values()))
        self._named: dict[str, sp.Basic] = {}
        for name, source in parts.let.items():
            with located(f"[let] {name}"):
                value = self._checked(read_any(source, self._names))
                value = value if is_condition(value) else read_expression(value, self._names)
            self._names[canonical(name)] = self._named[canonical(name)] = value

    @property
    def _constants(self) -> dict[str, Any]:
        state = self._variables.values()
        return {
            name: x
            for name, x in self._names.items()
            if not (isinstance(x, sp.Basic) and x.has(*state))
        }

    def _require_label(self, name: str, value: sp.Expr) -> None:
        own = self._labels.get(name, {})
        if own and value.is_Integer and value not in own:
            spelling = next((x for x, code in self._codes.items() if code == value), str(value))
            raise unknown(f"value of {name}", spelling, own.values())

    def _checked(self, expr: Any) -> Any:
        for node in expr.atoms(sp.Eq, sp.Ne) if isinstance(expr, sp.Basic) else ():
            for variable, value in (node.args, node.args[::-1]):
                self._require_label(getattr(variable, "name", ""), value)
        return expr

    def _by_variable(self, entries: Mapping[str, Value]) -> dict[str, Value]:
        found = {canonical(str(name)): value for name, value in entries.items()}
        if wrong := found.keys() - self._variables.keys():
            raise unknown("variable", min(wrong), self._variables)
        return found

    def _variable(self, name: str, span: Value, start: Value) -> Variable:
        if own := self._labels.get(name):
            first = next(iter(own)) if start is None else read_expression(start, self._codes)
            self._require_label(name, first)
            labels = tuple((int(code), label) for code, label in own.items())
            return Variable(self._variables[name], min(own), max(own), first, labels)
        ends = (
            span.replace("…", "..").replace("...", "..").split("..")
            if isinstance(span, str)
            else span
        )
        if not isinstance(ends, list | tuple) or len(ends) != 2:
            raise InputError('expected a range such as "0..K" or "0..inf", or a list of new names')
        low = read_expression(ends[0], self._constants)
        endless = str(ends[1]).strip().lower() in _ENDLESS
        high = sp.oo if endless else read_expression(ends[1], self._constants)
        if (
            any(end.is_Rational and not end.is_Integer for end in (low, high))
            or (high - low).is_negative
        ):
            raise InputError("a range runs upwards, between whole numbers")
        first = low if start is None else read_expression(start, self._constants)
        return Variable(self._variables[name], low, high, first)

    def _transition(self, source: Any) -> Transition:
        entries = {str(key).lower(): value for key, value in _table(source, "a transition").items()}
        clock = self._clock(entries.pop("after")) if "after" in entries else None
        speed, other = ("chance", "rate") if self._is_discrete or clock else ("rate", "chance")
        if clock and other in entries:
            raise InputError("it has both after and rate; a clock takes the place of a rate")
        if other in entries:
            hint = "write chance" if self._is_discrete else 'put time = "discrete" at the top'
            hint += ", or give it a clock with after" * bool(self._clocks)
            raise InputError(f"in {self._parts.time.lower()} time it has no {other}; {hint}")
        if wrong := entries.keys() - (keys := ("name", "when", speed, "after", "to")):
            raise unknown("key", min(wrong), keys)
        entries = {"chance": 1} | entries if clock else entries
        if absent := {speed, "to"} - entries.keys():
            raise InputError(f"it needs the key {min(absent)}")
        with located("when"):
            when = entries.get("when", True)
            when = sp.true if when is True else self._checked(read_condition(when, self._names))
        with located(speed):
            rate = self._checked(read_expression(entries[speed], self._names))
        with located("to"):
            changes = self._by_variable(_table(entries["to"], "it"))
            names = self._names | {x.name: x.symbol for x in self._batches}
            to = tuple(read_expression(changes.get(name, name), names) for name in self._variables)
            require_plain_batch(sp.Tuple(*to), self._batches)
            for name, value in zip(self._variables, to, strict=True):
                self._require_label(name, self._checked(value))
        with located("name"):
            (name,) = _names([entries["name"]]) if "name" in entries else [""]
        return Transition(when, rate * clock.handle if clock else rate, to, name, clock)

    def _clock(self, name: Any) -> Time:
        if self._is_discrete:
            raise InputError("after needs continuous time")
        if not isinstance(name, str) or canonical(name) not in self._clocks:
            listing = ", ".join(f'"{x}"' for x in self._clocks)
            hint = f"the laws of clocks are {listing}" if listing else 'put laws = ["S"] at the top'
            raise InputError(f"after must name a law, not {quoted(str(name))}; {hint}")
        return self._clocks[canonical(name)]

    def _definition(self) -> Definition:
        with located("start"):
            firsts = self._by_variable(_table(self._parts.start, "it"))
        variables, moves = [], []
        for name, span in zip(self._variables, self._parts.state.values(), strict=True):
            with located(f"variable {name}"):
                variables.append(self._variable(name, span, firsts.get(name)))
        for number, source in enumerate(self._parts.transitions, start=1):
            with located(f"transition {number}"):
                moves.append(self._transition(source))
        if self._is_discrete:
            left_over = 1 - sp.Add(*(move.effective_rate for move in moves))
            moves.append(Transition(sp.true, left_over, tuple(self._variables.values())))
        batches = tuple(Batch.in_symbols(law, _SIZES_AT_FIRST) for law in self._batches)
        return Definition(tuple(variables), tuple(moves), self._is_discrete, batches).at(
            self._zeros
        )

    def _passage(self, name: str, source: Any, definition: Definition) -> Passage:
        entries = {str(key).lower(): value for key, value in _table(source, "a passage").items()}
        if wrong := entries.keys() - (keys := ("until", "from", "running")):
            raise unknown("key", min(wrong), keys)
        if "until" not in entries:
            raise InputError('it needs a condition, such as until = "n == 0"')
        with located("until"):
            until = self._checked(read_condition(entries["until"], self._names))
        with located("running"):
            cost = self._checked(read_expression(entries.get("running", 1), self._names))
        with located("from"):
            given = self._by_variable(_table(entries.get("from", {}), "it"))
            firsts = {name: read_expression(x, self._constants) for name, x in given.items()}
            for variable, first in firsts.items():
                self._require_label(variable, first)
        variables = tuple(
            replace(v, start=firsts.get(v.symbol.name, v.start)) for v in definition.variables
        )
        return Passage(name, replace(definition, variables=variables).at(self._zeros), until, cost)

    def chain(self) -> ReadChain:
        definition, state = self._definition(), self._variables.values()
        means: dict[str, sp.Expr] = {}
        derived: dict[str, sp.Expr] = {}
        unnamed: dict[sp.Symbol, sp.Expr] = {}
        binding: dict[str, Value] = {}

        def stand_in(of: sp.Expr) -> sp.Symbol:
            unnamed[symbol := mean_symbol(definition.labelled(of))] = of
            return symbol

        passages = []
        for name, source in _table(self._parts.passages, "[passages]").items():
            with located(f"passage {name}"):
                passages.append(self._passage(_names([name])[0], source, definition))
        functions = averaging(stand_in, lambda _: {}, definition.rate_of)
        for spelling, source in self._parts.measures.items():
            earlier = {name: kinds.measure(name) for name in (*means, *derived)}
            self._bound.has_replaced_a_parameter = False
            with located(f"measure {spelling}"):
                value = self._checked(read_any(source, functions | self._names | earlier))
                value = indicator(value) if is_condition(value) else value
                value = read_expression(value, self._names | earlier | {x.name: x for x in unnamed})
                value = unnamed.get(value, value)
                if (uses_others := value.has(*earlier.values(), *unnamed)) and value.has(*state):
                    raise InputError("it may use the state or earlier measures, but not both")
            (derived if uses_others else means)[measure_name(spelling)] = (
                substitute(value, self._zeros) if uses_others else value
            )
            if uses_others and self._bound.has_replaced_a_parameter:
                binding[measure_name(spelling)] = source
        means |= {x.name: of for x, of in unnamed.items() if sp.Tuple(*derived.values()).has(x)}
        with located("assume"):
            assumed = [read_condition(x, self._constants) for x in _listed(self._parts.assume)]
        parameters = list(self._parameters.values())
        return ReadChain(
            definition, parameters, means, derived, self._named, assumed, passages, binding
        )
