"""A product form that is guessed, and kept only if substitution proves it."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, cached_property, partial
from itertools import product
from math import inf

import sympy as sp

from derive.algebra.expressions import RANGED, cases, indicator, product_over, substitute, sum_over
from derive.algebra.polynomials import Stuck, coefficients
from derive.algebra.signs import POSITIVE
from derive.algebra.tidy import factored, simplest
from derive.base.budget import BudgetSpent, budgeted
from derive.base.errors import InputError
from derive.base.limits import METHOD_BUDGET
from derive.domains.domain import Domain
from derive.domains.parameters import Condition, measure, positive, stability_condition
from derive.equality.comparison import compare
from derive.formulas.averages import closed_sum
from derive.formulas.checks import Identity
from derive.formulas.derivation import Step
from derive.formulas.quantity import Quantity, meanings_of, parts_of
from derive.formulas.reading import meaning_of
from derive.methods.general import GeneralMethod, MeanReading, mean_of
from derive.methods.levels.ladder import far_out
from derive.methods.method import Objection
from derive.methods.product_form.guess import COUNT, Guess, guess
from derive.methods.states import P, k, pieces
from derive.methods.substitution import UNIQUENESS, Substitution
from derive.notation.display import Equation
from derive.notation.printer import Written
from derive.process.definition import Variable


class ProductForm(GeneralMethod):
    """Tries P = x1^n1 x2^n2 ... / G, with the loads x from the traffic equations.

    It fails where the guess does not meet the balance equations, as with blocking between stations.
    See Jackson, Jobshop-Like Queueing Systems, and Gordon and Newell, Closed Queuing Systems with
    Exponential Servers.

    >>> import derive
    >>> moves = [
    ...     {"rate": "lam", "to": {"i": "i + 1"}},
    ...     {"rate": "i*a", "to": {"i": "i - 1", "j": "j + 1"}},
    ...     {"rate": "j*b", "to": {"j": "j - 1"}},
    ... ]
    >>> derive.MarkovChain({"i": "0..inf", "j": "0..inf"}, moves, ["lam", "a", "b"])["mean(i*j)"].expr
    lam**2/(a*b)
    """

    name = "a product form"

    @cached_property
    def _guess(self) -> Guess:
        definition = self.definition
        if len(definition.symbols) == 1 or not (definition.unbounded or definition.shaping):
            raise InputError("it has one variable, or states that can be listed")
        return guess(definition)

    def _stability(self) -> Iterator[Condition]:
        """By the ratio test, for each station that is unbounded."""
        for station in self.definition.unbounded:
            try:
                limit = coefficients(far_out(self._guess.speeds[station], COUNT)[0], COUNT)
            except Stuck:
                limit = None
            if limit is None or self._guess.entry != 1:
                raise InputError(f"the weights of {station} pass no ratio test")
            if len(limit) == 1:
                top, bottom = sp.fraction(ratio := factored(self._guess.loads[station] / limit[0]))
                sides = (
                    (top, bottom)
                    if self._proof.parameters.facts.signs(bottom) == POSITIVE
                    else (ratio, 1)
                )
                yield stability_condition(sp.Lt(*sides, evaluate=False))

    @cached_property
    def _proof(self) -> Substitution:
        return Substitution(self.definition, self.domain)

    @cached_property
    def narrowed(self) -> Domain:
        weight = self._expanded(self._weight)
        facts = self._proof.states.facts
        if not (
            self._proof.is_unique
            and all(facts.signs(x) == POSITIVE for x in self._guess.loads.values())
        ):
            raise InputError("its states were not shown to form one closed class")
        try:
            outcome = budgeted(METHOD_BUDGET, partial(self._proof.balances, weight, inf)).outcome
        except BudgetSpent as spent:
            raise InputError(str(spent)) from None
        if outcome != "proved":
            verb = "does not" if outcome == "refuted" else "was not shown to"
            raise InputError(f"the guess {verb} meet the balance equations")
        return self._proof.parameters.extended(conditions=self._stability())

    @cached_property
    def _loads(self) -> list[Quantity]:
        return [
            Quantity(positive(self.new_name(f"rho_{x}")), load)
            for x, load in self._guess.loads.items()
        ]

    def _expanded(self, expr: sp.Expr) -> sp.Expr:
        return substitute(expr, meanings_of(*self._loads))

    @cached_property
    def _factors(self) -> dict[sp.Symbol, sp.Expr]:
        def speeds_up_to(x: sp.Symbol) -> sp.Expr:
            speed = self._guess.speeds[x]
            if isinstance(speed, sp.Min) and len(speed.args) == 2 and COUNT in speed.args:
                servers = sp.Add(*speed.args) - COUNT
                return cases(
                    [
                        (sp.factorial(x), x < servers),
                        (sp.factorial(servers) * servers ** (x - servers), sp.true),
                    ]
                )
            return (
                speed
                if speed == 1
                else sp.factorial(x)
                if speed == COUNT
                else product_over(speed, COUNT, 1, x)
            )

        return {
            x: load.symbol**x / speeds_up_to(x)
            for x, load in zip(self.definition.symbols, self._loads, strict=True)
        }

    @cached_property
    def _weight(self) -> sp.Expr:
        entry, total = self._guess.entry, sp.Add(*self.definition.symbols)
        if entry != 1 and not (entry + COUNT).has(COUNT):
            return sp.Mul(*self._factors.values()) / sp.factorial(entry + COUNT - total)
        return sp.Mul(
            *self._factors.values(), 1 if entry == 1 else product_over(entry, COUNT, 0, total - 1)
        )

    @cached_property
    def _closing(self) -> Domain:
        """With the stability conditions stated of the loads' names."""
        limits = (
            (q.symbol, far_out(self._guess.speeds[x], COUNT)[0])
            for x, q in zip(self.definition.symbols, self._loads, strict=True)
            if x in self.definition.unbounded
        )
        return self.narrowed.extended(
            conditions=[Condition(load < limit) for load, limit in limits if not limit.has(COUNT)]
        )

    @cached_property
    def _is_a_box(self) -> bool:
        """Then the stations are independent."""
        box = sp.And(
            *(v.symbol <= v.high for v in self.definition.variables if v.high is not sp.oo)
        )
        return bool(self._proof.region == box and self._guess.entry == 1)

    @cached_property
    def _at_station(self) -> Callable[[Variable, sp.Expr, bool], sp.Expr]:
        """The sum of one station's weights times a function; if ``closed``, in closed form stretch by stretch."""

        def total(variable: Variable, function: sp.Expr, closed: bool) -> sp.Expr:
            term = substitute(function * self._factors[variable.symbol], {variable.symbol: k})
            stretches = [(sp.S.Zero, variable.high, term)]
            with suppress(InputError):
                stretches = (
                    pieces(term, sp.S.Zero, variable.high, self._closing.facts)
                    if closed
                    else stretches
                )
            sums = [sum_over(form, k, low, high) for low, high, form in stretches]
            return sp.Add(
                *(
                    x if not closed or (found := closed_sum(x, self._closing)) is None else found
                    for x in sums
                )
            )

        return cache(total)

    def _total(self, of: sp.Expr, *, closed: bool = True) -> sp.Expr:
        """That of the weights times ``of``."""
        of, variables = substitute(of, self.values), self.definition.variables
        terms = [
            _by_station(term, self.definition.symbols) for term in sp.Add.make_args(sp.expand(of))
        ]
        if not (self._is_a_box and all(terms)):
            return self._proof.total(of * self._weight)
        return sp.Add(
            *(
                x[None] * sp.Mul(*(self._at_station(v, x[v.symbol], closed) for v in variables))
                for x in terms
            )
        )

    @cached_property
    def _normaliser(self) -> Quantity:
        body = self._total(sp.S.One)
        name, sizes = self.new_name("G"), [x for x in self.definition.shaping if body.has(x)]
        symbol = Written(f"{name}({sizes[0]})", real=True) if len(sizes) == 1 else measure(name)
        return Quantity(symbol, body, parts_of(body, self._loads))

    @cached_property
    def _one_fewer(self) -> list[Quantity]:
        """For a closed network, G with one customer less."""
        if self.definition.unbounded or len(self.definition.shaping) != 1:
            return []
        (size,), whole = self.definition.shaping, self._normaliser
        symbol = Written(whole.symbol.name.replace(")", " - 1)"), real=True)
        return [Quantity(symbol, substitute(whole.body, {size: size - 1}), whole.parts)]

    def _shortened(self, of: sp.Expr) -> sp.Expr:
        """The total for ``of``. That for a station's throughput is a multiple of G(N - 1)."""
        total, rates = (
            self._total(of),
            (
                x.as_independent(*self.definition.symbols, as_Add=False)[0]
                for x in (of, *(y for node in of.atoms(sp.Piecewise) for y, _ in node.args))
            ),
        )
        scale = sp.Mul(*(x for x in rates if x != 0))
        for smaller, load in product(self._one_fewer, [*(q.symbol for q in self._loads), sp.S.One]):
            gap = self._expanded(total - scale * load * smaller.body)
            if self._vanishes(gap):
                return (
                    simplest([factored(self._expanded(scale * load)), scale * load])
                    * smaller.symbol
                )
        return total

    def _vanishes(self, gap: sp.Expr) -> bool:
        """True is a proof. It only shortens a formula, so it gets a small budget."""
        prove = partial(compare, gap + 1, sp.S.One, self.narrowed, inf, effort="proof")
        with suppress(BudgetSpent):
            return budgeted(METHOD_BUDGET // 5, prove).outcome == "proved"
        return False

    def _over_normaliser(self, total: sp.Expr) -> sp.Expr:
        whole, forms = (
            self._normaliser,
            [total / self._normaliser.symbol] * self._normaliser.body.has(*RANGED),
        )
        if self._is_a_box:
            terms = [term / whole.body for term in sp.Add.make_args(total)]
            forms += [sp.Add(*(x if x.has(*RANGED) else factored(x) for x in terms))]
        return simplest(forms or [total / whole.symbol])

    @cached_property
    def _law(self) -> sp.Expr:
        return cases(
            [(self._over_normaliser(self._weight), self._proof.region), (sp.S.Zero, sp.true)]
        )

    @cached_property
    def _reading(self) -> MeanReading:
        named = meanings_of(self._normaliser, *self._one_fewer, *self._loads)
        law = meaning_of(P(*self.definition.symbols), substitute(self._law, named))
        return self.reading(
            lambda: named | law, lambda of: self._total(of) / self._normaliser.symbol
        )

    @cached_property
    def _steps(self) -> tuple[Step, ...]:
        here, region, G = P(*self.definition.symbols), self._proof.region, self._normaliser
        balance = Equation(*self._proof.balance, region)
        guessed = Step(
            "The traffic equations give each station a load, and suggest a product.",
            (
                *(Equation(q.symbol, q.body) for q in self._loads),
                Equation(here, self._weight / G.symbol, region),
            ),
            self.narrowed,
            lambda _: self._reading.checks([balance], self.narrowed),
            "it meets the balance equation of every state",
            UNIQUENESS,
            self._reading,
        )
        normalised = Step(
            f"{G.symbol} makes the probabilities add up to 1{', if it is finite' * bool(self.definition.unbounded)}.",
            (Equation(G.symbol, G.body), *(Equation(x.holds) for x in self._stability())),
            self.narrowed,
            lambda printed: self._is_total(printed[0].right, sp.S.One),
            "it is the sum of the weights",
            _reading=self._reading,
        )
        return self.rules_step, guessed, normalised

    def _is_total(self, printed: sp.Expr, of: sp.Expr) -> Iterator[Identity]:
        yield Identity(
            self._reading.read(printed) + 1,
            self._expanded(self._total(of, closed=False)) + 1,
        )

    def distribution(self) -> Quantity:
        parts = parts_of(self._law, [self._normaliser, *self._loads])
        return Quantity(
            P(*self.definition.symbols), self._law, parts, self._steps, support=self.states
        )

    def objection_to(self, of: sp.Expr) -> Objection:
        is_open = self.definition.unbounded and any(
            x.limits[0][2] is sp.oo for x in self._total(of).atoms(sp.Sum)
        )
        return InputError("its series has no closed form") if is_open else None

    def mean(self, symbol: sp.Symbol, meaning: str, of: sp.Expr) -> Quantity:
        body = self._over_normaliser(self._shortened(substitute(of, self.values)))
        step = Step(
            f"The {meaning} is a sum over the states.",
            (Equation(symbol, mean_of(of)), Equation(symbol, body)),
            self.narrowed,
            lambda printed: self._is_total(body * self._normaliser.symbol, of),
            "it equals the defining sum",
            _reading=self._reading.extended(lambda: {symbol: self._reading.read(body)}),
        )
        return Quantity(
            symbol,
            body,
            parts_of(body, [self._normaliser, *self._one_fewer, *self._loads]),
            (*self._steps, step),
        )


def _by_station(term: sp.Expr, stations: tuple[sp.Symbol, ...]) -> dict[sp.Symbol | None, sp.Expr]:
    """Its factors in each station, and under None its constant. Empty if a factor holds two stations."""
    found = dict.fromkeys([None, *stations], sp.S.One)
    for factor in sp.Mul.make_args(term):
        parts = [factor]
        if isinstance(factor, sp.Piecewise) and [x for x, _ in factor.args][1:] == [0]:
            parts = [factor.args[0][0], *map(indicator, sp.And.make_args(factor.args[0][1]))]
        for part in parts:
            own, *others = [x for x in stations if part.has(x)] or [None]
            if others:
                return {}
            found[own] *= part
    return found
