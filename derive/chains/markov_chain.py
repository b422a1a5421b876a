"""A chain with the user's own states and transitions, as a model file states it."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import sympy as sp

from derive.algebra.expressions import substitute, unknowns_in
from derive.base.errors import DomainError, InputError, SeveralClasses, Unstable
from derive.chains.choice import Choice
from derive.chains.model_file import FURTHER_PARTS
from derive.chains.own import with_own
from derive.chains.reading import Parts, ReadChain, read_chain
from derive.domains.domain import Domain
from derive.domains.given import Given
from derive.domains.parameters import Condition, Parameter, Value, measure
from derive.equality.comparison import is_empty
from derive.formulas.binding import bind
from derive.formulas.instance import Blueprint, Instance, steady_state_is_optional
from derive.formulas.lookup import as_quantity
from derive.formulas.model import Model
from derive.formulas.quantity import Measure, Quantity
from derive.methods.definitions import defined
from derive.methods.general import Unsolved
from derive.methods.method import Method, Structure, objection_from
from derive.methods.times.transient import at_time
from derive.notation.printer import Written
from derive.notation.reader import read_expression
from derive.process.definition import Definition
from derive.process.domain import rate_conditions
from numeric.doubles.bridge import is_vectorizable, without_bounds
from numeric.simulation import engine

_STATES_TRIED_IN_CLAIMS = 150


class MarkovChain(Model):
    """A Markov chain, from the same parts as a model file has.

    ``let``, ``assume``, ``time``, ``laws`` and ``passages`` go by keyword; or if a parameter has that name, in ``further``.
    ``method`` says which method its structure has chosen.

    >>> up = {"when": "i < 2", "rate": "lam", "to": {"i": "i + 1"}}
    >>> reset = {"rate": "mu", "to": {"i": 0}}
    >>> MarkovChain({"i": "0..2"}, [up, reset], ["lam", "mu"], {"P_full": "i == 2"})["P_full"]
    P_full = lam^2/(lam + mu)^2
    """

    def __init__(
        self,
        state: Mapping[str, Value],
        transitions: Sequence[Mapping[str, Value]],
        parameters: Sequence[str] = (),
        measures: Mapping[str, Value] | None = None,
        start: Mapping[str, Value] | None = None,
        name: str = "Markov chain",
        further: Mapping[str, Value] | None = None,
        /,
        **values: Value,
    ) -> None:
        keys = (key for key in FURTHER_PARTS if key in values and key not in parameters)
        further = {key: values.pop(key) for key in keys} if further is None else further
        self._parts = (state, transitions, parameters, measures, start, name, further)
        self.name = name
        self._written = Parts(
            state, transitions, parameters, measures or {}, start or {}, **further
        )
        self._readings = {
            (frozenset[str](), frozenset[str]()): _Chain(name, read_chain(self._written))
        }
        self._start(values)
        self.method = self._instance.blueprint.method

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(MarkovChain, *self._parts, **self._instance.values), ()

    def _blueprint(self, values: Mapping[str, Value]) -> Blueprint:
        """A parameter of 0, or a threshold that is a fraction, calls for another reading of the same parts."""
        usual = next(iter(self._readings.values())).read
        numbers = {x.name: _number(values.get(x.name)) for x in usual.parameters}
        zeros = frozenset(name for name, x in numbers.items() if x == 0)
        fractions = frozenset(
            x
            for x in usual.loosely_whole
            if numbers[x].is_integer is False or numbers[x].is_negative
        )
        if (zeros, fractions) not in self._readings:
            read = read_chain(self._written, zeros, fractions)
            self._readings[zeros, fractions] = _Chain(self.name, read)
        return self._readings[zeros, fractions].blueprint(
            values, partial(Instance, self._blueprint, values)
        )


def _number(value: Value) -> sp.Expr:
    """NaN for what is no number. Whatever is wrong with it is reported when it is bound."""
    with suppress(InputError):
        return sp.nan if value is None else read_expression(value, {})
    return sp.nan


class _Chain:
    """One reading of a chain, which gives a blueprint for any values."""

    def __init__(self, name: str, read: ReadChain) -> None:
        self._name, self.read, definition = name, read, read.definition
        tried = max(2, round(_STATES_TRIED_IN_CLAIMS ** (1 / len(definition.variables))))
        self._parameters = (
            *(Parameter(x, largest_tried=tried) for x in read.parameters),
            *(parameter for law in definition.laws for parameter in law.parameters),
        )
        self._assumed = _assumptions(self._parameters, read.assumed)
        self._named = definition.constants | read.named
        names = {*(x.name for x in self._parameters), *read.means, *read.derived, *self._named}
        self._structure = Structure(definition, read.means, frozenset(names))

    def _conditions(self, values: Mapping[str, Value]) -> tuple[Condition, ...]:
        """Those of the definition itself, which every method starts from."""
        definition = self.read.definition
        unspecified = (law for law in definition.laws if law.name not in values)
        conditions = (*self._assumed, *(x for law in unspecified for x in law.conditions))
        given = bind(Domain(self._parameters, conditions), values).numbers
        shape = {x: given[x] for x in (*definition.shaping, *definition.thresholds) if x in given}
        return (*conditions, *rate_conditions(definition.at(shape)))

    def blueprint(self, values: Mapping[str, Value], instance: Callable[[], Instance]) -> Blueprint:
        read, conditions = self.read, self._conditions(values)
        domain = bind(Domain(self._parameters, conditions), values)
        choice = Choice(self._structure, domain)
        passages = [
            x
            for passage in read.passages
            for x in replace(passage, average=self._average_in).measures
        ]
        # With several closed classes there is no one steady state, but the law at a time is still wanted.
        may_lack_a_steady_state = bool(passages)
        try:
            method = choice.method()
            self._require_stable(method, values)
        except InputError as failure:
            may_lack_a_steady_state |= isinstance(failure, SeveralClasses)
            if not (may_lack_a_steady_state or steady_state_is_optional()):
                raise
            method = Unsolved(self._structure, domain, failure)
        own = [_mean(choice, name, of) for name, of in read.means.items()]
        own += [self._derived(name, instance) for name in read.derived]
        standard = (
            replace(choice.standard(entry), by_default=entry.by_default and not (own or passages))
            for entry in method.measures
            if entry.name not in self._structure.names
        )
        return Blueprint(
            self._name,
            method.name,
            self._parameters,
            conditions,
            with_own((*own, *standard), passages),
            lambda _: method.solution,
            partial(self._rules_by, method),
            method.diagram,
            method_was_chosen=True,
            is_shaped_by_values=method.is_shaped_by_values,
            state=read.definition.symbols,
            average=lambda _, symbol, of, more: choice.mean(symbol, "stationary mean", of, more),
            checked_sum=choice.checked_sum,
            chain=read.definition,
            named=self._named,
            at_time=partial(at_time, read.definition),
            may_lack_a_steady_state=may_lack_a_steady_state,
            loosely_whole=read.loosely_whole,
        )

    def _derived(self, name: str, instance: Callable[[], Instance]) -> Measure:
        symbol, meaning, body = measure(name), f"measure called {name}", self.read.derived[name]
        if name in self.read.binding:
            return Measure(
                symbol, meaning, lambda *_: as_quantity(instance(), self.read.binding[name], symbol)
            )
        return defined(symbol, meaning, body, shorten=body.has(Written))

    def _average_in(
        self, chain: Definition, domain: Domain, symbol: sp.Symbol, of: sp.Expr
    ) -> tuple[Quantity, Domain]:
        choice = Choice(Structure(chain, {symbol.name: of}, self._structure.names), domain)
        return choice.mean(
            symbol, "stationary mean", of
        ), choice.method().solution.domain.validated()

    def _require_stable(self, method: Method, values: Mapping[str, Value]) -> None:
        """A condition that was derived with the rates in place is stated again in their names."""
        domain = method.solution.domain
        derived = tuple(x for x in domain.conditions if x.failure is Unstable)
        moments = {p.unknown for p in self._parameters if p.part_of}
        in_numbers = tuple(x for x in derived if unknowns_in(x.holds) <= moments)
        if objection_from(replace(domain, conditions=in_numbers).validated):
            whole = {
                p.name: values[p.name]
                for p in self._parameters
                if not p.is_function
                and p.name in values
                and (p.unknown.is_integer or not p.unknown.is_positive)
            }
            general = Choice(self._structure, bind(Domain(self._parameters), whole)).method()
            stability = tuple(
                x for x in general.solution.domain.conditions if x.failure is Unstable
            )
            bind(Domain(self._parameters, stability), values)

    def _rules_by(self, method: Method, given: Given) -> engine.Rules:
        rules = method.rules(given)
        statistics = dict(rules.statistics)
        written: dict[sp.Symbol, sp.Expr] = {}
        for name, body in self.read.derived.items():
            # A run at one value of a parameter says nothing of the others.
            body = sp.nan if name in self.read.binding else body
            whole = written[measure(name)] = given.domain.specialised(substitute(body, written))
            used = sorted(whole.free_symbols, key=str)
            if is_vectorizable(whole) and not whole.has(sp.nan):
                function = without_bounds(whole, used)
                parts = [statistics[symbol.name] for symbol in used]
                statistics[name] = partial(engine.combined, function, parts)
        return engine.Observed(rules, statistics)


def _assumptions(
    parameters: tuple[Parameter, ...], assumed: list[sp.Basic]
) -> tuple[Condition, ...]:
    parts = (
        part for condition in assumed for part in sp.And.make_args(condition) if part != sp.true
    )
    found = tuple(Condition(part, label="the assumption", is_assumed=True) for part in parts)
    if found and (any(x.holds == sp.false for x in found) or is_empty(Domain(parameters, found))):
        raise DomainError("assume: no values of the parameters meet these conditions")
    return found


def _mean(choice: Choice, name: str, of: sp.Expr) -> Measure:
    """One whose name is an expression is only a part of another measure."""
    is_own = name.isidentifier()
    symbol = measure(name) if is_own else Written(name, real=True)
    meaning = f"stationary mean called {name}" if is_own else "stationary mean"
    return Measure(symbol, meaning, lambda *_: choice.mean(symbol, meaning, of), is_own, of)
