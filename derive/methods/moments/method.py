"""Moment identities for a user's chain: when they determine a mean, and the steps that show it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial

import sympy as sp

from derive.algebra.expressions import cases, indicator, substitute
from derive.algebra.polynomials import Stuck, factors, normal
from derive.algebra.signs import NONNEGATIVE, NONZERO
from derive.algebra.tidy import factored
from derive.base.budget import BudgetSpent, budgeted
from derive.base.errors import Infinite, InputError, Undecided
from derive.base.limits import METHOD_BUDGET
from derive.domains.domain import Domain
from derive.domains.parameters import (
    UNSTABLE,
    Condition,
    Parameter,
    taken_on_trust,
)
from derive.formulas.checks import Identity, is_zero
from derive.formulas.derivation import Printed, Step
from derive.formulas.quantity import Quantity, meanings_of, parts_of
from derive.formulas.reading import Reading
from derive.gate.assumptions import require_no_runaway
from derive.methods.cells import Cells, cells_of
from derive.methods.general import MEAN, GeneralMethod, as_means, mean_of
from derive.methods.method import Objection, objection_from
from derive.methods.moments.finiteness import finite_moments, is_infinite_otherwise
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
from derive.methods.moments.stability import (
    Stability,
    necessary_conditions,
    rises_are_bounded,
    stability_of,
)
from derive.methods.textbook import by_moments
from derive.methods.truncation.numbers import require_return
from derive.notation.display import Equation
from derive.notation.plain import plain

_MOST_PHASES, _MOST_WATCHED = 12, 3
_ANY = sp.Dummy()
_FINITE = "the mean drift of a polynomial is 0 in a stationary chain, provided that its moments of that degree are finite"
_INFINITE = "it is infinite, as the chain has no finite moment of degree {}"
_ASSUMED = "the chain is stable, with finite moments, where {}"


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
    def _stability(self) -> Stability:
        """A certificate; or else what the author assumes, if no point is found at which that fails."""
        if (certified := stability_of(self._cells, self._sized.facts)) is not None:
            return certified
        domain = self._sized.extended(conditions=self._cells.conditions)
        necessary = necessary_conditions(self._cells)
        domain.extended(conditions=necessary).validated()
        if not (assumed := [plain(x.holds) for x in self.domain.conditions if x.is_assumed]):
            raise InputError(
                'its stability could not be derived; state the condition, as in assume = ["lam < mu"]'
            )
        require_no_runaway(self.definition, domain, necessary)
        if not self.definition.parameters:
            require_return(self.definition)
        guards = [replace(x, goes_without_saying=True) for x in necessary]
        hypothesis = taken_on_trust(_ASSUMED.format(" and ".join(assumed)))
        return Stability([*guards, hypothesis], "", rises_are_bounded(self._cells))

    @cached_property
    def narrowed(self) -> Domain:
        if not self._cells.drains:
            raise InputError("its states were not shown to form one closed class")
        return self._sized.extended(
            conditions=[*self._cells.conditions, *self._stability.conditions]
        )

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
    def _proofs(self) -> dict[sp.Expr, tuple[Cells, Certificate] | InputError]:
        return {}

    def _attempt(self, of: sp.Expr) -> tuple[Cells, Certificate] | InputError:
        try:
            found = budgeted(METHOD_BUDGET, partial(self._search, substitute(of, self.values)))
        except BudgetSpent as spent:
            return InputError(str(spent))
        except Stuck:
            return InputError("the identities are too many, or are not polynomial")
        return found or InputError("the identities do not determine this mean")

    def _proof(self, of: sp.Expr) -> tuple[Cells, Certificate]:
        if of not in self._proofs:
            self._proofs[of] = self._attempt(of)
        if isinstance(found := self._proofs[of], InputError):
            raise found
        return found

    def _finiteness(self, of: sp.Expr) -> list[Condition]:
        """The identities hold only if the moments of their degree are finite."""
        cells, proof = self._proof(of)
        unbounded = self.definition.unbounded
        degree = max((sp.total_degree(x.monomial, *unbounded) for x in proof.tests), default=0)
        if self._stability.has_all_moments or not degree:
            return []
        doubt = f"the moments of degree {degree} were not shown to be finite"
        try:
            inequalities = finite_moments(self._cells, int(degree), self.narrowed.facts)
        except Stuck:
            raise InputError(doubt) from None
        if is_infinite_otherwise(cells, substitute(of, self.values), degree):
            return [Condition(x, _INFINITE.format(degree), failure=Infinite) for x in inequalities]
        if sp.false in inequalities:
            raise InputError(doubt)
        return [Condition(x, doubt, failure=Undecided) for x in inequalities]

    def objection_to(self, of: sp.Expr) -> Objection:
        return objection_from(lambda: self._finiteness(of))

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
        conditions, theorem = self._stability.conditions, self._stability.theorem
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
        needs += self._finiteness(of)
        if infinite := [x.problem for x in needs if x.holds == sp.false]:
            return Quantity(symbol, sp.nan, definition=sp.oo, no_value=infinite[0])
        is_positive = self.narrowed.facts.signs(of) <= NONNEGATIVE
        if is_positive and not self._stability.theorem:
            # Whatever is assumed, a steady state with finite moments gives no negative mean.
            problem = f"{UNSTABLE}, or this mean is infinite"
            needs.append(Condition(proof.value >= 0, problem, goes_without_saying=True))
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
