"""A ladder's balance equations and those of its generating functions, as printed and as checked."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import dropwhile, zip_longest
from typing import Any

import sympy as sp

from derive.algebra.expressions import substitute
from derive.algebra.polynomials import coefficients, normal
from derive.algebra.tidy import factored
from derive.domains.parameters import sequence
from derive.formulas.checks import Identity
from derive.formulas.derivation import Printed
from derive.methods.finite_chain.exploration import State
from derive.methods.levels.ladder import Ladder, Phase
from derive.methods.states import P
from derive.notation.display import Equation

# It prints as z, and is no name of the user's.
z = sp.Symbol("__z", positive=True)


class Equations:
    def __init__(self, ladder: Ladder, new_name: Callable[[str], str]) -> None:
        self.ladder = ladder
        self.phases = sorted({*ladder.tail, *map(ladder.phase, ladder.boundary)})
        others = [v for v in ladder.definition.variables if v.symbol != ladder.level]
        labels = {
            x: "".join(v.label(i).replace("-", "m") for v, i in zip(others, x, strict=True))
            for x in self.phases
        }
        if len(set(labels.values())) < len(labels):
            labels = {phase: str(number) for number, phase in enumerate(self.phases, start=1)}
        names = {x: new_name(f"G_{label}".rstrip("_")) for x, label in labels.items()}
        self.G = {phase: sequence(name) for phase, name in names.items()}
        self.slope = {phase: sequence(f"{name}_d1") for phase, name in names.items()}

    def far_row(self, source: Phase, target: Phase, *, of_slope: bool = False) -> sp.Expr:
        """The generator at high levels, applied to z^n in the target phase, over z^n."""
        rates = [(x, x.slope if of_slope else x.rate) for x in self.ladder.tail[source]]
        into = (rate * z**x.step for x, rate in rates if x.phase == target and x.reset is None)
        return sp.Add(*into, *(-rate for _, rate in rates if source == target))

    def resets(self, source: Phase, target: Phase) -> sp.Expr:
        return sp.Add(
            *(
                x.rate * z**x.reset
                for x in self.ladder.tail[source]
                if x.phase == target and x.reset is not None
            )
        )

    def own_row(self, state: State, target: Phase, lowest: int = 0) -> sp.Expr:
        """The generator at one state, applied to z^(n - lowest) in the target phase from that level on."""
        ladder, row = self.ladder, self.ladder.row(state)
        flows = [*row.items(), (state, -sp.Add(*row.values()))]
        return sp.Add(
            *(
                rate * z ** (ladder.height(to) - lowest)
                for to, rate in flows
                if ladder.phase(to) == target and ladder.height(to) >= lowest
            )
        )

    def correction(self, state: State, target: Phase) -> sp.Expr:
        """By how much a boundary state differs from the repeating ones."""
        source, height = self.ladder.phase(state), self.ladder.height(state)
        if source not in self.ladder.tail:
            return self.own_row(state, target)
        regular = self.far_row(source, target) + height * self.far_row(
            source, target, of_slope=True
        )
        return sp.expand(
            self.own_row(state, target) - z**height * regular - self.resets(source, target)
        )

    @cached_property
    def transformed(self) -> list[Equation]:
        found, tail = [], self.ladder.tail
        for target in tail:
            terms = {self.G[x](z): self.far_row(x, target) for x in tail}
            terms |= {self.slope[x](z): z * self.far_row(x, target, of_slope=True) for x in tail}
            terms |= {self.G[x](1): self.resets(x, target) for x in tail}
            terms |= {P(*state): self.correction(state, target) for state in self.ladder.boundary}
            lowest = min(
                (
                    x.as_coeff_exponent(z)[1]
                    for term in terms.values()
                    for x in sp.Add.make_args(sp.expand(term))
                ),
                default=0,
            )
            scale, own = z ** -min(lowest, 0), self.G[target](z)
            right = (
                factored(scale * term) * unknown
                for unknown, term in terms.items()
                if unknown != own
            )
            found.append(Equation(factored(-scale * terms[own]) * own, sp.Add(*right)))
        return found

    @cached_property
    def regular_from(self) -> int:
        """The first level whose balance equations hold no boundary state."""
        ladder = self.ladder
        rise = max([0, *(jump.step for jumps in ladder.tail.values() for jump in jumps)])
        return max(
            [
                ladder.start + rise,
                *(ladder.height(to) + 1 for x in ladder.boundary for to in ladder.row(x)),
            ]
        )

    def _states(self, below: int) -> list[State]:
        ladder = self.ladder
        return [
            *ladder.boundary,
            *(ladder.state(n, x) for n in range(ladder.start, below) for x in ladder.tail),
        ]

    def balance(self, state: State) -> Equation:
        """What is reset from all high levels is written through a generating function at 1."""
        ladder, inflow = self.ladder, sp.S.Zero
        for source in self._states(
            max(ladder.start, ladder.height(state)) + max(map(ladder.fall, ladder.tail)) + 1
        ):
            inflow += ladder.row(source).get(state, 0) * P(*source)
            if (phase := ladder.phase(source)) in ladder.tail:
                inflow -= self.reset_to(state, phase) * P(*source)
        inflow += sp.Add(*(self.reset_to(state, x) * self.G[x](1) for x in ladder.tail))
        return Equation(
            sp.Add(*ladder.row(state).values()) * P(*state),
            sp.collect(inflow, list(inflow.atoms(P)), factored),
        )

    def reset_to(self, state: State, source: Phase) -> sp.Expr:
        return sp.Add(
            *(
                x.rate
                for x in self.ladder.tail[source]
                if x.reset is not None and self.ladder.state(x.reset, x.phase) == state
            )
        )

    @cached_property
    def irregular(self) -> list[Equation]:
        return list(map(self.balance, self._states(self.regular_from)))

    @cached_property
    def repeating(self) -> list[Equation]:
        ladder, n, found = self.ladder, self.ladder.level, []
        for target, own in ladder.tail.items():
            into = (
                (x.rate + x.slope * (n - x.step)) * P(*ladder.state(n - x.step, source))
                for source, jumps in ladder.tail.items()
                for x in jumps
                if x.phase == target and x.reset is None
            )
            out = sp.Add(*(x.rate + x.slope * n for x in own)) * P(*ladder.state(n, target))
            found.append(Equation(out, sp.Add(*into), n >= self.regular_from))
        return found

    @cached_property
    def _top(self) -> int:
        return self.regular_from + 2 * max(map(self.ladder.fall, self.ladder.tail)) + 3

    @cached_property
    def _surplus(self) -> dict[State, sp.Expr]:
        """Outflow less inflow, straight from the transitions, for any weights on the first levels."""
        definition, found = self.ladder.definition, defaultdict[State, sp.Expr](int)
        for state in self._states(self._top):
            here = dict(zip(definition.symbols, state, strict=True))
            for move in definition.transitions:
                if (rate := substitute(move.effective_rate, here)) != 0:
                    found[state] += rate * P(*state)
                    found[tuple(int(substitute(x, here)) for x in move.to)] -= rate * P(*state)
        return found

    @cached_property
    def _series(self) -> dict[Any, sp.Lambda]:
        found, ladder = dict[Any, sp.Lambda](), self.ladder
        for phase in self.phases:
            series = sp.Add(
                *(
                    P(*x) * z ** ladder.height(x)
                    for x in self._states(self._top)
                    if ladder.phase(x) == phase
                )
            )
            found |= {
                self.G[phase]: sp.Lambda(z, series),
                self.slope[phase]: sp.Lambda(z, sp.diff(series, z)),
            }
        return found

    def _gap(self, equation: Equation) -> sp.Expr:
        return substitute(
            self.ladder.definition.unlabelled(equation.left - equation.right), self._series
        )

    def are_balance(self, printed: Printed) -> Iterator[Identity]:
        level = self.ladder.level
        for equation in printed:
            (own,) = self.ladder.definition.unlabelled(equation.left).atoms(P)
            for height in range(
                self.regular_from, self.regular_from + 2 * own.has(level) + (not own.has(level))
            ):
                state = tuple(map(int, substitute(own, {level: height}).args))
                yield _is_zero(
                    substitute(self._gap(equation), {level: height}) - self._surplus[state]
                )

    def are_transforms(self, printed: Printed) -> Iterator[Identity]:
        """But for a power of z, the coefficients of each are the balance equations of its phase."""
        ladder = self.ladder
        for phase, equation in zip(ladder.tail, printed, strict=True):
            truth = sp.Add(
                *(
                    x * z ** ladder.height(state)
                    for state, x in self._surplus.items()
                    if ladder.phase(state) == phase
                )
            )
            parts = [coefficients(x, z) or [] for x in (self._gap(equation), truth)]
            first, second = (list(dropwhile(lambda x: x == 0, own)) for own in parts)
            yield from (_is_zero(a - b) for a, b in zip_longest(first, second, fillvalue=0))


def _is_zero(gap: sp.Expr) -> Identity:
    """For any weights, so each is replaced by a number of its own."""
    weights = {x: 2 + place**2 for place, x in enumerate(sorted(gap.atoms(P), key=str))}
    return Identity(substitute(normal(gap), weights) + 1, sp.S.One)
