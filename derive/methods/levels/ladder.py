"""A chain as a boundary, and above it levels whose transitions repeat."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import gcd
from typing import Any

import sympy as sp

from derive.algebra.cases import resolved
from derive.algebra.expressions import substitute
from derive.algebra.facts import Facts, Split
from derive.algebra.inequalities import as_row
from derive.algebra.polynomials import Stuck, coefficients
from derive.algebra.signs import NEGATIVE, NONNEGATIVE, POSITIVE
from derive.algebra.tidy import factored
from derive.base.errors import DomainError, InputError, Unstable
from derive.domains.parameters import UNSTABLE, Condition, stability_condition
from derive.laws.unspecified import Time
from derive.methods.finite_chain.exploration import Search, State, StateSpace, closed_classes
from derive.methods.finite_chain.formulas import Formulas
from derive.methods.one_variable import LONGEST_JUMP
from derive.process.definition import Definition
from numeric.errors import NumericError

Phase = tuple[int, ...]
MOST_PHASES, _MOST_BOUNDARY_STATES = 400, 50_000


@dataclass(frozen=True)
class Jump:
    """At ``rate`` + ``slope`` times the level, to ``phase``: by ``step``, or else to the level ``reset``."""

    rate: sp.Expr
    slope: sp.Expr
    phase: Phase
    step: int
    reset: int | None = None
    number: int = 0


Tail = Mapping[Phase, list[Jump]]


@lru_cache(maxsize=4096)
def far_out(expr: sp.Expr, level: sp.Symbol) -> tuple[sp.Expr, int | None]:
    """The form that it keeps for high levels, and from which on. That is None past a threshold that is a symbol."""
    facts, start, is_placed = Facts(), 0, True
    while True:
        try:
            return resolved(expr, facts), start if is_placed else None
        except Split as split:
            if as_row(split.form) is None or not (slope := split.form.coeff(level)):
                raise Stuck from None
            side, root = POSITIVE if slope > 0 else NEGATIVE, sp.expand(level - split.form / slope)
            if not root.is_Rational:
                facts, is_placed = facts.assuming(split.form, side), False
                continue
            has_root = split.tie or (0 in split.signs) == (side <= split.signs)
            start = max(start + 1, int(sp.ceiling(root) if has_root else sp.floor(root) + 1))
            facts = facts.assuming(level - start, NONNEGATIVE)


def level_of(definition: Definition) -> sp.Symbol:
    if len(definition.unbounded) != 1:
        raise InputError(f"it has {len(definition.unbounded) or 'no'} unbounded variables")
    return definition.unbounded[0]


def jumps_from(definition: Definition, phase: Phase) -> tuple[list[Jump], int | None]:
    """Those at high levels, and the level from which they hold, if that is known."""
    level, jumps, starts = level_of(definition), [], list[Any]()
    axis = definition.symbols.index(level)
    here = dict(zip((x for x in definition.symbols if x != level), phase, strict=True))
    for number, move in enumerate(definition.transitions, start=1):
        try:
            rate, first = far_out(substitute(move.effective_rate, here), level)
            outcomes = (
                definition.outcomes(substitute(sp.Tuple(*move.to), here)) if rate != 0 else []
            )
            targets = [(chance, *far_out(to, level)) for chance, to in outcomes]
        except Stuck:
            raise InputError(f"transition {number} does not settle as {level} grows") from None
        starts += [first, *(second for *_, second in targets)]
        for chance, to, _ in targets:
            others = to[:axis] + to[axis + 1 :]
            if to[axis] != level or others != phase:
                jumps.append(_jump(number, chance * rate, level, to[axis], others))
    return jumps, None if None in starts else max(starts)


def _jump(
    number: int, rate: sp.Expr, level: sp.Symbol, height: sp.Expr, phase: Iterable[sp.Expr]
) -> Jump:
    parts = coefficients(rate, level) if rate.has(level) else [rate]
    if parts is None or len(parts) > 2:
        raise InputError(
            f"the rate of transition {number} is neither constant nor linear in {level}"
        )
    step = height - (level if height.has(level) else 0)
    if not all(x.is_Integer for x in (step, *phase)):
        raise InputError(f"transition {number} is neither a fixed step nor a reset")
    if height.has(level) and abs(step) > LONGEST_JUMP:
        raise InputError(f"a step may be at most {LONGEST_JUMP} long")
    shift, reset = (int(step), None) if height.has(level) else (0, int(step))
    return Jump(parts[0], sp.Add(*parts[1:]), tuple(map(int, phase)), shift, reset, number)


class Ladder:
    """``tail`` has the jumps of the phases that last, which hold from the level ``start`` on.
    ``boundary`` has the states below that. Both leave out what the chain never returns to.
    ``passing`` has the jumps of the other phases that it reaches at high levels."""

    def __init__(self, definition: Definition, at_least: int = 1) -> None:
        self.definition, self.level = definition, level_of(definition)
        self._axis = definition.symbols.index(self.level)
        if shaping := definition.shaping:
            raise InputError(f"{', '.join(map(str, shaping))} needs a value")
        if definition.variables[self._axis].low < 0:
            raise InputError(f"{self.level} may be negative")
        self._search, self.start = Search(definition, {}), at_least
        self._rows: dict[State, dict[State, sp.Expr]] = {}
        self._jumps: dict[Phase, list[Jump]] = {}
        try:
            while (nodes := self._recurrent()) is None:
                pass
        except NumericError as error:
            raise DomainError(f"a transition has no meaning: {error}") from None
        self.boundary = sorted((x for x in nodes if self.height(x) < self.start), key=self.in_order)
        phases = sorted(self.phase(x) for x in nodes if self.height(x) == self.start)
        self.tail = {phase: self._jumps[phase] for phase in phases}
        self.passing = {x: self._jumps[x] for x in self._high_phases if x not in self.tail}
        if not self.tail:
            raise InputError("it never reaches a high level")
        if len(self.tail) > MOST_PHASES:
            raise InputError(f"it has more than {MOST_PHASES} phases")

    def state(self, height: int | sp.Expr, phase: Phase) -> State:
        return (*phase[: self._axis], height, *phase[self._axis :])

    def height(self, state: State) -> int:
        return state[self._axis]

    def phase(self, state: State) -> Phase:
        return state[: self._axis] + state[self._axis + 1 :]

    def in_order(self, state: State) -> tuple[int, Phase]:
        return self.height(state), self.phase(state)

    def fall(self, phase: Phase) -> int:
        return max([0, *(-jump.step for jump in self._jumps[phase])])

    def row(self, state: State) -> dict[State, sp.Expr]:
        if state not in self._rows:
            found = self._search.moves(state)
            self._rows[state] = {self._search.states[to]: rate for to, rate in found.items()}
        return self._rows[state]

    def clock(self, state: State) -> Time | None:
        self.row(state)
        return self._search.clocks.get(state)

    @property
    def conditions(self) -> list[Condition]:
        return self._search.conditions

    @cached_property
    def is_linear(self) -> bool:
        return any(jump.slope != 0 for jumps in self.tail.values() for jump in jumps)

    @cached_property
    def traps(self) -> list[Tail]:
        """The classes of passing phases that are left only from low levels, and in which the level can climb.

        The chain reaches its closed class for certain only if none of them drifts upwards.
        """
        classes = ({x: self.passing[x] for x in own} for own in _closed_sets(self.passing))
        return [trap for trap in classes if self._climbs_in(trap)]

    def _climbs_in(self, trap: Tail) -> bool:
        """Whether it gets so high in those phases that it can get higher still."""
        longest = max((abs(jump.step) for own in trap.values() for jump in own), default=0)
        first = self._search.states[0]
        top = max(self.start, self.height(first)) + (len(self.passing) + 1) * (longest + 1)
        states, seen = [first], {first}
        for state in states:
            if self.height(state) > top and self.phase(state) in trap:
                return True
            if self.height(state) <= 2 * top:
                new = [target for target in self.row(state) if target not in seen]
                states += new
                seen.update(new)
        return False

    def _recurrent(self) -> list[State] | None:
        """A state at the level ``start`` stands for all above it. None if that level had to be raised."""

        def folded(state: State) -> State:
            return self.state(min(self.height(state), self.start), self.phase(state))

        nodes = [folded(self._search.states[0])]
        places, links = {nodes[0]: 0}, []
        for node in nodes:
            if (phase := self.phase(node)) not in self._jumps:
                self._jumps[phase], first = jumps_from(self.definition, phase)
                if first is None:
                    names = ", ".join(map(str, self.definition.thresholds)) or "a threshold"
                    raise InputError(f"{names} needs a rational value")
                needed = max(
                    [first, *(x.reset + 1 for x in self._jumps[phase] if x.reset is not None)]
                )
                if (
                    needed := max(
                        needed, self.definition.variables[self._axis].low + self.fall(phase)
                    )
                ) > self.start:
                    self.start = int(needed)
                    return None
            above = range(1, self.fall(phase) + 1) if self.height(node) == self.start else ()
            sources = [node, *(self.state(self.start + more, phase) for more in above)]
            targets = dict.fromkeys(folded(to) for source in sources for to in self.row(source))
            for target in (x for x in targets if x not in places):
                places[target] = len(nodes)
                nodes.append(target)
            links.append({places[target]: sp.S.One for target in targets})
            if len(nodes) > _MOST_BOUNDARY_STATES:
                raise InputError(f"its boundary has more than {_MOST_BOUNDARY_STATES:,} states")
        self._high_phases = [self.phase(x) for x in nodes if self.height(x) == self.start]
        closed, *others = closed_classes(links)
        if others:
            raise InputError("it has several closed classes")
        return [nodes[place] for place in closed]


@lru_cache(maxsize=16)
def ladder_of(definition: Definition, at_least: int = 1) -> Ladder:
    return Ladder(definition, at_least)


def _closed_sets(tail: Tail) -> list[list[Phase]]:
    """A reset, or a jump to a phase that is not among these, leads out of every set."""
    phases, outside = list(tail), len(tail)
    places = {phase: place for place, phase in enumerate(phases)}
    links = [
        {places.get(x.phase, outside) if x.reset is None else outside: x.rate for x in tail[phase]}
        for phase in phases
    ]
    sets = (members for members in closed_classes([*links, {}]) if members != [outside])
    return [[phases[place] for place in members] for members in sets]


def lasting_classes(tail: Tail) -> list[StateSpace]:
    """The sets of phases that the chain cannot leave while it is high, each as a chain of its own."""
    found = []
    for members in _closed_sets(tail):
        own = {phase: place for place, phase in enumerate(members)}
        if (period := _period(own, tail)) != 1:
            raise InputError(
                f"its level moves only by multiples of {period}"
                if period
                else "its level stops moving"
            )
        rows: list[dict[int, sp.Expr]] = [{} for _ in own]
        for phase, row in zip(own, rows, strict=True):
            for jump in (x for x in tail[phase] if x.phase != phase):
                row[own[jump.phase]] = row.get(own[jump.phase], 0) + jump.rate
        found.append(StateSpace(list(own), rows, frozenset(), []))
    return found


def _period(phases: Iterable[Phase], tail: Tail) -> int:
    """The common divisor of the level's changes round all cycles."""
    order = [next(iter(phases))]
    heights, period = {order[0]: 0}, 0
    for phase in order:
        for jump in tail[phase]:
            order += [jump.phase] * (jump.phase not in heights)
            reached = heights[phase] + jump.step
            period = gcd(period, reached - heights.setdefault(jump.phase, reached))
    return period


def speeds(tail: Tail, phases: Sequence[Phase], direction: int) -> list[sp.Expr]:
    return [sp.Add(*(x.rate * max(direction * x.step, 0) for x in tail[phase])) for phase in phases]


def mean_speeds(tail: Tail) -> list[tuple[sp.Expr, sp.Expr]]:
    """For each lasting class, how fast the level rises and falls. The chain is stable if each falls faster."""
    found = []
    for space in lasting_classes(tail):
        up, down = (speeds(tail, space.states, direction) for direction in (1, -1))
        formulas = Formulas(space, [*up, *down]) if len(space.states) > 1 else None
        found.append(
            (formulas.mean(up), formulas.mean(down))
            if formulas
            else (factored(up[0]), factored(down[0]))
        )
    return found


def stability(rise: sp.Expr, fall: sp.Expr) -> Condition:
    if fall == 0:
        raise Unstable(f"{UNSTABLE}: from high states it never falls")
    top, bottom = sp.fraction(factored(rise / fall))
    is_plainer = bottom != 1 or not fall.as_coeff_Mul()[1].is_polynomial()
    sides = (top, bottom) if Facts().signs(bottom) == POSITIVE and is_plainer else (rise, fall)
    return stability_condition(sp.Lt(*sides, evaluate=False))


def no_escape(rise: sp.Expr, fall: sp.Expr) -> Condition:
    """For a trap. With a drift of 0 the level still comes down, though after an infinite mean time."""
    holds = sp.Le(*stability(rise, fall).holds.args, evaluate=False)
    return Condition(holds, f"{UNSTABLE}, as it may escape before it settles", failure=Unstable)


def require_constant_traps(ladder: Ladder) -> None:
    if any(jump.slope != 0 for trap in ladder.traps for own in trap.values() for jump in own):
        raise InputError("a rate grows with the level before the chain has settled")
