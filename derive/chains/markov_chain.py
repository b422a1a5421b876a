"""A chain with the user's own states and transitions, as a model file states it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import sympy as sp

from derive.algebra.expressions import substitute
from derive.chains.choice import Choice
from derive.chains.reading import read_chain
from derive.domains.domain import Domain
from derive.domains.given import Given
from derive.domains.parameters import Parameter, Value, measure
from derive.formulas.binding import bind
from derive.formulas.instance import Blueprint
from derive.formulas.model import Model
from derive.formulas.quantity import Measure
from derive.methods.definitions import defined
from derive.methods.method import Method, Structure
from numeric.doubles.bridge import is_vectorizable, lambdified
from numeric.simulation import engine

_STATES_TRIED_IN_CLAIMS = 150


class MarkovChain(Model):
    """A continuous-time Markov chain, from the same parts as a model file has.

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
        /,
        **values: Value,
    ) -> None:
        self._parts = (state, transitions, parameters, measures, start, name)
        self.name = name
        self._read = read = read_chain(state, transitions, parameters, measures or {}, start or {})
        tried = max(2, round(_STATES_TRIED_IN_CLAIMS ** (1 / len(read.definition.variables))))
        self._parameters = tuple(Parameter(x, largest_tried=tried) for x in read.parameters)
        names = frozenset({*(x.name for x in read.parameters), *read.means, *read.derived})
        self._structure = Structure(read.definition, read.means, names)
        self._start(values)
        self.method = self._instance.blueprint.method

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(MarkovChain, *self._parts, **self._instance.values), ()

    def _blueprint(self, values: Mapping[str, Value]) -> Blueprint:
        choice = Choice(self._structure, bind(Domain(self._parameters), values))
        method = choice.method()
        own = [_mean(choice, name, of) for name, of in self._read.means.items()]
        own += [
            defined(measure(name), f"measure called {name}", body, shorten=False)
            for name, body in self._read.derived.items()
        ]
        standard = (
            replace(entry, by_default=entry.by_default and not own)
            for entry in method.measures
            if entry.name not in self._structure.names
        )
        return Blueprint(
            self.name,
            method.name,
            self._parameters,
            (),
            (*own, *standard),
            lambda _: method.solution,
            partial(self._rules_by, method),
            method.diagram,
            method_was_chosen=True,
            is_shaped_by_values=method.is_shaped_by_values,
            state=self._read.definition.symbols,
            average=lambda _, symbol, of, more: (method if more else choice.method(of)).other_mean(
                symbol, of, more
            ),
        )

    def _rules_by(self, method: Method, given: Given) -> engine.Rules:
        rules = method.rules(given)
        statistics = dict(rules.statistics)
        written: dict[sp.Symbol, sp.Expr] = {}
        for name, body in self._read.derived.items():
            whole = written[measure(name)] = given.domain.specialised(substitute(body, written))
            used = sorted(whole.free_symbols, key=str)
            if is_vectorizable(whole):
                function = lambdified([whole], used, {}, with_bounds=False)
                parts = [statistics[symbol.name] for symbol in used]
                statistics[name] = partial(engine.combined, function, parts)
        return engine.Observed(rules, statistics)


def _mean(choice: Choice, name: str, of: sp.Expr) -> Measure:
    symbol, meaning = measure(name), f"stationary mean called {name}"
    return Measure(symbol, meaning, lambda *_: choice.method(of).mean(symbol, meaning, of))
