"""Judges a distribution by putting it into the balance equations, for a chain of any size."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import product

import sympy as sp

from derive.algebra.cases import settled
from derive.algebra.expressions import cases, substitute, sum_over
from derive.algebra.obligations import Ledger, ledger_of
from derive.algebra.polynomials import coefficients
from derive.algebra.signs import NEGATIVE, NONNEGATIVE, NONPOSITIVE
from derive.base.errors import DeriveError
from derive.base.timeout import now
from derive.domains.domain import Domain
from derive.domains.parameters import Condition, Parameter
from derive.equality.comparison import Comparison, Effort, compare
from derive.equality.search import UNDEFINED_VALUE
from derive.formulas.averages import closed_sum
from derive.methods.cells import Cells, cells_of
from derive.methods.finite_chain.exploration import reached
from derive.methods.states import P
from derive.notation.plain import plain
from derive.notation.reader import read_expression
from derive.process.definition import Definition, Transition
from numeric.errors import NumericError

UNIQUENESS = (
    "a summable solution of the balance equations is the stationary law, "
    "as the chain has one closed class and cannot explode"
)
TOTAL = "sum(P) = 1"
_STATES_SEARCHED = 3_000


class Substitution:
    """Shows that weights balance the flows in every state, are not negative, and add up to 1.

    That makes them the stationary law if there is only one. It raises InputError for a chain whose guards
    are not linear. See Kelly, Reversibility and Stochastic Networks, chapter 1.
    """

    def __init__(self, definition: Definition, domain: Domain) -> None:
        self.definition, self._given = definition, domain
        self.cells: Cells = cells_of(definition, domain.facts)
        self.region = self.cells.region
        self.parameters = domain.extended(conditions=self.cells.conditions)
        self.states = self.parameters.extended(
            map(Parameter, definition.symbols), map(Condition, sp.And.make_args(self.region))
        )

    def _inflow(self, move: Transition) -> sp.Expr:
        """A variable that the move shifts is shifted back. Any other may have had any value."""
        symbols = self.definition.symbols
        steps = [sp.expand(new - old) for old, new in zip(symbols, move.to, strict=True)]
        others = {
            v: sp.Dummy(v.symbol.name, integer=True)
            for v, step in zip(self.definition.variables, steps, strict=True)
            if step.has(*symbols)
        }
        source = {x: x - step for x, step in zip(symbols, steps, strict=True)} | {
            v.symbol: dummy for v, dummy in others.items()
        }
        fixed = (
            x.args
            for x in sp.And.make_args(move.when)
            if isinstance(x, sp.Eq) and not x.rhs.has(*symbols)
        )
        source |= (pinned := {x: value for x, value in fixed if any(v.symbol == x for v in others)})
        arrives = (
            sp.Eq(v.symbol, substitute(move.to[symbols.index(v.symbol)], source)) for v in others
        )
        exists = (
            substitute(v.symbol, source) >= v.low
            for v in self.definition.variables
            if v not in others or v.symbol in pinned
        )
        flow = cases(
            [
                (
                    substitute(move.rate * P(*symbols), source),
                    sp.And(substitute(move.when & self.region, source), *arrives, *exists),
                ),
                (sp.S.Zero, sp.true),
            ]
        )
        for variable, dummy in others.items():
            if variable.symbol not in pinned:
                flow = self._summed(flow, dummy, variable.low, variable.high)
        return flow

    def _summed(self, term: sp.Expr, index: sp.Symbol, low: sp.Expr, high: sp.Expr) -> sp.Expr:
        if index.name in map(str, self.cells.fixed):
            return sp.Add(*(substitute(term, {index: value}) for value in range(low, high + 1)))
        return sum_over(term, index, low, high)

    @cached_property
    def balance(self) -> tuple[sp.Expr, sp.Expr]:
        """The flows out of a state and into it."""
        moves = [x for x in self.definition.transitions if x.to != self.definition.symbols]
        out = sp.Add(*(move.effective_rate for move in moves)) * P(*self.definition.symbols)
        sides = (out, sp.Add(*map(self._inflow, moves)))
        return settled(sides[0], self.states.facts), settled(sides[1], self.states.facts)

    def total(self, term: sp.Expr) -> sp.Expr:
        """Over the region. A bound such as a + b <= N goes into the limits of the sums."""
        bounds = [
            x for x in sp.And.make_args(self.region) if x.is_Relational and x.rel_op in ("<=", ">=")
        ]
        term = cases(
            [
                (term, sp.And(*(x for x in sp.And.make_args(self.region) if x not in bounds))),
                (sp.S.Zero, sp.true),
            ]
        )
        slack = [sp.expand(x.gts - x.lts) for x in bounds]
        for variable in reversed(self.definition.variables):
            x, high = variable.symbol, variable.high
            own = [
                form for form in slack if form.has(x) and form not in (x - variable.low, high - x)
            ]
            slack = [form for form in slack if not form.has(x)]
            if (
                len(own) == 1
                and own[0].coeff(x) == -1
                and x not in self.cells.fixed
                and (high is sp.oo or self.states.facts.signs(high - own[0] - x) <= NONNEGATIVE)
            ):
                high, own = own[0] + x, []
                slack += [high - variable.low] * high.has(*self.definition.symbols)
            term = self._summed(
                cases([(term, sp.And(*(form >= 0 for form in own))), (sp.S.Zero, sp.true)]),
                x,
                variable.low,
                high,
            )
        return term

    @cached_property
    def is_unique(self) -> bool:
        """One closed class; and no explosion, since whatever raises an unbounded variable does so at most linearly."""
        symbols, size = self.definition.symbols, sp.Dummy()
        for cell in self.cells.cells:
            for move, x in product(cell.moves, self.definition.unbounded):
                step = move.to[symbols.index(x)] - cell.state[symbols.index(x)]
                growth = coefficients(
                    substitute(move.rate, dict.fromkeys(self.definition.unbounded, size)), size
                )
                is_tame = not step.has(*symbols) and (
                    cell.facts.signs(move.rate - 1) == NEGATIVE
                    or (growth is not None and len(growth) <= 2)
                )
                if not (is_tame or cell.facts.signs(step) <= NONPOSITIVE):
                    return False
        return self.cells.drains

    def balances(self, weight: sp.Expr, seconds: float, effort: Effort = "proof") -> Comparison:
        out, into = (
            substitute(side, {P: sp.Lambda(self.definition.symbols, weight)})
            for side in self.balance
        )
        return compare(out, into, self.states, seconds, effort=effort)

    def judge(self, claim: sp.Expr, ledger: Ledger, seconds: float) -> Comparison | None:
        """A proof; or a refutation at a state; or None."""
        deadline, found = now() + seconds, self.balances(claim, seconds / 2, "points")
        if found.counterexample is not None:
            return self._failure(found)
        if found.outcome != "proved" or not self.is_unique:
            return None
        if (
            compare(
                claim,
                sp.S.Zero,
                self.states,
                (deadline - now()) / 2,
                ledger,
                effort="proof",
                relation="<=",
            ).outcome
            != "proved"
        ):
            return None
        total, owed = (
            self.total(claim),
            ledger_of(self.total(_without_constants(claim, self.definition))),
        )
        if (closed := closed_sum(total, self.parameters)) is not None:
            total, owed = closed, Ledger()
        found = compare(
            total,
            sp.S.One,
            self.parameters,
            deadline - now(),
            owed,
            effort="proof",
        )
        if found.outcome == "proved":
            needs = [
                str(x)
                for x in dict.fromkeys(self.cells.conditions)
                if not self._given.implies(x.holds)
            ]
            proviso = f", where {' and '.join(needs)}, as its rates need" * bool(needs)
            return Comparison(
                "proved",
                f"it meets every balance equation, is not negative, and sums to 1{proviso}",
            )
        if found.counterexample is None or found.counterexample.claimed == UNDEFINED_VALUE:
            return None
        return replace(
            found,
            reason="it meets every balance equation, but does not sum to 1",
            is_about_balance=True,
            equation=TOTAL,
        )

    def _failure(self, found: Comparison) -> Comparison | None:
        """It counts only if the chain does reach every state of that equation."""
        assert found.counterexample is not None
        names = {p.name: p.unknown for p in self.states.parameters}
        at = {
            names[name]: read_expression(text, {}) for name, text in found.counterexample.at.items()
        }
        state = {x: at[x] for x in self.definition.symbols}
        whole = {x: value for x, value in at.items() if x.is_integer}
        sides = sp.Tuple(*(substitute(side, whole) for side in self.balance))
        with suppress(DeriveError, NumericError):
            known = set(
                reached(
                    self.definition.at({x: y for x, y in at.items() if x not in state}),
                    _STATES_SEARCHED,
                )
            )
            if not sides.has(sp.Sum) and all(tuple(x.args) in known for x in sides.atoms(P)):
                equation = " = ".join(plain(self.definition.labelled(side)) for side in sides)
                reason = f"the balance equation of the state {self.definition.named(tuple(state.values()))} fails"
                return replace(found, reason=reason, equation=equation, is_about_balance=True)
        return None


def _without_constants(claim: sp.Expr, definition: Definition) -> sp.Expr:
    """What must be summable. The factors that the state does not touch have been seen to have values."""
    return claim.as_independent(*definition.symbols, as_Add=False)[1]
