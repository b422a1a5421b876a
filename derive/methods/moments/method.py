"""Moment identities for a user's chain: when they determine a mean, and the steps that show it."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property, partial
from itertools import islice, permutations

import sympy as sp

from derive.algebra.expressions import cases, indicator, substitute
from derive.algebra.polynomials import Stuck, factors, normal
from derive.algebra.signs import NEGATIVE, NONNEGATIVE, NONZERO, POSITIVE
from derive.algebra.tidy import factored
from derive.base.errors import DomainError, InputError
from derive.base.timeout import within
from derive.domains.domain import Domain
from derive.domains.parameters import Condition, Parameter
from derive.formulas.checks import Identity, is_zero
from derive.formulas.derivation import Printed, Step
from derive.formulas.quantity import Quantity, meanings_of, parts_of
from derive.formulas.reading import Reading
from derive.methods.cells import Cells, cells_of
from derive.methods.clocks.drift import clocked_speeds
from derive.methods.clocks.folded import batch_shifts
from derive.methods.general import MEAN, GeneralMethod, as_means, mean_of
from derive.methods.levels.ladder import UNSTABLE, Tail, jumps_from, mean_speeds, stability
from derive.methods.method import Objection, objection_from
from derive.methods.moments.identities import (
    REMAINING,
    Certificate,
    Moments,
    Test,
    certificate,
    clock_at,
    moment,
    on_cells,
    over_batches,
    tests,
)
from derive.methods.textbook import by_moments
from derive.notation.display import Equation
from derive.notation.plain import plain

_SECONDS, _MOST_PHASES, _MOST_WATCHED = 5, 12, 3
_ANY = sp.Dummy()
_FINITE = "the mean drift of a polynomial is 0 in a stationary chain, provided that its moments of that degree are finite"


class MomentIdentities(GeneralMethod):
    """Solves mean(Q f) = 0, over polynomials f on the regions of the guards, for one mean.

    It fails where these linear equations leave the mean open.

    >>> import derive
    >>> batch = {"rate": "lam", "to": {"i": "i + 1", "j": "j + 1"}}
    >>> ends = [{"rate": f"{x}*mu", "to": {x: f"{x} - 1"}} for x in "ij"]
    >>> chain = derive.MarkovChain({"i": "0..inf", "j": "0..inf"}, [batch, *ends], ["lam", "mu"])
    >>> chain["mean(i*j) - mean(i)*mean(j)"].expr
    lam/(2*mu)
    """

    name = "moment identities"
    with_laws = (False, True)

    @cached_property
    def _running(self) -> tuple[sp.Basic, ...]:
        return tuple(map(self.definition.running, self.definition.clocks))

    def _cut(self, functions: Sequence[sp.Expr], watched: Sequence[sp.Basic]) -> Cells:
        found = Cells(self.definition, self._sized.facts, functions, list(map(indicator, watched)))
        for cell in found.cells:
            if any(self.definition.batch_in(form) for form, _ in cell.signs):
                raise InputError("what follows a batch depends on its size")
            rings = (x.rate for x in cell.moves if self.definition.transitions[x.number - 1].clock)
            clock = clock_at(found, cell.state, cell)
            if normal(sp.Add(*rings) - (clock.handle if clock else 0)) != 0:
                raise InputError(
                    "it was not shown that one clock runs, with chances that add up to 1"
                )
        return found

    @cached_property
    def _sized(self) -> Domain:
        """A threshold of 0 often makes another chain, so it is left to be given as a value."""
        sizes = [Condition(x >= 1) for x in self.definition.shaping if x.is_integer]
        return self.domain.extended(conditions=sizes)

    @cached_property
    def _cells(self) -> Cells:
        if not self.definition.unbounded:
            raise InputError("the chain is finite")
        self.require_sound_clocks()
        found = (
            self._cut((), self._running)
            if self.definition.laws
            else cells_of(self.definition, self._sized.facts)
        )
        if len({cell.phase for cell in found.cells}) > _MOST_PHASES:
            raise InputError(f"it has more than {_MOST_PHASES} phases")
        return found

    @cached_property
    def _stability(self) -> tuple[list[Condition], str]:
        """The conditions, and the theorem that gives them."""
        for derive, theorem in (
            (self._by_drift, "Neuts's condition on the mean drift at high levels"),
            (
                self._by_idleness,
                "Foster's criterion, with a linear function whose drift is constant outside a finite set",
            ),
            (
                self._by_falls,
                "Foster's criterion, as each variable falls in proportion to its size and rises at a bounded rate",
            ),
        ):
            with suppress(Stuck):
                if (found := derive()) is not None:
                    return found, theorem
        if not any(x.is_assumed and len(x.holds.free_symbols) > 1 for x in self.domain.conditions):
            raise InputError(
                'its stability could not be derived; state the condition, as in assume = ["lam < mu"]'
            )
        return [], ""

    def _by_drift(self) -> list[Condition] | None:
        cells = self._cells
        if len(cells.counters) != 1:
            return None
        phases = [tuple(map(int, cell.phase)) for cell in cells.cells if not cells.is_finite(cell)]
        try:
            tail = {phase: jumps_from(self.definition, phase)[0] for phase in phases}
            if self.definition.laws:
                return self._by_clocked_drift(tail)
            is_plain = all(
                (x.slope == 0 and x.phase in tail) or (x.reset is not None and x.slope == 0)
                for jumps in tail.values()
                for x in jumps
            )
            return [stability(*x) for x in mean_speeds(tail)] if is_plain else None
        except DomainError:
            raise
        except InputError:
            return None

    def _by_clocked_drift(self, tail: Tail) -> list[Condition] | None:
        """A rate may grow with the level where no clock runs, if it leads downwards."""
        cells, definition = self._cells, self.definition
        clocks = {
            x.phase: clock_at(cells, x.state, x) for x in cells.cells if not cells.is_finite(x)
        }
        batch_shifts(definition)
        for phase, jump in ((x, y) for x, jumps in tail.items() for y in jumps):
            if (jump.reset is None and jump.phase not in tail) or (
                jump.slope != 0 and (clocks[phase] or jump.step >= 0)
            ):
                return None
        found = clocked_speeds(tail, clocks.get, definition.batches)
        return [stability(rise, fall) for rise, fall in found if fall is not sp.oo]

    def _by_idleness(self) -> list[Condition] | None:
        """If the work falls at one rate whenever the system is not idle, that rate is the chance of being idle."""
        cells, symbols = self._cells, self.definition.symbols
        moves = [(cell, move) for cell in cells.cells for move in cell.moves]
        if any(
            sp.Tuple(x.rate, *(a - b for a, b in zip(x.to, cell.state, strict=True))).has(*symbols)
            for cell, x in moves
        ):
            return None
        found = [*tests(cells, self._running, 0), *tests(cells, self._running, 1)]
        for idle in (cell for cell in cells.cells if not sp.Tuple(*cell.state).has(*symbols)):
            if (proof := certificate(cells, found, {(idle, sp.S.One): sp.S.One})) is not None:
                work = sp.Add(
                    *(
                        x.function * share
                        for x, share in zip(proof.tests, proof.shares, strict=True)
                    )
                )
                needed = (
                    sp.diff(cells.at(work, cell.state, cell), x)
                    for cell in cells.cells
                    for x in (
                        *(v for v in self.definition.unbounded if sp.Tuple(*cell.state).has(v)),
                        *[REMAINING] * bool(clock_at(cells, cell.state, cell)),
                    )
                )
                facts = self._sized.extended(conditions=cells.conditions).facts
                if all(facts.signs(slope) == POSITIVE for slope in needed):
                    load = sp.Add(*map(factored, sp.Add.make_args(sp.expand(1 - proof.value))))
                    return [
                        Condition(
                            sp.Lt(load, 1, evaluate=False), UNSTABLE, "the stability condition"
                        )
                    ]
        return None

    def _by_falls(self) -> list[Condition] | None:
        """The sum of the variables times some weights has a drift that falls without bound."""
        cells, symbols = self._cells, self.definition.symbols
        places = [symbols.index(x) for x in self.definition.unbounded]
        for order in islice(permutations(places), 24):
            weights = {place: 2**rank for rank, place in enumerate(order)}
            drifts = (
                (
                    cell,
                    sp.expand(
                        sp.Add(
                            *(
                                x.rate * w * (x.to[i] - cell.state[i])
                                for x in cell.moves
                                for i, w in weights.items()
                            )
                        )
                    ),
                )
                for cell in cells.cells
            )
            if all(
                cell.facts.signs(sp.diff(drift, x)) == NEGATIVE
                and not sp.diff(drift, x).has(*symbols)
                for cell, drift in drifts
                for x in sp.Tuple(*cell.state).free_symbols & set(self.definition.unbounded)
            ):
                return []
        return None

    @cached_property
    def narrowed(self) -> Domain:
        if not self._cells.drains:
            raise InputError("its states were not shown to form one closed class")
        return self._sized.extended(conditions=[*self._cells.conditions, *self._stability[0]])

    def _search(self, of: sp.Expr) -> tuple[Cells, Certificate] | None:
        guards = sp.Tuple(*(move.when for move in self.definition.transitions)).atoms(
            sp.core.relational.Relational
        )
        counted = sorted((x for x in guards if not x.has(*self._cells.fixed)), key=str)
        for more in dict.fromkeys([(), tuple(counted[:_MOST_WATCHED])]):
            cells = self._cut([of], watched := (*self._running, *more))
            target, found = on_cells(cells, of), list[Test]()
            highest = max(
                (sp.total_degree(monomial) if monomial != 1 else 0 for _, monomial in target),
                default=0,
            )
            for degree in range(highest + 3):
                found += tests(cells, watched, degree)
                if degree >= highest and (proof := certificate(cells, found, target)) is not None:
                    return cells, proof
        return None

    @cached_property
    def _proofs(self) -> dict[sp.Expr, tuple[Cells, Certificate] | None]:
        return {}

    def _proof(self, of: sp.Expr) -> tuple[Cells, Certificate]:
        if of not in self._proofs:
            self._proofs[of] = None
            with suppress(Stuck, TimeoutError):
                self._proofs[of] = within(
                    _SECONDS, partial(self._search, substitute(of, self.values))
                )
        if (found := self._proofs[of]) is None:
            raise InputError("the identities do not determine this mean")
        return found

    def objection_to(self, of: sp.Expr) -> Objection:
        return objection_from(lambda: self._proof(of))

    def _written(self, cells: Cells, moments: Moments) -> sp.Expr:
        """As means over the cells. Where all of a phase have a term alike, that is one mean."""
        terms: list[sp.Expr] = []
        for phase, monomial in dict.fromkeys((cell.phase, monomial) for cell, monomial in moments):
            own = {
                cell: factored(moments.get((cell, monomial), sp.S.Zero))
                for cell in cells.cells
                if cell.phase == phase
            }
            regions = (
                {cells.inside(cell): x for cell, x in own.items()}
                if len(set(own.values())) > 1
                else {sp.true: next(iter(own.values()))}
            )
            terms += (
                x
                * mean_of(cases([(monomial, cells.in_phase(phase) & where), (sp.S.Zero, sp.true)]))
                for where, x in regions.items()
            )
        return sp.Add(*terms)

    def _drift(self, function: sp.Expr) -> sp.Expr:
        definition, total = self.definition, -sp.diff(function, REMAINING)
        order = max(
            (int(x.exp) for x in function.atoms(sp.Pow) if x.base == REMAINING),
            default=int(function.has(REMAINING)),
        )
        for move in definition.transitions:
            there = dict(zip(definition.symbols, move.to, strict=True))
            time = sp.S.One
            for clock, runs in zip(definition.clocks, self._running, strict=True):
                goes_on = [(REMAINING**order, runs)] * (move.clock is None)
                own = cases([*goes_on, (moment(clock, order), sp.true)])
                time = cases([(own, substitute(runs, there)), (time, sp.true)])
            then = substitute(function, there | {REMAINING: 1}) * time
            now = substitute(function, {REMAINING: 0}) if move.clock else function
            total += cases([(move.rate * (then - now), move.when), (sp.S.Zero, sp.true)])
        return total

    def _inside(self, printed: sp.Expr) -> sp.Expr:
        """The function whose mean that is."""
        return substitute(
            as_means(self.definition.unlabelled(printed)),
            {MEAN: sp.Lambda(_ANY, _ANY)} | self.values,
        )

    def _on_cells(self, cells: Cells, gap: sp.Expr) -> Iterator[Identity]:
        """That a function is 0 in each cell, and so in every state that the chain reaches."""
        forms = (form for cell in cells.cells for form in cells.forms(gap, cell))
        gaps = (substitute(over_batches(x, self.definition), self.values) for x in forms)
        state = tuple(map(Parameter, self.definition.symbols))
        return (
            is_zero(x)
            if self.definition.laws
            else Identity(normal(x) + 1, sp.S.One, variables=state)
            for x in gaps
        )

    @cached_property
    def _stability_step(self) -> Step:
        conditions, theorem = self._stability
        assumed = [x for x in self.domain.conditions if x.is_assumed]
        sentence = (
            "The chain is stable under this condition."
            if conditions
            else "The chain is stable for all rates."
        )
        return Step(
            sentence if theorem else "The chain is assumed to be stable under these conditions.",
            tuple(Equation(x.holds) for x in (conditions if theorem else assumed)),
            self.narrowed,
            cites=theorem,
            _reading=Reading(),
        )

    def mean(self, symbol: sp.Symbol, meaning: str, of: sp.Expr) -> Quantity:
        cells, proof = self._proof(of)
        body = by_moments(proof.value, self.definition.laws, self.loads)
        named = meanings_of(*self.named_loads)
        divisors = {
            x
            for share in proof.shares
            for x, times in factors(share)[1]
            if times < 0 and x.is_integer
        }
        needs = [
            Condition(sp.Ne(x, 0))
            for x in sorted(divisors, key=str)
            if not self.narrowed.facts.signs(x) <= NONZERO
        ]
        if (
            not self._stability[1]
            and self.narrowed.facts.signs(of) <= NONNEGATIVE
            and not self.narrowed.facts.signs(proof.value) <= NONNEGATIVE
        ):
            needs.append(
                Condition(
                    proof.value >= 0, f"{UNSTABLE}, whatever is assumed", goes_without_saying=True
                )
            )
        domain = self.narrowed.extended(conditions=needs)

        def are_drifts(printed: Printed) -> Iterator[Identity]:
            for test, equation in zip(proof.tests, printed, strict=True):
                yield from self._on_cells(
                    cells, self._inside(equation.left - equation.right) - self._drift(test.function)
                )

        monomials = ", ".join(dict.fromkeys(plain(test.monomial) for test in proof.tests))
        where = ", each times the indicator of a region" * any(
            test.where != sp.true for test in proof.tests
        )
        remaining = " R is the remaining time of the clock that runs." * any(
            x.monomial.has(REMAINING) for x in proof.tests
        )
        identities = Step(
            f"The mean drift is 0 for the functions {monomials}{where}.{remaining}",
            self.shown(
                Equation(self._written(cells, test.drift), sp.S.Zero) for test in proof.tests
            ),
            domain,
            are_drifts,
            "each left side is the mean of that function's drift",
            _FINITE,
        )

        def follows(printed: Printed) -> Iterator[Identity]:
            drifts = sp.Add(
                *(
                    share * x.left
                    for share, x in zip(proof.shares, identities.equations, strict=True)
                )
            )
            yield from self._on_cells(
                cells, self._inside(printed[0].right - drifts - substitute(printed[1].right, named))
            )

        solved = Step(
            f"These linear equations determine the {meaning}.",
            self.shown([Equation(symbol, mean_of(of)), Equation(symbol, body)]),
            domain,
            follows,
            "it is a combination of them",
            _reading=self.reading(lambda: named | {symbol: proof.value}, lambda other: proof.value),
        )
        steps = (self.rules_step, self._stability_step, *[identities] * bool(proof.tests), solved)
        conditions = tuple(x for x in domain.conditions if x not in self.domain.conditions)
        parts = parts_of(body, self.named_loads)
        return self.with_finite_moments(Quantity(symbol, body, parts, steps, conditions=conditions))
