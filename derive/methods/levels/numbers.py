"""Certain digits for a chain of levels and phases whose parameters have numbers."""

from collections.abc import Iterator
from math import lcm

import sympy as sp
from flint import arb_mat, ctx, fmpq

from derive.base.errors import DeriveError
from derive.domains.parameters import UNSTABLE
from derive.methods.finite_chain.exploration import State
from derive.methods.finite_chain.numbers import Point, Stationary, without_clocks
from derive.methods.given_laws import largest_size, laws_at, with_sizes
from derive.methods.levels.ladder import (
    Ladder,
    Tail,
    ladder_of,
    lasting_classes,
    require_constant_traps,
    speeds,
)
from derive.methods.levels.measures import shapes
from derive.process.definition import Definition
from numeric.certain.evaluator import evaluator
from numeric.certain.memo import memo
from numeric.certain.scalars import ZERO, Number, power, sign
from numeric.errors import OutOfReach, Undefined
from numeric.finite.stationary import stationary_weights
from numeric.levels.stationary import Repeating

MOST_STATES_IN_A_BLOCK, _MOST_BLOCKS_LISTED = 400, 200_000


def block_width(ladder: Ladder) -> int:
    return max([1, *(abs(jump.step) for jumps in ladder.tail.values() for jump in jumps)])


def _drifts(tail: Tail, point: Point) -> Iterator[Number]:
    """For each class that lasts at high levels, a positive multiple of the level's mean drift."""
    for space in lasting_classes(tail):
        weights = stationary_weights(
            [{j: evaluator(x)(point) for j, x in row.items()} for row in space.rows]
        )
        up, down = (speeds(tail, space.states, direction) for direction in (1, -1))
        terms = zip(weights, up, down, strict=True)
        yield sum((w * evaluator(a - b)(point) for w, a, b in terms), ZERO)


def _require_stable(ladder: Ladder, point: Point) -> None:
    require_constant_traps(ladder)
    if any(sign(drift) >= 0 for drift in _drifts(ladder.tail, point)):
        raise Undefined(f"{UNSTABLE}: at high levels it rises at least as fast as it falls")
    if any(sign(drift) > 0 for trap in ladder.traps for drift in _drifts(trap, point)):
        raise Undefined(f"{UNSTABLE}, as it may escape before it settles")


def _block(ladder: Ladder, width: int, number: int) -> list[State]:
    heights = range(ladder.start + number * width, ladder.start + (number + 1) * width)
    return [ladder.state(height, phase) for height in heights for phase in ladder.tail]


@memo(8)
def _solved(
    definition: Definition, inexact: tuple[tuple[sp.Symbol, Number], ...], period: int, bits: int
) -> tuple[Ladder, int, Repeating]:
    ladder, point = ladder_of(definition), dict(inexact)
    width = -(-block_width(ladder) // period) * period
    highest = max((ladder.height(to) for x in ladder.boundary for to in ladder.row(x)), default=0)
    if highest - width >= ladder.start:
        ladder = ladder_of(definition, highest - width + 1)
    if ladder.is_linear or width * len(ladder.tail) > MOST_STATES_IN_A_BLOCK:
        raise OutOfReach("its levels do not repeat in blocks that are small enough")
    if not all(evaluator(condition.holds)(point) for condition in ladder.conditions):
        raise Undefined("a rate is negative")
    _require_stable(ladder, point)
    blocks = [_block(ladder, width, number) for number in range(3)]
    places = {state: place for place, state in enumerate(sum(blocks, ladder.boundary))}
    rows = [
        {places[to]: evaluator(rate)(point) for to, rate in ladder.row(state).items()}
        for state in (*ladder.boundary, *blocks[0], *blocks[1])
    ]
    return ladder, width, Repeating(rows, len(ladder.boundary), len(blocks[0]))


class MatrixGeometric(Stationary):
    def __call__(self, *numbers: Number) -> Number:
        try:
            definition, of, point = without_clocks(*self.with_values(numbers))
            if definition.batches:
                laws = laws_at(definition, point)[0]
                definition = with_sizes(definition, laws, largest_size(definition, laws))
                of = sp.Add(*(chance * x for chance, x in definition.outcomes(of)))
            return self._mean(definition, of, point)
        except DeriveError as error:
            raise Undefined(str(error)) from None

    @staticmethod
    def _mean(definition: Definition, of: sp.Expr, point: Point) -> Number:
        forms = shapes(of, ladder_of(definition))
        period = lcm(*(len(shape.by_remainder) for shape in forms.values()))
        ladder, width, chain = _solved(definition, tuple(point.items()), period, ctx.prec)
        forms, evaluate = shapes(of, ladder), evaluator(of)

        def weighed(states: list[State], weights: list[Number]) -> Number:
            values = (
                evaluate(point | dict(zip(definition.symbols, map(fmpq, x), strict=True)))
                for x in states
            )
            return sum((w * x for w, x in zip(weights, values, strict=False) if x), ZERO)

        total, first = (
            weighed(ladder.boundary, chain.weights),
            arb_mat([chain.weights[chain.boundary :]]),
        )
        listed = max(0, -((ladder.start - max(shape.start for shape in forms.values())) // width))
        if listed * chain.size > _MOST_BLOCKS_LISTED:
            raise OutOfReach("the measure changes form at too high a level")
        for number in range(listed):
            total, first = (
                total + weighed(_block(ladder, width, number), first.entries()),
                first * chain.ratio,
            )
        states = _block(ladder, width, listed)
        remainders = (forms[ladder.phase(x)].by_remainder for x in states)
        terms = [
            own[ladder.height(x) % len(own)] for x, own in zip(states, remainders, strict=True)
        ]
        for base in {base for own in terms for base, parts in own.items() if any(parts)}:
            number = evaluator(base)(point)
            values = [
                [
                    power(number, fmpq(height := ladder.height(state)))
                    * sum(
                        (
                            evaluator(x)(point) * (height + k * width) ** p
                            for p, x in enumerate(own.get(base, ()))
                        ),
                        ZERO,
                    )
                    for state, own in zip(states, terms, strict=True)
                ]
                for k in range(max(len(own.get(base, ())) for own in terms))
            ]
            total += chain.beyond(first, power(number, fmpq(width)), values)
        return total / chain.total if total else ZERO
