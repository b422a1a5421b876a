"""Certain digits for the G/M/1 type with one phase at high levels, however long its boundary is."""

from dataclasses import replace

import sympy as sp
from flint import arb

from derive.algebra.expressions import cases, new_index, substitute, sum_over
from derive.base.errors import DeriveError, InputError
from derive.domains.parameters import UNSTABLE, positive
from derive.methods.finite_chain.numbers import Stationary
from derive.methods.given_laws import laws_at
from derive.methods.levels.ladder import Ladder, ladder_of
from derive.process.definition import Definition, Transition
from numeric.certain.evaluator import evaluator
from numeric.certain.scalars import ONE, ZERO, Number, sign
from numeric.clocks.arrivals import arrivals
from numeric.errors import Undefined
from numeric.transforms.roots import root_between

_RATIO = positive("__ratio")


def geometric_ladder(definition: Definition) -> Ladder:
    """Raises InputError unless one clock runs throughout and brings single arrivals, and all else falls."""
    ladder = ladder_of(definition)
    ladder = ladder_of(definition, ladder.start + 1)
    (phase, jumps), *others = ladder.tail.items()
    top = ladder.state(ladder.start, phase)
    clock = ladder.clock(top)
    rises = [(x.rate, x.step) for x in jumps if x.step > 0 or (clock and x.rate.has(clock.handle))]
    entries = (
        (rate, to)
        for x in ladder.boundary
        for to, rate in ladder.row(x).items()
        if ladder.height(to) >= ladder.start
    )
    if (
        clock is None
        or others
        or ladder.traps
        or definition.batches
        or ladder.is_linear
        or rises != [(clock.handle, 1)]
        or any(ladder.clock(x) != clock for x in ladder.boundary)
        or any(entry != (clock.handle, top) for entry in entries)
    ):
        raise InputError("it is not of the G/M/1 type with one phase")
    return ladder


class GeometricTail(Stationary):
    """Above the boundary the law is geometric at every age of the clock, so those levels act as one state.

    Its ratio r solves r = A*(the sum of each rate times 1 - r^fall). It fails for a mean that grows faster
    than 1/r^n. See Takács, Introduction to the Theory of Queues, chapter 2.
    """

    def __call__(self, *numbers: Number) -> Number:
        definition, of, point = self.with_values(numbers)
        try:
            ladder = geometric_ladder(definition)
        except DeriveError as error:
            raise Undefined(str(error)) from None
        (clock,), ((phase, jumps),), level = definition.clocks, ladder.tail.items(), ladder.level
        point, law = laws_at(definition, point)[1], point[clock.handle].numeric
        falls = [x for x in jumps if x.step <= 0]
        speed = evaluator(sp.Add(*(x.rate * -x.step for x in falls)))(point)
        if all(x.reset is None for x in falls) and sign(speed * law.mean - 1) <= 0:
            raise Undefined(f"{UNSTABLE}: at high levels it rises at least as fast as it falls")
        leaving = evaluator(
            sp.Add(*(x.rate * (1 - _RATIO**-x.step if x.reset is None else 1) for x in falls))
        )

        def gap(ratio: arb) -> Number:
            return ratio - arrivals(law, leaving(point | {_RATIO: ratio}), 1)[0]

        top, below = sp.Integer(ladder.start), level < ladder.start
        moves = [replace(x, when=x.when & below) for x in definition.transitions]
        moves.append(Transition(~below, clock.handle, definition.symbols, clock=clock))
        for jump in falls:
            heights = {
                top - j: (1 - _RATIO) * _RATIO ** (-jump.step - j) for j in range(1, 1 - jump.step)
            }
            for height, share in (heights or {jump.reset: 1}).items():
                moves.append(
                    Transition(
                        ~below, jump.rate * share, tuple(sp.S(ladder.state(height, jump.phase)))
                    )
                )
        variables = (
            replace(v, high=top, start=min(v.start, top)) if v.symbol == level else v
            for v in definition.variables
        )
        finite, k = Definition(tuple(variables), tuple(moves)), new_index()
        there = dict(zip(definition.symbols, ladder.state(top + k, phase), strict=True))
        beyond = (1 - _RATIO) * sum_over(substitute(of, there) * _RATIO**k, k, 0, sp.oo)
        point[_RATIO] = root_between(gap, ZERO, ONE)
        return Stationary(finite, tuple(point), cases([(of, below), (beyond, sp.true)]))(
            *point.values()
        )
