"""A chain with the user's own states and transitions, as a model file states it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from math import inf
from typing import Any

import numpy as np
import sympy as sp

from derive.core.diagram import MOST_STATES_DRAWN, Diagram, line_diagram
from derive.core.domain import Domain
from derive.core.errors import InputError
from derive.core.expressions import substitute
from derive.core.given import Given
from derive.core.model import Model
from derive.core.parameters import Condition, Parameter, Value, measure
from derive.core.quantity import Measure
from derive.methods.birth_death import model as birth_death
from derive.methods.definitions import defined
from derive.methods.finite_chain import solution as finite
from derive.methods.finite_chain.exploration import formula_over_states
from derive.methods.generating_function import model as transform
from derive.models._chain_reading import read_chain
from derive.models._one_variable import OneVariable, one_variable
from derive.models._own import threshold_conditions
from derive.models._vocabulary import LOAD, lam, mu
from numeric.bridge import is_vectorizable, lambdified
from numeric.simulation import engine
from numeric.simulation.by_state import time
from numeric.simulation.listed import ListedChain
from numeric.simulation.walk import Walk

_STATES_TRIED_IN_CLAIMS = 150


class MarkovChain(Model):
    """A continuous-time Markov chain, from the same parts as a model file has.

    ``method`` says which method its structure has chosen.

    >>> up = {"when": "i < 2", "rate": "lam", "to": {"i": "i + 1"}}
    >>> reset = {"rate": "mu", "to": {"i": 0}}
    >>> MarkovChain({"i": "0..2"}, [up, reset], ["lam", "mu"], {"P_full": "i == 2"})["P_full"]
    P_full = lam^2/(lam + mu)^2
    """

    _solver: Callable[[Domain], Any]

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
        self._read = read_chain(state, transitions, parameters, measures or {}, start or {})
        self._start(values)

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(MarkovChain, *self._parts, **self._values), ()

    def _start(self, values: Mapping[str, Value]) -> None:
        definition = self._read.definition
        tried = max(2, round(_STATES_TRIED_IN_CLAIMS ** (1 / len(definition.variables))))
        self._parameters = tuple(
            Parameter(symbol, largest_tried=tried) for symbol in self._read.parameters
        )
        if endless := next((v.symbol for v in definition.variables if v.high is sp.oo), None):
            try:
                line = one_variable(definition)
            except InputError as error:
                raise InputError(
                    f"no method applies: {endless} is unbounded, and {error}; give {endless} a finite range"
                ) from None
            self._start_on_a_line(line, values)
            return
        try:
            line = one_variable(definition)
        except InputError:
            self._start_listed(values)
            return
        try:
            if line.is_birth_death:
                self._start_on_a_line(line, values)
                return
        except InputError as error:
            # A chain with transient states is no birth-death chain, but can be listed if its size is known.
            self._start_listed(values)
            if self._solution.space is None:
                raise error from None
        else:
            self._start_listed(values)

    def _with_measures(
        self, standard: Sequence[Measure], mean: Callable[[sp.Symbol, str, sp.Expr], Measure]
    ) -> None:
        own = [
            mean(measure(name), f"stationary mean called {name}", of)
            for name, of in self._read.means.items()
        ]
        own += [
            defined(measure(name), f"measure called {name}", body, shorten=False)
            for name, body in self._read.derived.items()
        ]
        taken = {
            *(entry.name for entry in own),
            *(parameter.name for parameter in self._parameters),
        }
        self._measures = (
            *own,
            *(
                replace(entry, by_default=entry.by_default and not own)
                for entry in standard
                if entry.name not in taken
            ),
        )

    def _start_on_a_line(self, line: OneVariable, values: Mapping[str, Value]) -> None:
        self._line: OneVariable | None = line
        self._is_shaped_by_values = False
        means = [line.in_n(of) for of in self._read.means.values()]
        self._conditions = tuple(line.conditions())
        if line.is_birth_death:
            names = (
                {p.name for p in self._parameters}
                | self._read.means.keys()
                | self._read.derived.keys()
            )
            has_load = {lam, mu} <= set(self._read.parameters) and "rho" not in names
            chain = replace(line.birth_death, loads=(LOAD,) * has_load)
            marks = threshold_conditions([chain.birth, chain.death, *means], chain.size)
            self._conditions = (*marks, *self._conditions, *chain.rate_conditions())
            self.method, self._solver = (
                birth_death.BirthDeathModel.method,
                partial(birth_death.solved, chain),
            )
            self._with_measures(
                birth_death.DISTRIBUTION,
                lambda symbol, meaning, of: birth_death.mean(symbol, meaning, line.in_n(of)),
            )
        else:
            if clash := {"z", "z0"} & {parameter.name for parameter in self._parameters}:
                raise InputError(
                    f"{min(clash)} cannot be a parameter, as generating functions need that name"
                )
            self.method, self._solver = (
                transform.GeneratingFunctionModel.method,
                partial(transform.solved, line.jumps),
            )
            standard = (
                *[transform.OUTER_ROOT] * transform.has_outer_root(line.jumps),
                *transform.DISTRIBUTION,
            )
            self._with_measures(
                standard, lambda symbol, meaning, of: transform.mean(symbol, meaning, line.in_n(of))
            )
        super()._start(values)

    def _start_listed(self, values: Mapping[str, Value]) -> None:
        definition = self._read.definition
        self._line, self._is_shaped_by_values, self.method = (
            None,
            True,
            "elimination on a finite chain",
        )
        self._conditions = tuple(
            Condition(v.low <= v.high, f"the range of {v.symbol} is empty")
            for v in definition.variables
        )
        self._solver = partial(finite.Solution, definition, self._read.means.values())
        each = Measure(
            finite.P(*definition.symbols),
            "probability of that state",
            lambda solution, _: solution.distribution(),
        )
        self._with_measures(
            [each],
            lambda symbol, meaning, of: Measure(
                symbol, meaning, lambda solution, _: solution.mean(symbol, of)
            ),
        )
        super()._start(values)

    def _solve(self, domain: Domain) -> Any:
        return self._solver(domain)

    def _diagram(self) -> Diagram:
        if (line := self._line) is not None:
            return line_diagram(
                [(move.size, move.rate) for move in line.moves], line.high, self._scope.domain
            )
        if (space := self._solution.space) is None or len(space.states) > MOST_STATES_DRAWN:
            raise InputError(
                f"a diagram needs numbers for the sizes, and at most {MOST_STATES_DRAWN} states"
            )
        edges = zip(space.states, space.rows, strict=True)
        return Diagram(
            {(state, space.states[to]): rate for state, row in edges for to, rate in row.items()},
            space.states[0],
        )

    def _rules(self, given: Given) -> engine.Rules:
        if (line := self._line) is not None:
            jumps = [(int(given(move.size)), given.by_state(move.rate)) for move in line.moves]
            own = {name: given.by_state(line.in_n(of)) for name, of in self._read.means.items()}
            walk = Walk(jumps, own, last=inf if line.high is sp.oo else given(line.high))
            return replace(walk, more=self._derived_statistics(walk.statistics, given))
        space, symbols = self._solution.space, self._read.definition.symbols
        rates = {rate: given(rate) for rate in space.rates}

        def of_state(values: Any) -> engine.Statistic:
            table = np.array(values, dtype=float)
            return engine.mean(lambda record: table[record.present], time)

        def mean(of: sp.Expr) -> engine.Statistic:
            exact = list(map(formula_over_states(of, symbols), space.states))
            numbers = {value: given(value) for value in set(exact)}
            return of_state([numbers[value] for value in exact])

        statistics: dict[str, Callable[..., engine.Statistic]] = {
            name: partial(mean, of) for name, of in self._read.means.items()
        }
        statistics["P"] = lambda *state: of_state([other == state for other in space.states])
        rows = [{target: rates[rate] for target, rate in row.items()} for row in space.rows]
        return ListedChain(rows, statistics | self._derived_statistics(statistics, given))

    def _derived_statistics(
        self, means: Mapping[str, Callable[..., engine.Statistic]], given: Given
    ) -> dict[str, Callable[..., engine.Statistic]]:
        found: dict[str, Callable[..., engine.Statistic]] = {}
        written: dict[sp.Symbol, sp.Expr] = {}
        for name, body in self._read.derived.items():
            whole = written[measure(name)] = given.domain.specialised(substitute(body, written))
            used = sorted(whole.free_symbols, key=str)
            if is_vectorizable(whole):
                function = lambdified([whole], used, {}, with_bounds=False)
                found[name] = partial(
                    engine.combined, function, [means[symbol.name] for symbol in used]
                )
        return found
