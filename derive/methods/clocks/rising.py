"""The M/G/1 type: while a clock runs, the level does not fall."""

from collections import defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from typing import Any

import sympy as sp

from derive.algebra.expressions import substitute
from derive.algebra.polynomials import Stuck, factors
from derive.algebra.ratios import Ratios
from derive.domains.parameters import sequence
from derive.formulas.checks import Identity, is_zero
from derive.formulas.derivation import Printed
from derive.laws.series import laurent, taylor_terms
from derive.methods.clocks.drift import in_the_law
from derive.methods.clocks.folded import Folded, High
from derive.methods.clocks.listed import linear, transposed
from derive.methods.clocks.roots import Roots, Row, combined, placed
from derive.methods.clocks.runs import Node, Weights, run_from
from derive.methods.finite_chain.exploration import State
from derive.methods.levels.equations import z
from derive.methods.levels.ladder import Jump, Phase
from derive.notation.display import Equation


def _sums() -> Weights:
    return defaultdict(lambda: sp.S.Zero)


@dataclass
class _Effect:
    """What one fresh start leads to, with z^n for the level n. ``times`` and ``rings`` are by the phase.

    ``starts`` and ``resets`` hold the next fresh start: by the High, or by the state where its clock differs.
    """

    times: Weights = field(default_factory=_sums)
    rings: Weights = field(default_factory=_sums)
    starts: Weights = field(default_factory=_sums)
    resets: Weights = field(default_factory=_sums)


class Rising:
    """Solves B(z) (1 - N(z)) = c(z) for the generating functions B of the fresh starts.

    N is one run from a high level, and c is linear in the starts at the low states that differ from
    those. B is finite in the closed unit disc, which fixes them. It fails for roots there that are
    not real. See Neuts, Structured Stochastic Matrices of M/G/1 Type and Their Applications.

    >>> import derive
    >>> moves = [{"rate": "lam", "to": {"n": "n + 1"}}, {"when": "n > 0", "after": "S", "to": {"n": "n - 1"}}]
    >>> derive.MarkovChain({"n": "0..inf"}, moves, ["lam"], laws=["S"])["P(1)"]
    P(1) = (1 - S_star(lam))*(1 - lam*E_S)/S_star(lam)
    """

    how = (
        "Each function is finite in the closed unit disc, and begins with the rates at the low states. "
        "With a total of 1, this gives the unknowns."
    )

    def __init__(self, chain: Folded, roots: Roots) -> None:
        self._chain, self._roots = chain, roots
        ladder, links = chain.ladder, chain.links
        if any(
            x.step < 0 or x.reset is not None
            for phase in ladder.tail
            for x, _ in chain.far_moves(phase, "stays")
        ):
            raise Stuck
        self._at_z, self._at_one = in_the_law(chain.batches, z), in_the_law(chain.batches)
        self._regular = {phase: self._effect(High(phase)) for phase in ladder.tail}
        self._B = {
            phase: sequence(chain.new_name("B" + chain.equations.G[phase].name[1:]))
            for phase in ladder.tail
        }
        effects = {links.unknown(x): self._correction(x) for x in ladder.boundary}
        effects |= {self._B[x](1): _Effect(starts=own.resets) for x, own in self._regular.items()}
        self._effects = {
            u: x
            for u, x in effects.items()
            if any(y != 0 for own in vars(x).values() for y in own.values())
        }
        self._kernel = [[self._change(High(a), High(b)) for b in ladder.tail] for a in ladder.tail]
        self._shares = self._inverted()
        rows = list(self._conditions())
        weights = roots.null_vector(rows, list(self._effects))
        if weights is None:
            weights = roots.null_vector([*rows, *self._at_roots()], list(self._effects))
        if weights is None:
            raise Stuck
        starts = {
            x: combined((weights[u], y) for u, y in own.items()) for x, own in self._shares.items()
        }
        times, rings = (self._functions(weights, starts, part) for part in ("times", "rings"))
        scale = 1 / combined((1, self._value(x)) for x in times.values())
        self.times: dict[Phase, sp.Expr]
        self.rings: dict[Phase, sp.Expr]
        self._values, self._starts, self.times, self.rings = (
            {key: combined([(scale, x)]) for key, x in own.items()}
            for own in (weights, starts, times, rings)
        )

    def _value(self, function: sp.Expr) -> sp.Expr:
        return taylor_terms(function, z, sp.S.One, 1, self._chain.laws)[0]

    def _key(self, state: State) -> High | State:
        chain, phase = self._chain, self._chain.ladder.phase(state)
        is_regular = phase in chain.ladder.tail and chain.links.clock(state) == chain.far_clock(
            phase
        )
        return High(phase) if is_regular else state

    def _into(self, state: State, rate: sp.Expr, key: Hashable) -> sp.Expr:
        """The weight of a move to that state, where it counts under that key."""
        height = self._chain.ladder.height(state)
        rate = substitute(rate, self._at_z if height >= self._chain.ladder.start else self._at_one)
        return rate * z**height if isinstance(key, High) else rate

    def _along(self, jump: Jump, rate: sp.Expr) -> sp.Expr:
        return substitute(rate, self._at_z if jump.step > 0 else self._at_one) * z**jump.step

    def _node(self, key: Any) -> Node:
        chain, ladder, stays = self._chain, self._chain.ladder, _sums()
        if isinstance(key, High):
            for jump, rate in chain.far_moves(key.phase, "stays"):
                stays[High(jump.phase)] += self._along(jump, rate)
        else:
            for to, rate in chain.links.moves(key)[0].items():
                target = High(ladder.phase(to)) if ladder.height(to) >= ladder.start else to
                stays[target] += self._into(to, rate, target)
        own = chain.links.node(chain.far_state(key.phase) if isinstance(key, High) else key)
        return Node(own.clock, substitute(own.outflow, self._at_one), stays)

    def _effect(self, start: Any) -> _Effect:
        chain, ladder, found = self._chain, self._chain.ladder, _Effect()
        run = run_from(start, self._node)
        for place, kind, own, functions in (
            (1, "cuts", run.times, found.times),
            (2, "rings", run.rings, found.rings),
        ):
            for key, weight in own.items():
                if not isinstance(key, High):
                    functions[ladder.phase(key)] += weight * z ** ladder.height(key)
                    for to, x in chain.links.moves(key)[place].items():
                        found.starts[self._key(to)] += weight * self._into(to, x, self._key(to))
                    continue
                functions[key.phase] += weight
                for jump, x in chain.far_moves(key.phase, kind):
                    if jump.reset is None:
                        found.starts[High(jump.phase)] += weight * self._along(jump, x)
                    else:
                        to = ladder.state(jump.reset, jump.phase)
                        found.resets[self._key(to)] += self._value(weight) * self._into(
                            to, x, self._key(to)
                        )
        return found

    def _share(self, key: Any) -> sp.Expr:
        state = self._chain.far_state(key.phase) if isinstance(key, High) else key
        return substitute(self._chain.links.own_share(state), self._at_one)

    def _change(self, source: High, target: High) -> sp.Expr:
        return self._regular[source.phase].starts[target] - self._share(source) * int(
            source == target
        )

    def _correction(self, state: State) -> _Effect:
        """By how much a low state differs from the repeating ones."""
        own, key = self._effect(state), self._key(state)
        power = z ** self._chain.ladder.height(state)
        for target, x in own.resets.items():
            own.starts[target] += x
        if isinstance(key, High):
            regular = self._regular[key.phase]
            own.starts[key] += (self._share(key) - self._share(state)) * power
            for part, times in (
                ("times", power),
                ("rings", power),
                ("starts", power),
                ("resets", 1),
            ):
                for target, x in getattr(regular, part).items():
                    getattr(own, part.replace("resets", "starts"))[target] -= x * times
        else:
            own.starts[key] -= self._share(state)
        parts = (own.times, own.rings, own.starts)
        return _Effect(*({key: combined([(1, x)]) for key, x in part.items()} for part in parts))

    def _inverted(self) -> dict[Phase, Weights]:
        """Each phase's B, by the unknown."""
        phases = list(self._regular)
        rights = {
            u: [x.starts.get(High(phase), sp.S.Zero) for phase in phases]
            for u, x in self._effects.items()
        }
        ratios = Ratios(x for row in (*self._kernel, *rights.values()) for x in row)
        inverse = ratios.inverse([list(map(ratios.of, row)) for row in self._kernel])
        return {
            phase: {
                u: ratios.as_expr(
                    -ratios.total(
                        ratios.of(x) * row[j] for x, row in zip(right, inverse, strict=True)
                    )
                )
                for u, right in rights.items()
            }
            for j, phase in enumerate(phases)
        }

    @property
    def _apart(self) -> list[State]:
        return [x for x in self._chain.ladder.boundary if self._key(x) == x]

    def _conditions(self) -> Iterator[Row]:
        chain, ladder = self._chain, self._chain.ladder
        yield from (
            {u: own.starts.get(x, sp.S.Zero) for u, own in self._effects.items()}
            for x in self._apart
        )
        for phase, shares in self._shares.items():
            is_reset = (mass := self._B[phase](1)) in self._effects
            named = {
                ladder.height(x): chain.links.unknown(x)
                for x in ladder.boundary
                if self._key(x) == High(phase)
            }
            # A low state that is like the high ones has no unknown, and so gives no equation.
            below = max(
                (
                    n + 1
                    for n in range(ladder.start)
                    if named.get(n, mass) in (mass, *self._effects)
                ),
                default=0,
            )
            for at, count, known in (
                (0, below, named),
                (1, int(is_reset), {0: mass} if is_reset else {}),
            ):
                rows = transposed(
                    {u: laurent(x, z, sp.S(at), count, chain.laws) for u, x in shares.items()}
                )
                for power in sorted({*rows, *range(count)}):
                    if power not in known:
                        yield rows[power]
                    elif (unknown := known[power]) in self._effects:
                        yield rows[power] | {unknown: rows[power].get(unknown, 0) - 1}

    def _at_roots(self) -> Iterator[Row]:
        for factor, root in self._roots.of(self._kernel, z, "z"):
            for shares in self._shares.values():
                poles = {
                    u: -dict(factors(x)[1]).get(factor, 0) for u, x in shares.items() if x != 0
                }
                if (order := max(poles.values(), default=0)) > 0:
                    yield {
                        u: placed(combined([(factor**order, x)]), z, root)
                        for u, x in shares.items()
                        if poles.get(u) == order
                    }

    def _terms(
        self, values: Weights, starts: Weights, part: str, phase: Phase
    ) -> list[tuple[sp.Expr, sp.Expr]]:
        effects = [
            *((starts[x], own) for x, own in self._regular.items()),
            *((values[u], own) for u, own in self._effects.items()),
        ]
        return [(weight, getattr(own, part).get(phase, sp.S.Zero)) for weight, own in effects]

    def _functions(self, values: Weights, starts: Weights, part: str) -> dict[Phase, sp.Expr]:
        return {x: combined(self._terms(values, starts, part, x)) for x in self._chain.phases}

    def _printed(self, part: str, key: Any) -> sp.Expr:
        names = {x: B(z) for x, B in self._B.items()}
        return linear(dict(self._terms({u: u for u in self._effects}, names, part, key)))

    @property
    def run_equations(self) -> list[Equation]:
        return [
            Equation(G(z), self._printed("times", x)) for x, G in self._chain.equations.G.items()
        ]

    @property
    def balance_equations(self) -> list[Equation]:
        found = [
            Equation(linear({B(z): self._share(High(x))}), self._printed("starts", High(x)))
            for x, B in self._B.items()
        ]
        for state in self._apart:
            own = linear({self._chain.links.unknown(state): self._share(state)})
            inflow = self._printed("starts", state) + own
            found.append(Equation(own, linear({u: sp.diff(inflow, u) for u in self._effects})))
        return found

    def follow(self, runs: Printed, balance: Printed) -> Iterator[Identity]:
        """For any starts on the first levels, so each is replaced by a number of its own."""
        chain, ladder = self._chain, self._chain.ladder
        top = ladder.start + 2
        starts = {x: sp.Integer(2 + place**2) for place, x in enumerate(chain.states(below=top))}
        values = {
            chain.links.unknown(x): weight for x, weight in starts.items()
        } | chain.if_exponential
        for phase, B in self._B.items():
            own = (
                weight * z ** ladder.height(x)
                for x, weight in starts.items()
                if self._key(x) == High(phase)
            )
            values[B] = sp.Lambda(z, sp.Add(*own))
        functions = {
            x: substitute(own.right, values) for x, own in zip(chain.phases, runs, strict=True)
        }
        series = {x: taylor_terms(own, z, 0, top + chain.fall, ()) for x, own in functions.items()}
        times = {
            x: series[ladder.phase(x)][ladder.height(x)]
            for x in chain.states(below=top + chain.fall)
        }
        sides: Weights = dict(
            zip(
                [*map(High, self._B), *self._apart],
                (substitute(x.left - x.right, values) for x in balance),
                strict=True,
            )
        )
        gaps = {x: sides[x] for x in self._apart}
        for phase in self._B:
            found = laurent(sides[High(phase)], z, sp.S.Zero, top, ()).copy()
            gaps |= {
                x: found.pop(ladder.height(x), sp.S.Zero)
                for x in starts
                if self._key(x) == High(phase)
            }
            yield from map(is_zero, found.values())

        def from_afar(state: State, stays: bool) -> sp.Expr:
            rates = {
                x: rate for x in ladder.tail if (rate := chain.reset_rate(x, state, stays)) != 0
            }
            return sp.Add(
                *(
                    rate * (self._value(functions[x]) - sp.Add(*series[x]))
                    for x, rate in rates.items()
                )
            )

        yield from chain.links.follows(starts, times, gaps, chain.if_exponential, from_afar)

    @property
    def unknowns(self) -> dict[Any, Any]:
        return self._values | {self._B[x]: sp.Lambda(z, own) for x, own in self._starts.items()}
