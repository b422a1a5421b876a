"""The base of the D-policy model, and the kinds of measure that it declares."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from math import gcd

import sympy as sp

from derive.algebra.expressions import BOUND, substitute
from derive.algebra.implicit import Coefficient
from derive.algebra.tidy import factored, simplest, without_leading_minus
from derive.base.errors import DomainError
from derive.domains.domain import Domain
from derive.domains.parameters import Condition, Parameter, n, shown, size
from derive.formulas.derivation import Step
from derive.formulas.model import Model
from derive.formulas.quantity import Lookup, Measure, Quantity
from derive.formulas.reading import Reading, meaning_of
from derive.laws.discrete import Atoms
from derive.methods.matrix_analytic import means
from derive.methods.matrix_analytic.inputs import (
    ARRIVALS,
    E_S,
    RATE,
    SERVICE,
    BatchMarkov,
    phases,
    threshold,
)
from derive.methods.matrix_analytic.one_phase import OnePhase, one_phase
from derive.methods.matrix_analytic.steps import Steps, general_steps
from derive.methods.matrix_analytic.values import Entry, Mean, Probability, queue_value
from derive.methods.matrix_analytic.words import e, matrix, pi
from derive.notation.display import Equation
from derive.notation.plain import plain
from derive.notation.printer import EntryOf

i, j = size("i"), size("j")
z, w = sp.Symbol("z", real=True), sp.Symbol("w", real=True)

_STABLE = Condition(
    RATE * E_S < 1, "the queue is unstable", "the stability condition", stated=means.lam * E_S < 1
)

Pick = Callable[[Steps], list[Step]]


class Solution:
    """Solves X(z) (z I - A(z)) = boundary terms, for the queue that departures leave behind.

    The matrix G, of the phase after the queue has fallen by one, gives the phase in which a cycle
    starts, and so the boundary. I - A(1) is singular, so a mean takes two derivatives at z = 1.

    It gives formulas only for one phase and a small threshold. The mean queue length fails where
    the phase is periodic over services. See Lee, Queue Lengths and Sojourn Time Analysis of
    Discrete-time BMAP/G/1 Queue under the Workload Control.

    >>> import derive
    >>> queue = derive.DPolicy(arrivals="[1 - p, p]", service="deterministic(1)", threshold=2)
    >>> queue["E_idle"].expr
    3/p
    """

    def __init__(self, domain: Domain) -> None:
        symbols = {
            name: value for name, value in domain.values.items() if isinstance(name, sp.Symbol)
        }
        self._laws = [
            law and law.at(symbols)
            for law in map(domain.values.get, (ARRIVALS.unknown, SERVICE.unknown))
        ]
        if isinstance(self._laws[0], BatchMarkov):
            self._laws[0].require_valid()
        if (load := domain.specialised(RATE * E_S)).is_Rational and load >= 1:
            raise DomainError(
                f"the queue is unstable: the stability condition rho < 1 fails, as rho = lam*E_S = {shown(load)}"
            )
        self.domain = domain.extended(conditions=[_STABLE])
        self.steps = general_steps()

    @cached_property
    def one_phase(self) -> OnePhase | None:
        return one_phase(self._laws[0], self._laws[1], self.domain.values.get(threshold))

    def require_mixing_at_departures(self) -> None:
        """The paper's route inverts I - A + e pi, so the phase must be irreducible over services."""
        arrivals, service = self._laws
        if isinstance(arrivals, BatchMarkov) and isinstance(service, Atoms):
            lengths = [length for length, chance in service.atoms if chance != 0]
            if (
                all(x.is_Integer for x in lengths)
                and (common := gcd(arrivals.period, *map(int, lengths))) > 1
            ):
                raise DomainError(
                    f"the route to this mean fails, as the phase's period and every service time are multiples of {common}; "
                    "W is not affected"
                )

    def split_by_threshold(self, of: Entry, closed: sp.Expr) -> sp.Expr:
        """A mean as that of the queue with no threshold, plus what the threshold adds."""
        plain = one_phase(self._laws[0], self._laws[1], sp.S.Zero)
        assert plain is not None
        base = without_leading_minus(plain.formula(of))
        return simplest([base + factored(closed - base), closed])

    def rate(self) -> Quantity:
        def steps() -> list[Step]:
            return [*self.steps.arrivals, self._read_off(means.lam, RATE, pi * means.D[1] * e)]

        law = self._laws[0]
        form = law.rate if isinstance(law, BatchMarkov) and law.size == 1 else pi * means.D[1] * e
        return Quantity(means.lam, RATE, definition=form, closing_steps=steps)

    def _read_off(self, symbol: sp.Expr, numbers: sp.Expr, definition: sp.Expr) -> Step:
        return Step(
            f"These give {plain(symbol)}.",
            (Equation(symbol, definition),),
            self.domain,
            checked_by="for a queue with two phases, the number returned is what these equations give",
            _reading=self.steps.reading.extended(lambda: meaning_of(symbol, numbers)),
        )

    def quantity(
        self,
        symbol: sp.Expr,
        numbers: sp.Expr,
        closed: sp.Expr | None,
        pick: Pick,
        definition: sp.Expr,
    ) -> Quantity:
        needs = tuple(
            Condition(x <= phases, "there is no such phase")
            if x in (i, j)
            else Condition((x >= -1) & (x <= 1), f"{x} must lie in [-1, 1]")
            for x in symbol.args
            if x in (i, j, z, w)
        )

        def steps() -> list[Step]:
            general = [*pick(self.steps), self._read_off(symbol, numbers, definition)]
            if closed is None:
                return general
            reading = Reading(
                lambda: meaning_of(symbol, numbers),
                tuple(map(Parameter, symbol.args)),
                sp.And(*(need.holds for need in needs)),
            )
            last = Step(
                "With one phase every matrix is a number, and G, K, pi and kappa are 1.",
                (Equation(symbol, closed),),
                self.domain,
                checked_by="it equals what the matrices give",
                _reading=replace(reading, needs_values=True),
            )
            return [*general, last]

        if closed is None:
            return Quantity(
                symbol, numbers, conditions=needs, definition=definition, closing_steps=steps
            )
        return Quantity(symbol, closed, conditions=needs, closing_steps=steps)


class MatrixAnalyticModel(Model):
    method = "the matrix-analytic method"
    _is_shaped_by_its_law = True

    def _solve(self, domain: Domain) -> Solution:
        return Solution(domain)


def entry(
    symbol: sp.Expr,
    meaning: str,
    of: Entry,
    pick: Pick,
    *,
    definition: sp.Expr | None = None,
    main: bool = False,
) -> Measure:
    """One number of a matrix, or of a transform at a point."""

    def derive(solution: Solution, lookup: Lookup) -> Quantity:
        if symbol in (means.L, means.L_dep):
            solution.require_mixing_at_departures()
        closed, own = None, [x for x in symbol.args if x not in (i, j)]
        if solution.one_phase is not None and set(own) <= {z, w}:
            arguments = (BOUND if x in own else sp.S.One for x in symbol.args)
            closed = substitute(
                solution.one_phase.formula(of, *arguments), {BOUND: own[0]} if own else {}
            )
        if closed is not None and symbol in means.DEFINITIONS:
            closed = solution.split_by_threshold(of, closed)
        whole = sp.Function(symbol.name, commutative=False)(*own) if own else matrix(symbol.name)
        form = definition if definition is not None else EntryOf(whole, *symbol.args[len(own) :])
        return solution.quantity(
            symbol, queue_value(symbol.name, of, *symbol.args), closed, pick, form
        )

    return Measure(symbol, meaning, derive, main)


def mean(symbol: sp.Symbol, meaning: str, pick: Pick) -> Measure:
    return entry(
        symbol, meaning, Entry(Mean(symbol)), pick, definition=means.DEFINITIONS[symbol], main=True
    )


def transform(symbol: sp.Expr, meaning: str, of: Entry, vector: str, pick: Pick) -> Measure:
    return entry(
        symbol,
        meaning,
        of,
        pick,
        definition=sp.Function(vector, commutative=False)(*symbol.args) * e,
    )


def distribution(
    symbol: sp.Expr, meaning: str, which: str, of: Entry, vector: str, pick: Pick
) -> Measure:
    def derive(solution: Solution, lookup: Lookup) -> Quantity:
        closed = solution.one_phase and Coefficient(solution.one_phase.formula(of, BOUND), n)
        definition = Coefficient(sp.Function(vector, commutative=False)(BOUND) * e, n)
        return solution.quantity(
            symbol, queue_value(symbol.name, Probability(which), n), closed, pick, definition
        )

    return Measure(symbol, meaning, derive)


ARRIVAL_RATE = Measure(
    means.lam, "mean number of arrivals in a slot", lambda solution, _: solution.rate()
)
