"""The G/M/1 type: while a clock runs, the level does not rise."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import Any

import sympy as sp

from derive.algebra.expressions import substitute
from derive.algebra.polynomials import Stuck
from derive.algebra.tidy import factored
from derive.domains.parameters import measure
from derive.formulas.checks import Identity
from derive.formulas.derivation import Printed
from derive.methods.clocks.folded import Folded, High
from derive.methods.clocks.listed import linear, transposed
from derive.methods.clocks.roots import Roots, combined, placed
from derive.methods.clocks.runs import Node, Run, Weights, run_from
from derive.methods.finite_chain.exploration import State
from derive.methods.levels.equations import z
from derive.methods.levels.ladder import Phase
from derive.methods.states import P
from derive.notation.display import Equation

_R, _MOST_LOW_STATES = sp.Dummy("r", positive=True), 12


class Falling:
    """Above the boundary, the fresh starts are a sum of terms c r^n, one for each root r of det(1 - N(r)).

    A run that starts high is not affected by the levels below, so each such term solves the balance
    there, and the low states' equations fix the c. It fails for roots that are not real. See Takács,
    Introduction to the Theory of Queues, and Neuts, Matrix-Geometric Solutions in Stochastic Models.
    """

    how = "The equations below the repeating levels, with a total of 1, give the unknowns."

    def __init__(self, chain: Folded, roots: Roots) -> None:
        self._chain, self._roots = chain, roots
        ladder, links = chain.ladder, chain.links
        if (
            chain.batches
            or len(ladder.boundary) > _MOST_LOW_STATES
            or any(
                ladder.height(to) >= ladder.start
                for x in ladder.boundary
                for to in links.moves(x)[0]
            )
        ):
            raise Stuck
        runs = {phase: run_from(High(phase), self._node) for phase in ladder.tail}
        self._kernel = {phase: self._change(phase, run) for phase, run in runs.items()}
        matrix = [[row.get(to, sp.S.Zero) for to in ladder.tail] for row in self._kernel.values()]
        self._listed = chain.states(below=chain.regular_from + 1)
        fresh = {
            to for x in chain.states(below=self._top) for own in links.moves(x)[1:] for to in own
        }
        self._starting = [x for x in self._listed if x in fresh or ladder.height(x) >= ladder.start]
        # By the unknown: its ratio, or 0 for a low state; its fresh starts; and its run.
        self._terms: dict[sp.Expr, tuple[sp.Expr, Weights, Run]] = {
            links.unknown(x): (sp.S.Zero, {x: sp.S.One}, run_from(x, links.node))
            for x in ladder.boundary
            if x in fresh
        }
        for _, root in roots.of(matrix, _R, "r"):
            name = measure(chain.new_name(root.name.replace("r", "C")))
            self._terms[name] = self._mode(root, runs)
        inflows = transposed({u: links.next_starts(self._spread(u)) for u in self._terms})
        self._inflows = {x: self._with_resets(x, inflows[x]) for x in self._listed}
        self._outflows = {
            x: {u: links.own_share(x) * self._at(u, own[1], x) for u, own in self._terms.items()}
            for x in self._listed
        }
        rows = [
            {u: self._inflows[x].get(u, 0) - self._outflows[x][u] for u in self._terms}
            for x in self._listed
        ]
        if (weights := roots.null_vector(rows, list(self._terms))) is None:
            raise Stuck
        total = substitute(
            combined((1, x) for x in self._functions(weights, "times").values()), {z: 1}
        )
        self._values = {u: roots.reduced(combined([(x, 1 / total)])) for u, x in weights.items()}
        self.times, self.rings = (
            self._functions(self._values, part) for part in ("times", "rings")
        )

    def _node(self, key: Any) -> Node:
        """A high node has the weight r^(n - start) at each level n."""
        chain, ladder = self._chain, self._chain.ladder
        if not isinstance(key, High):
            return chain.links.node(key)
        stays: Weights = defaultdict(int)
        for jump, rate in chain.far_moves(key.phase, "stays"):
            if jump.reset is None:
                stays[High(jump.phase)] += rate * _R**-jump.step
        for above in range(ladder.fall(key.phase) + 1):
            for to, rate in chain.links.moves(ladder.state(ladder.start + above, key.phase))[
                0
            ].items():
                if ladder.height(to) < ladder.start:
                    stays[to] += (
                        rate * _R**above / (1 - _R if above == ladder.fall(key.phase) else 1)
                    )
        return Node(chain.far_clock(key.phase), chain.far_outflow(key.phase), stays)

    def _change(self, phase: Phase, run: Run) -> Weights:
        chain = self._chain
        found: Weights = defaultdict(int, {phase: -chain.links.own_share(chain.far_state(phase))})
        for kind, own in (("cuts", run.times), ("rings", run.rings)):
            for key, weight in own.items():
                for jump, x in chain.far_moves(key.phase, kind) if isinstance(key, High) else ():
                    found[jump.phase] += weight * x * _R**-jump.step * int(jump.reset is None)
        return found

    def _mode(self, root: sp.Symbol, runs: dict[Phase, Run]) -> tuple[sp.Expr, Weights, Run]:
        at = partial(placed, z=_R, root=root)
        rows = (
            {phase: at(x) for phase, x in row.items()} for row in transposed(self._kernel).values()
        )
        if (shares := self._roots.null_vector(rows, list(runs))) is None:
            raise Stuck

        def mixed(parts: dict[Phase, Weights]) -> Weights:
            return {
                key: combined((shares[x], at(y)) for x, y in own.items())
                for key, own in transposed(parts).items()
            }

        run = Run(
            mixed({x: own.times for x, own in runs.items()}),
            mixed({x: own.rings for x, own in runs.items()}),
        )
        return root, {High(phase): x for phase, x in shares.items()}, run

    def _at(self, unknown: sp.Expr, weights: Weights, state: State) -> sp.Expr:
        ladder = self._chain.ladder
        if (above := ladder.height(state) - ladder.start) < 0:
            return weights.get(state, sp.S.Zero)
        return weights.get(High(ladder.phase(state)), sp.S.Zero) * self._terms[unknown][0] ** above

    def _spread(self, unknown: sp.Expr) -> Run:
        """Its run, state by state, as far as a listed state can be reached by a step."""
        run, states = self._terms[unknown][2], self._chain.states(below=self._top)
        return Run(
            *(
                {x: y for x in states if (y := self._at(unknown, own, x)) != 0}
                for own in (run.times, run.rings)
            )
        )

    @property
    def _top(self) -> int:
        return self._chain.regular_from + 1 + self._chain.fall

    def _with_resets(self, state: State, inflows: Weights) -> Weights:
        chain, found = self._chain, defaultdict(int, inflows)
        for unknown, (ratio, _, run) in self._terms.items():
            for kind, own in (("cuts", run.times), ("rings", run.rings)):
                for phase in chain.ladder.tail:
                    beyond = self._at(unknown, own, chain.ladder.state(self._top, phase)) / (
                        1 - ratio
                    )
                    found[unknown] += beyond * chain.resets(phase, kind, state)
        return found

    def _functions(self, values: Weights, part: str) -> dict[Phase, sp.Expr]:
        ladder, terms = self._chain.ladder, defaultdict(list)
        for unknown, (ratio, _, run) in self._terms.items():
            for key, weight in getattr(run, part).items():
                if isinstance(key, High):
                    terms[key.phase].append(
                        (values[unknown], weight * z**ladder.start / (1 - ratio * z))
                    )
                else:
                    terms[ladder.phase(key)].append(
                        (values[unknown], weight * z ** ladder.height(key))
                    )
        return {x: self._roots.reduced(combined(terms[x])) for x in self._chain.phases}

    @property
    def run_equations(self) -> list[Equation]:
        """The form of the starts at high levels, and the probabilities in the starts."""
        ladder, links, found = self._chain.ladder, self._chain.links, []
        n = ladder.level
        for phase in ladder.tail:
            state, is_clocked = ladder.state(n, phase), self._chain.far_clock(phase)
            starts = {u: own[1] for u, own in self._terms.items()}
            times = {u: own[2].times for u, own in self._terms.items()}
            for name, weights in [*[(links.start, starts)] * bool(is_clocked), (P, times)]:
                terms = (
                    u * factored(own[High(phase)]) * self._terms[u][0] ** (n - ladder.start)
                    for u, own in weights.items()
                    if High(phase) in own
                )
                found.append(Equation(name(*state), sp.Add(*terms), n >= ladder.start))
        for state in (x for x in ladder.boundary if links.clock(x)):
            found.append(
                Equation(
                    P(*state),
                    linear({u: self._at(u, own[2].times, state) for u, own in self._terms.items()}),
                )
            )
        return found

    @property
    def balance_equations(self) -> list[Equation]:
        return [
            Equation(linear(self._outflows[x]), linear(self._inflows[x])) for x in self._starting
        ]

    def follow(self, runs: Printed, balance: Printed) -> Iterator[Identity]:
        """For any value of the roots."""
        chain, ladder, links = self._chain, self._chain.ladder, self._chain.links

        def printed(symbol: sp.Expr) -> sp.Expr:
            state = tuple(map(int, symbol.args))
            for equation in runs:
                here = {ladder.level: ladder.height(state)}
                if (
                    substitute(equation.left, here) == symbol
                    and substitute(equation.when, here) == sp.true
                ):
                    return substitute(equation.right, here)
            return symbol

        times = {x: printed(P(*x)) for x in chain.states(below=self._top)}
        starts = {x: printed(links.unknown(x)) for x in self._starting}
        gaps = dict.fromkeys(self._listed, sp.S.Zero) | {
            x: own.left - own.right for x, own in zip(self._starting, balance, strict=True)
        }

        def from_afar(state: State, stays: bool) -> sp.Expr:
            tops = {phase: printed(P(*ladder.state(self._top, phase))) for phase in ladder.tail}
            sums = {u: u / (1 - own[0]) for u, own in self._terms.items()}
            return sp.Add(
                *(
                    substitute(x, sums) * chain.reset_rate(phase, state, stays)
                    for phase, x in tops.items()
                )
            )

        return links.follows(starts, times, gaps, chain.if_exponential, from_afar)

    @property
    def unknowns(self) -> dict[Any, Any]:
        return self._values
