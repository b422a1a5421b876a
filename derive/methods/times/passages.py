"""The measures of a first passage: by formula where the chain is small or a line, and else in numbers."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache, partial

import sympy as sp

from derive.algebra.cases import settled
from derive.algebra.expressions import RANGED, cases, functions_in, indicator, substitute
from derive.algebra.polynomials import Stuck
from derive.algebra.tidy import by_powers_of, factored, is_rational_function
from derive.base.budget import BudgetSpent, budgeted
from derive.base.errors import DomainError, Infinite, InputError, Unstable
from derive.base.limits import METHOD_BUDGET
from derive.base.notes import tell
from derive.domains.domain import Domain
from derive.domains.parameters import Condition, Parameter, measure, n, sequence
from derive.formulas.averages import closed_sum
from derive.formulas.derivation import Step
from derive.formulas.quantity import Lookup, Measure, Quantity, meanings_of
from derive.formulas.reading import Reading, meaning_of
from derive.gate.comparison import Discarded, gated
from derive.gate.references import PassageMoment
from derive.laws.law import is_certain
from derive.methods.finite_chain.exploration import formula_over_states
from derive.methods.finite_chain.numbers import ChainValue
from derive.methods.times.backward import MOST_STATES_IN_FORMULAS, Backward
from derive.methods.times.checks import (
    ARGUMENTS,
    AtPoints,
    in_numbers,
    p,
    quantile,
    quantile_in_slots,
    s,
    t,
)
from derive.methods.times.line import INFINITE_MEAN, Line
from derive.methods.times.listing import Listing
from derive.methods.times.numbers import NEVER, Passing, symbols_of
from derive.methods.times.transient import at_time, require_markovian, small_listing
from derive.methods.times.trials import of_the_cost
from derive.notation.display import Equation
from derive.process.definition import Definition, Transition
from derive.process.domain import rate_conditions

_ENDLESS = "it is infinite, as the passage may never end, or ends too slowly"
_ORDERS = {"P": 0, "E": 1, "E2": 2, "star": 0}
_MEANINGS = {
    "P": ("h", "the chance that the passage ends"),
    "E": ("m", "the mean"),
    "E2": ("v", "the second moment"),
    "star": ("phi", "the transform"),
}
_IN_WORDS = {"P": "prob({} < inf)", "E": "mean({})", "E2": "mean({}^2)", "star": "mean(exp(-s*{}))"}
# The stationary mean of a function, in another chain.
Average = Callable[[Definition, Domain, sp.Symbol, sp.Expr], tuple[Quantity, Domain]]


@dataclass(frozen=True)
class Passage:
    """From the start of ``definition`` until a condition holds, with a ``cost`` for each unit of time."""

    name: str
    definition: Definition
    until: sp.Basic
    cost: sp.Expr = sp.S.One
    average: Average | None = None

    def symbol(self, kind: str) -> sp.Expr:
        named = {
            "P": f"P_{self.name}",
            "E": f"E_{self.name}",
            "E2": f"E_{self.name}2",
            "Var": f"Var_{self.name}",
        }
        return (
            measure(named[kind])
            if kind in named
            else sequence(f"{self.name}_{kind}")({"star": s, "tail": t, "quantile": p}[kind])
        )

    def _derived(self, kind: str, domain: Domain, lookup: Lookup) -> Quantity:
        return solver(self, domain).quantity(kind)

    @property
    def measures(self) -> tuple[Measure, ...]:
        what = f"{'time' if self.cost == 1 else 'cost'} of the passage {self.name}"
        meanings = {
            "P": f"probability that the passage {self.name} ever ends",
            "E": f"mean {what}",
            "E2": f"second moment of the {what}",
            "Var": f"variance of the {what}",
            "star": f"Laplace transform of the {what}",
            "tail": f"probability that the passage {self.name} takes longer than t",
            "quantile": f"time within which the passage {self.name} ends with probability p",
        }
        return tuple(
            Measure(
                self.symbol(kind),
                meaning,
                partial(self._derived, kind),
                kind in ("P", "E"),
                is_stationary=False,
            )
            for kind, meaning in meanings.items()
            if self.cost == 1 or kind not in ("tail", "quantile")
        )


@lru_cache(maxsize=16)
def solver(passage: Passage, domain: Domain) -> "_Solver":
    return _Solver(passage, domain)


class _Solver:
    def __init__(self, passage: Passage, domain: Domain) -> None:
        self._passage, self._known = passage, dict[str, Quantity]()
        self._values = {
            x: y
            for x, y in domain.values.items()
            if isinstance(x, sp.Symbol) and not x.name.startswith("__")
        }
        self._definition = passage.definition.at(self._values)
        self._until, self._cost = (
            substitute(x, self._values) for x in (passage.until, passage.cost)
        )
        ranges = (
            x
            for v in passage.definition.variables
            for x in (v.start >= v.low, v.start <= v.high if v.high is not sp.oo else sp.true)
        )
        self._needs = [
            Condition(x, "the start lies outside its range") for x in ranges if x != sp.true
        ]
        if any(x.holds == sp.false for x in self._needs):
            raise DomainError(f"the start of the passage {passage.name} lies outside its range")
        self._needs += rate_conditions(self._definition, self._until)
        self._domain = domain.extended(conditions=self._needs).validated()

    @cached_property
    def _states(self) -> Listing | None:
        return (
            None
            if self._definition.laws
            else small_listing(self._definition, self._until, MOST_STATES_IN_FORMULAS)
        )

    def _node(self, kind: str) -> sp.Expr:
        passage = self._passage
        require_markovian(passage.definition, passage.symbol(kind).name)
        is_bounded = (
            not passage.definition.unbounded
            or self._states is not None
            or (self._line is not None and not self._line.is_endless)
        )
        symbols = symbols_of(passage.definition, passage.cost, passage.until)
        function = Passing(
            passage.definition,
            symbols,
            passage.cost,
            None,
            passage.until,
            _ORDERS[kind],
            is_bounded or kind == "star",
        )
        return function.node(passage.symbol(kind).name, *passage.symbol(kind).args)

    def quantity(self, kind: str) -> Quantity:
        if kind not in self._known:
            found = {"Var": self._variance, "tail": self._tail, "quantile": self._quantile}.get(
                kind, partial(self._solved, kind)
            )()
            own = found.trials or (
                None
                if kind == "quantile"
                else partial(
                    of_the_cost,
                    self._passage.definition,
                    self._passage.cost,
                    self._passage.until,
                    kind,
                )
            )
            conditions = tuple(dict.fromkeys([*self._needs, *found.conditions]))
            self._known[kind] = replace(
                found, conditions=conditions, is_stationary=False, trials=own
            )
        return self._known[kind]

    def _solved(self, kind: str) -> Quantity:
        why = f"a formula needs at most {MOST_STATES_IN_FORMULAS} states and a value for each size, or births and deaths"
        for way in (self._listed, self._along_a_line, self._by_restarting):
            try:
                return self._gated(way(kind), kind)
            except Stuck:
                continue
            except BudgetSpent as spent:
                why = str(spent)
            except Discarded as discarded:
                tell(why := f"for {self._passage.symbol(kind).name}, {discarded}")
        symbol, node = self._passage.symbol(kind), self._node(kind)
        meaning, how = (
            _IN_WORDS[kind].format(self._passage.name),
            "The backward equations are solved in numbers.",
        )
        return replace(in_numbers(symbol, node, meaning, how, self._domain), no_formula=why)

    def _gated(self, found: Quantity, kind: str) -> Quantity:
        passage = self._passage
        rates = sp.Tuple(*(move.rate for move in passage.definition.transitions))
        if found.no_value or found.expanded.has(ChainValue) or functions_in(rates):
            return found
        discount = s if kind == "star" else sp.S.Zero
        reference = PassageMoment(
            passage.definition, passage.until, passage.cost, _ORDERS[kind], discount
        )
        return gated(found, reference, self._domain)

    def _infinite(self, kind: str, why: str = NEVER) -> Quantity:
        return Quantity(self._passage.symbol(kind), sp.nan, definition=sp.oo, no_value=why)

    def _kill(self, cost: sp.Expr) -> sp.Expr:
        return sp.exp(s * cost) - 1 if self._definition.is_discrete else s * cost

    @cached_property
    def _backward(self) -> dict[str, Backward]:
        return {}

    def _listed(self, kind: str) -> Quantity:
        if (states := self._states) is None:
            raise Stuck
        if _ORDERS[kind] and states.doomed:
            return self._infinite(kind)
        cost, earlier = (
            formula_over_states(self._cost, self._definition.symbols),
            self.quantity("E").steps[:1] if kind == "E2" else (),
        )
        if kind == "E2" and "E" not in self._backward:
            raise Stuck

        def source(state: tuple[int, ...]) -> sp.Expr:
            if kind != "E2":
                return cost(state) * _ORDERS[kind]
            return cost(state) * (
                2 * self._backward["E"].values[state]
                - int(self._definition.is_discrete) * cost(state)
            )

        resting = dict.fromkeys(states.doomed, 0) | dict.fromkeys(
            states.ended, int(not _ORDERS[kind])
        )
        name, meaning = _MEANINGS[kind]
        solved = self._backward[kind] = Backward(
            states, name, lambda x: self._kill(cost(x)) * int(kind == "star"), source, resting
        )
        symbol, body, domain = (
            self._passage.symbol(kind),
            by_powers_of(solved.first, s),
            self._domain.extended(conditions=states.conditions),
        )
        last = Step(
            f"At the start, the solution is {meaning}.",
            (Equation(symbol, solved.u(*states.states[0])), Equation(symbol, body)),
            domain,
            checked_by="it is the solution there",
            _reading=Reading(
                lambda: solved.meanings | meaning_of(symbol, body), ARGUMENTS, needs_values=True
            ),
        )
        return Quantity(
            symbol,
            body,
            steps=(*earlier, solved.step(meaning, domain), last),
            conditions=tuple(states.conditions),
        )

    @cached_property
    def _line(self) -> Line | None:
        with suppress(Stuck):
            return (
                None if self._definition.laws else Line(self._definition, self._until, self._domain)
            )
        return None

    def _along_a_line(self, kind: str) -> Quantity:
        if (line := self._line) is None:
            raise Stuck
        cost = line.in_n(self._cost)
        needs = line.finite_moment(cost, _ORDERS[kind]) if _ORDERS[kind] else []
        if _ORDERS[kind] and (line.is_ruinous or any(x.holds == sp.false for x in needs)):
            return self._infinite(kind, NEVER if line.is_ruinous else _ENDLESS)
        domain = line.domain.extended(conditions=needs)
        inside = sp.And(n >= line.first, n <= line.last if not line.is_endless else sp.true)
        state = sp.Symbol("__n", integer=True, nonnegative=True)
        wider = domain.extended(
            [Parameter(state)], map(Condition, sp.And.make_args(substitute(inside, {n: state})))
        )

        def second_cost(up: sp.Expr, down: sp.Expr) -> sp.Expr:
            mean = line.summed(cost, up, down, state)
            apart = wider.extended(
                conditions=[Condition(sp.Ne(up, down))] * bool(line.is_constant and up != down)
            )
            return cost * (
                2 * substitute(closed_sum(mean, apart) or mean, {state: n})
                - int(self._definition.is_discrete) * cost
            )

        def solution(at: sp.Expr, where: Domain) -> sp.Expr:
            if kind == "star":
                return line.transform(self._kill(cost), at)
            return (
                line.gathered(second_cost if kind == "E2" else lambda *_: cost, at, where)
                if _ORDERS[kind]
                else line.chance(at, where)
            )

        body, symbol = (
            budgeted(METHOD_BUDGET, partial(solution, line.start, domain)),
            self._passage.symbol(kind),
        )
        if kind == "E2" and body.has(*RANGED) and line.is_endless and not functions_in(body):
            raise Stuck
        u, m = sequence(_MEANINGS[kind][0]), sequence(_MEANINGS["E"][0])
        source = {
            "E": cost,
            "E2": cost * (2 * m(n) - int(self._definition.is_discrete) * cost),
        }.get(kind, sp.S.Zero)
        up, down = (
            settled(x, domain.facts.given(sp.And.make_args(inside)))
            for x in (line.birth, line.death)
        )
        out = up + down + self._kill(cost) * int(kind == "star")
        ends = [
            (line.low, int(not _ORDERS[kind] and not line.is_ruinous)),
            (line.high, int(not _ORDERS[kind])),
        ]

        # Rates with cases close these series of series only from a given state, so a few states are checked.
        has_cases = sp.Tuple(line.birth, line.death).has(sp.Min, sp.Max, sp.Piecewise)
        is_sampled = kind == "E2" and line.is_endless and has_cases and line.start.is_Integer

        def function(at: Callable[[sp.Expr, Domain], sp.Expr]) -> sp.Lambda:
            if not is_sampled:
                return sp.Lambda(state, at(state, wider))
            near = (
                x for x in {line.low, *(line.start + k for k in (-1, 0, 1, 2))} if x is not None
            )
            values = [(at(x, domain), sp.Eq(state, x)) for x in sorted(near, key=str)]
            return sp.Lambda(state, cases([*values, (sp.nan, sp.true)]))

        def meanings() -> dict[sp.Expr, sp.Expr]:
            found = {u: function(solution)} | meaning_of(symbol, body)
            if kind == "E2":
                found[m] = function(partial(line.gathered, lambda *_: cost))
            return found

        reading = (AtPoints if is_sampled or body.has(*RANGED) else Reading)(
            cache(meanings),
            (Parameter(n), *ARGUMENTS),
            when=(n >= line.start) & (n <= line.start + 1) if is_sampled else sp.true,
            needs_values=True,
        )
        step = Step(
            f"Let {u.name}(n) be {_MEANINGS[kind][1]} from the state n. "
            "The first move gives a recurrence, whose least solution this is.",
            (
                Equation(out * u(n), source + up * u(n + 1) + down * u(n - 1), inside),
                *(
                    Equation(u(place), sp.Integer(value))
                    for place, value in ends
                    if place is not None
                ),
                Equation(symbol, u(line.start)),
                Equation(symbol, body),
            ),
            domain,
            checked_by="it meets the recurrence and its ends",
            _reading=reading,
        )
        has_numbers = body.has(*RANGED) and not (line.is_endless or functions_in(body))
        return Quantity(
            symbol,
            body,
            steps=(step,),
            conditions=(*line.conditions, *needs),
            stable_form=self._node(kind) if has_numbers else None,
        )

    def _by_restarting(self, kind: str) -> Quantity:
        """A chain that rests for a unit of time at the end, and then starts again, has a steady state."""
        passage, chain = self._passage, self._passage.definition
        if (
            passage.average is None
            or kind not in ("P", "E")
            or (not chain.laws and (kind == "P" or not chain.unbounded))
        ):
            raise Stuck
        moves = [replace(x, when=x.when & ~passage.until) for x in chain.transitions]
        again = Transition(passage.until, sp.S.One, tuple(v.start for v in chain.variables))
        restarted, symbol = replace(chain, transitions=(again, *moves)), passage.symbol(kind)
        try:
            (rest, domain), (cost, _) = (
                passage.average(restarted, self._domain, measure(f"{name}_{passage.name}"), of)
                for name, of in (
                    ("rest", indicator(passage.until)),
                    ("cost", passage.cost * indicator(~passage.until)),
                )
            )
        except InputError:
            if chain.laws:
                raise
            raise Stuck from None
        if rest.expanded == 0 or (rest.no_formula and not chain.laws):
            raise Stuck
        quotient = cost.symbol / rest.symbol if kind == "E" else sp.S.One
        whole = substitute(quotient, {x.symbol: x.expanded for x in (rest, cost)})
        is_short = is_rational_function(whole)
        body = factored(whole) if is_short else quotient
        step = Step(
            "Each cycle of this restarted chain holds one passage and one unit of rest.",
            tuple(dict.fromkeys([Equation(symbol, quotient), Equation(symbol, body)])),
            domain,
            cites="the renewal-reward theorem",
            _reading=Reading(lambda: meanings_of(rest, cost) | {symbol: whole}, needs_values=True),
        )
        needs = [
            replace(x, problem=INFINITE_MEAN, failure=Infinite) if x.failure is Unstable else x
            for x in domain.conditions
            if x not in self._domain.conditions
        ]
        steps = (*rest.all_steps, *cost.all_steps, step)
        return Quantity(
            symbol,
            body,
            () if is_short else (cost, rest),
            steps,
            conditions=(*needs, *rest.conditions, *cost.conditions),
            no_value=cost.no_value,
            no_formula=rest.no_formula or cost.no_formula,
        )

    def _variance(self) -> Quantity:
        mean, square, symbol = self.quantity("E"), self.quantity("E2"), self._passage.symbol("Var")
        if mean.no_value or square.no_value:
            return self._infinite("Var", mean.no_value or square.no_value)
        plain, whole = square.symbol - mean.symbol**2, square.expanded - mean.expanded**2
        is_short = is_rational_function(whole)
        body = factored(whole) if is_short else plain
        step = Step(
            "The variance follows from the two moments.",
            tuple(dict.fromkeys([Equation(symbol, plain), Equation(symbol, body)])),
            self._domain.extended(conditions=square.conditions),
            _reading=Reading(
                lambda: meanings_of(mean, square) | {symbol: whole}, needs_values=True
            ),
        )
        steps = (*mean.all_steps, *square.all_steps, step)
        return Quantity(
            symbol,
            body,
            () if is_short else (square, mean),
            steps,
            conditions=square.conditions,
            no_formula=square.no_formula,
        )

    def _tail(self) -> Quantity:
        passage = self._passage
        domain = self._domain.extended(ARGUMENTS[1:2])
        return at_time(
            passage.definition,
            domain,
            passage.symbol("tail"),
            indicator(~passage.until),
            t,
            passage.until,
        )

    def _quantile(self) -> Quantity:
        chance = self.quantity("P")
        needs = [
            Condition(
                p < chance.computable,
                "the passage ends with a smaller chance",
                stated=p < chance.symbol,
            )
        ]
        needs *= chance.body != 1 and is_certain(chance.computable)
        if self._definition.is_discrete:
            return quantile_in_slots(
                self._passage.symbol("quantile"), self.quantity("tail"), self._domain, *needs
            )
        return quantile(self._passage.name, self.quantity("tail"), self._domain, *needs)
