"""What the methods for a chain of any shape share: numbers, the first and last steps, and a simulation."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import islice
from types import SimpleNamespace
from typing import Any

import sympy as sp

from derive.algebra.expressions import indicator, substitute
from derive.base.errors import InputError
from derive.domains.domain import Domain
from derive.domains.given import Given
from derive.domains.parameters import Condition, Parameter, positive, sequence
from derive.equality.points import admissible_points
from derive.formulas.checks import Agreement, Identity, Reported, is_zero, not_run
from derive.formulas.derivation import Printed, Step
from derive.formulas.diagram import MOST_STATES_DRAWN, Diagram
from derive.formulas.quantity import Measure, Quantity
from derive.formulas.reading import Check, Meanings, Reading, certain, few_points, meaning_of
from derive.laws.law import Recipe
from derive.laws.unspecified import ORDINALS
from derive.methods import clock_types
from derive.methods.cells import cells_of
from derive.methods.finite_chain.exploration import Search, State, formula_over_states, reached
from derive.methods.finite_chain.numbers import ChainValue, InPhases, Reached, Stationary
from derive.methods.given_laws import Laws, in_phases, largest_size, with_sizes
from derive.methods.levels.geometric_tail import GeometricTail, geometric_ladder
from derive.methods.levels.ladder import ladder_of, lasting_classes, require_constant_traps
from derive.methods.levels.measures import shapes
from derive.methods.levels.numbers import MOST_STATES_IN_A_BLOCK, MatrixGeometric, block_width
from derive.methods.method import Method, Objection, Structure, objection_from
from derive.methods.simulation import simulation_rules
from derive.methods.states import Load, P
from derive.methods.truncation.numbers import Truncated
from derive.notation.display import Equation
from derive.notation.plain import plain
from derive.process.definition import Definition
from numeric.errors import NumericError
from numeric.simulation import engine

MEAN, _PROB, _RATE = map(sequence, ("mean", "prob", "rate"))
_STATES_SEARCHED = 400
_STATES_COMPARED, _LEVELS_DRAWN, _SECOND_DIGITS, _POINTS_TRIED = 30, 4, 12, 6


def mean_of(function: sp.Expr) -> sp.Expr:
    """As it is printed."""
    is_event = isinstance(function, sp.Piecewise) and [x for x, _ in function.args] == [1, 0]
    return _PROB(function.args[0][1]) if is_event else sp.S.One if function == 1 else MEAN(function)


def as_means(expr: sp.Basic) -> sp.Basic:
    return substitute(expr, {node: MEAN(indicator(node.args[0])) for node in expr.atoms(_PROB)})


@dataclass(frozen=True, eq=False, kw_only=True)
class MeanReading(Reading):
    """``total`` gives what a printed mean(f) stands for, and ``second`` the same by another routine, if there is one."""

    definition: Definition
    total: Callable[[sp.Expr], sp.Expr]
    second: Callable[[sp.Expr], sp.Expr] | None

    def spelt(self, equation: Equation) -> sp.Tuple:
        whole = as_means(self.definition.unlabelled(super().spelt(equation)))
        return substitute(whole, {node: self.total(node.args[0]) for node in whole.atoms(MEAN)})

    def mentions(self, equation: Equation, symbol: sp.Expr) -> bool:
        sides = sp.Tuple(equation.left, 0 if equation.right is None else equation.right)
        return sides.has(symbol.func if symbol.args else symbol)

    def recomputed(
        self, symbol: sp.Expr, equations: Sequence[Equation], domain: Domain
    ) -> Iterator[Agreement]:
        if self.second is None:
            return
        definitions = (
            as_means(self.definition.unlabelled(x.right)) for x in equations if x.left == symbol
        )
        functions = [x.args[0] for x in definitions if x.func == MEAN]
        for point in few_points(domain, 1):
            if symbol.func == P:
                pairs = zip(self.definition.symbols, symbol.args, strict=True)
                functions = [indicator(sp.And(*(sp.Eq(x, point.values[own]) for x, own in pairs)))]
            for of in functions:
                sides = (self.read(symbol), self.second(of))
                first, second = (certain(point, x, digits=_SECOND_DIGITS + 2) for x in sides)
                yield Agreement(first, second, _SECOND_DIGITS, route="in numbers")


class GeneralMethod(Method):
    """It derives afresh for each set of values. What it has no formula for gets numbers."""

    is_shaped_by_values = True

    @cached_property
    def definition(self) -> Definition:
        """With the values in place."""
        return self.structure.definition.at(self.values)

    @cached_property
    def laws(self) -> Laws:
        """Those that are given."""
        values, named = (
            self.domain.values,
            {x: x.parameters[-1].unknown for x in self.definition.laws},
        )
        return {name: values[x].at(self.domain.numbers) for name, x in named.items() if x in values}

    @cached_property
    def objection(self) -> Objection:
        return objection_from(lambda: self.narrowed)

    @property
    def narrowed(self) -> Domain:
        """With the conditions that the method needs. Raises InputError where it does not apply."""
        raise NotImplementedError

    @property
    def solution(self) -> Any:
        return SimpleNamespace(domain=self.narrowed)

    @cached_property
    def loads(self) -> tuple[Load, ...]:
        """rho for lam/mu, rho1 for lam1/mu1, and so on."""
        rates = {x.name: x for x in self.definition.parameters if not x.is_integer}
        endings = (
            name[3:] for name in rates if name.startswith("lam") and f"mu{name[3:]}" in rates
        )
        return tuple(
            (positive(f"rho{x}"), rates[f"lam{x}"] / rates[f"mu{x}"])
            for x in endings
            if f"rho{x}" not in self.structure.names
        )

    @cached_property
    def named_loads(self) -> list[Quantity]:
        return [Quantity(symbol, quotient) for symbol, quotient in self.loads]

    def new_name(self, wanted: str) -> str:
        taken = {
            *self.structure.names,
            *(p.name for p in self.domain.parameters),
            *map(str, self.definition.symbols),
        }
        return next(
            name for name in (wanted + "x" * more for more in range(99)) if name not in taken
        )

    @property
    def measures(self) -> tuple[Measure, ...]:
        return (
            Measure(
                P(*self.definition.symbols),
                "probability of that state",
                lambda *_: self.distribution(),
            ),
        )

    @cached_property
    def _sample(self) -> dict[sp.Symbol, sp.Expr]:
        """Values for the sizes and thresholds that have none."""
        if not (shaping := [*self.definition.shaping, *self.definition.thresholds]):
            return {}
        points = islice(admissible_points(self.domain, sp.S.One), 6)
        point = max(points, key=lambda x: min(x.values[size] for size in shaping), default=None)
        if point is None:
            raise InputError("no admissible values were found")
        return {x: point.values[x] for x in shaping}

    def require_sound_clocks(self) -> None:
        if self.definition.clocks:
            clock_types.require_sound_clocks(self.definition.at(self._sample))

    def require_embeddable(self) -> None:
        if self.definition.clocks:
            clock_types.require_embeddable(self.definition.at(self._sample))

    def with_finite_moments(self, quantity: Quantity) -> Quantity:
        """A formula that holds an infinite moment has no value, and says why."""
        for name, law in self.laws.items():
            for order, (moment, ordinal) in enumerate(
                zip(name.moments, ORDINALS, strict=True), start=1
            ):
                if quantity.expanded.has(moment) and (exists := law.has_moment(order)) != sp.true:
                    problem = f"it is infinite, as {name.name} = {law} has no {ordinal}"
                    if exists == sp.false:
                        return replace(quantity, no_value=problem)
                    quantity = replace(
                        quantity, conditions=(*quantity.conditions, Condition(exists, problem))
                    )
        return quantity

    def require_repeating(self, of: sp.Expr | None) -> None:
        """Raises InputError unless matrix-geometric methods apply."""
        definition, hazards = in_phases(self.definition.at(self._sample), self.laws)
        if definition.batches:
            definition = with_sizes(definition, self.laws, largest_size(definition, self.laws))
        ladder = ladder_of(definition)
        if ladder.is_linear:
            raise InputError("a rate grows with the level")
        if block_width(ladder) * len(ladder.tail) > MOST_STATES_IN_A_BLOCK:
            raise InputError(f"its phases times its longest step exceed {MOST_STATES_IN_A_BLOCK}")
        require_constant_traps(ladder)
        for tail in (ladder.tail, *ladder.traps):
            lasting_classes(tail)
        if of is not None:
            of = substitute(of, hazards)
            free = of.free_symbols - set(definition.symbols)
            shapes(substitute(of, dict.fromkeys(free, sp.Integer(2)) | self.values), ladder)

    def require_geometric(self) -> None:
        geometric_ladder(self.definition.at(self._sample))

    def in_numbers(
        self, name: str, of: sp.Expr | None, kind: type[Stationary] | None = None
    ) -> sp.Expr:
        """The node for the mean of ``of``, or if that is None, for P."""
        definition = self.structure.definition
        if kind is None:
            repeats = objection_from(partial(self.require_repeating, of)) is None
            kind = MatrixGeometric if repeats else Truncated if definition.unbounded else Stationary
            if kind is Truncated and not objection_from(self.require_geometric):
                kind = GeometricTail
        own = {*definition.symbols, *(batch.law.symbol for batch in definition.batches)}
        extra = () if of is None else of.free_symbols - own
        symbols = tuple(sorted({*definition.parameters, *extra}, key=sp.default_sort_key))
        function = kind(definition, symbols, of)
        return ChainValue(
            Recipe(name, function, key=repr(function)), *symbols, *definition.symbols * (of is None)
        )

    @property
    def _in_phases(self) -> type[Stationary] | None:
        return InPhases if self.definition.clocks and not self.definition.unbounded else None

    def reading(
        self,
        meanings: Callable[[], Meanings],
        total: Callable[[sp.Expr], sp.Expr],
        more: tuple[Parameter, ...] = (),
        when: sp.Basic = sp.true,
    ) -> MeanReading:
        return MeanReading(
            meanings,
            (*map(Parameter, self.definition.symbols), *more),
            when,
            needs_values=True,
            definition=self.definition,
            total=total,
            second=partial(self.in_numbers, "mean", kind=self._in_phases),
        )

    def shown(self, equations: Iterable[Equation]) -> tuple[Equation, ...]:
        named = self.definition.labelled
        return tuple(
            Equation(named(x.left), x.right if x.right is None else named(x.right), named(x.when))
            for x in equations
        )

    @cached_property
    def rules_step(self) -> Step:
        moves = self.definition.transitions[: -1 if self.definition.is_discrete else None]
        names, speeds = (
            ", ".join(map(str, self.definition.symbols)),
            "with these chances" if self.definition.is_discrete else "at these rates",
        )
        hazards = "".join(
            f" The hazard rate of the clock {x.name} at its present age is {plain(x.handle)}."
            for x in self.definition.clocks
        )
        return Step(
            f"From the state ({names}) the chain moves to these states, {speeds}.{hazards}",
            self.shown(Equation(_RATE(*move.to), move.rate, move.when) for move in moves),
            self.narrowed,
            self._has_these_rates,
        )

    def _has_these_rates(self, printed: Printed) -> Iterator[Identity]:
        definition = self.definition.at(self._sample)
        search, gaps = Search(definition, {}), defaultdict[tuple[State, State], sp.Expr](int)
        rules = [definition.unlabelled(sp.Tuple(x.when, x.right, *x.left.args)) for x in printed]
        states = reached(definition, _STATES_SEARCHED)
        guards = (
            formula_over_states(move.when, definition.symbols) for move in definition.transitions
        )
        firsts = [next(filter(guard, states), states[0]) for guard in guards]
        for state in dict.fromkeys([*states[:_STATES_COMPARED], *firsts]):
            here = self._sample | dict(zip(definition.symbols, state, strict=True))
            for rule in (substitute(x, here) for x in rules if substitute(x[0], here) == sp.true):
                for chance, (_, rate, *to) in definition.outcomes(rule):
                    gaps[state, tuple(map(int, to))] += chance * rate
            for target, rate in search.moves(state).items():
                gaps[state, search.states[target]] -= rate
            if clock := search.clocks.get(state):  # the ring that changes nothing is the rest
                printed_rings = (
                    substitute(x[1], here) for x in rules if substitute(x[0], here) == sp.true
                )
                gaps[state, ()] = sp.diff(sp.Add(*printed_rings), clock.handle) - 1
        lasts = {x.chances[-1]: 1 - sp.Add(*x.chances[:-1]) for x in definition.batches}
        moved = (substitute(sp.S(gap), lasts) for (a, b), gap in gaps.items() if a != b)
        return (
            is_zero(gap) if definition.laws else Identity(sp.expand(gap) + 1, sp.S.One)
            for gap in moved
        )

    @property
    def states(self) -> sp.Basic:
        """Where a claim about P is judged."""
        ranges = (
            sp.And(v.symbol >= v.low, v.symbol <= v.high if v.high is not sp.oo else True)
            for v in self.definition.variables
        )
        function = Reached(
            self.structure.definition, tuple(self.structure.definition.parameters), None
        )
        node = ChainValue(
            Recipe("reached", function, key=repr(function)),
            *function.symbols,
            *self.definition.symbols,
        )
        with suppress(InputError):
            return sp.And(cells_of(self.definition, self.narrowed.facts).region, sp.Gt(node, 0))
        return sp.And(*ranges, sp.Gt(node, 0))

    def distribution(self) -> Quantity:
        return replace(self.numerical(P(*self.definition.symbols), None), support=self.states)

    def numerical(self, symbol: sp.Expr, of: sp.Expr | None) -> Quantity:
        node = self.in_numbers(symbol.name, of)
        kind = type(node.args[0].function)
        how = {
            MatrixGeometric: "Past a boundary, each level's probabilities are those of the one below "
            "times a matrix, which is enclosed in numbers.",
            GeometricTail: "Past a boundary the probabilities fall geometrically, by a root that is "
            "enclosed in numbers. With those levels as one state, the chain is finite.",
            Truncated: "The chain is cut off ever higher, and solved in numbers until the digits settle. They are not certain.",
        }.get(kind, "The balance equations are solved in numbers.")
        start = indicator(sp.And(*(sp.Eq(v.symbol, v.start) for v in self.definition.variables)))
        equation = (
            Equation(P(*(v.start for v in self.definition.variables)), mean_of(start))
            if of is None
            else Equation(symbol, mean_of(of))
        )
        reading = self.reading(
            lambda: meaning_of(symbol, node), partial(self.in_numbers, symbol.name, kind=kind)
        )
        other = Truncated if self.definition.unbounded else self._in_phases or kind
        second = None if other is kind else partial(self.in_numbers, "mean", kind=other)
        reading = replace(reading, second=second)
        step = Step(
            how,
            self.shown([equation]),
            self.narrowed,
            partial(self._is_balanced, kind),
            "the flows into and out of the first state agree",
            _reading=reading,
        )
        missing = ", ".join(self.narrowed.names_missing(node))
        return Quantity(
            symbol,
            node,
            steps=(self.rules_step, step),
            definition=None if of is None else mean_of(of),
            no_formula=f"give a value for {missing}"
            if missing
            else "P needs numbers between its brackets" * (of is None),
        )

    def _is_balanced(self, kind: type[Stationary], printed: Printed) -> Iterator[Check]:
        definition = self.structure.definition

        def is_first(state: Iterable[sp.Expr]) -> sp.Expr:
            return indicator(
                sp.And(
                    *(sp.Eq(x, v.start) for x, v in zip(state, definition.variables, strict=True))
                )
            )

        into = sp.Add(*(move.effective_rate * is_first(move.to) for move in definition.transitions))
        out = sp.Add(*(move.effective_rate for move in definition.transitions)) * is_first(
            definition.symbols
        )
        failure = "no admissible point was found"
        for point in few_points(self.narrowed, _POINTS_TRIED):
            try:
                inflow, outflow = (
                    certain(point, self.in_numbers("flow", x, kind), digits=8) for x in (into, out)
                )
            except NumericError as error:
                failure = str(error)
                continue
            # Both flows come from the one routine, so this is no second route.
            status, detail = Agreement(inflow, outflow, 6).finding(point)
            yield Reported((status, detail if status == "refuted" else ""))
            return
        yield not_run(failure)

    def diagram(self, domain: Domain) -> Diagram:
        too_large = InputError(
            f"a diagram needs numbers for the sizes, and at most {MOST_STATES_DRAWN} states"
        )
        if self.definition.shaping:
            raise too_large
        search, variables = Search(self.definition, {}), self.definition.variables
        tops = [
            max(v.start, v.low + _LEVELS_DRAWN - 1) + 1 if v.high is sp.oo else sp.oo
            for v in variables
        ]
        states, rates, beyond = (
            search.states[:1],
            defaultdict[tuple[State, State], sp.Expr](int),
            set(),
        )
        for state in states:
            for place, rate in search.moves(state).items():
                target = tuple(
                    int(min(x, top)) for x, top in zip(search.states[place], tops, strict=True)
                )
                rates[state, target] += rate
                if any(x == top for x, top in zip(target, tops, strict=True)):
                    beyond.add(target)
                elif target not in states:
                    states.append(target)
            if len(states) > MOST_STATES_DRAWN:
                raise too_large
        return Diagram(
            dict(rates),
            states[0],
            frozenset(beyond),
            lambda state: self.definition.labelled(P(*state)).args,
        )

    def rules(self, given: Given) -> engine.Rules:
        return simulation_rules(self.definition, self.structure.means, self.laws, given)


class Unsolved(GeneralMethod):
    """For a chain without a steady state that can be found, of which only passages or transients are asked."""

    name = "the backward equations"

    def __init__(self, structure: Structure, domain: Domain, failure: InputError) -> None:
        super().__init__(structure, domain)
        self._failure = failure

    @property
    def narrowed(self) -> Domain:
        raise self._failure

    def mean(self, symbol: sp.Symbol, meaning: str, of: sp.Expr) -> Quantity:
        raise self._failure
