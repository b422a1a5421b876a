"""How fast the level of a chain with clocks or batches rises and falls while it is high."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import sympy as sp

from derive.algebra.expressions import substitute
from derive.algebra.polynomials import Stuck, coefficients, leaves, numerator_and_denominator
from derive.algebra.tidy import factored
from derive.laws.unspecified import Time
from derive.methods.clocks.listed import Finite
from derive.methods.finite_chain.exploration import split_by_clock
from derive.methods.levels.ladder import Phase, Tail, lasting_classes, speeds
from derive.process.definition import Batch

_LEVEL = sp.Dummy(positive=True)


def in_the_law(batches: Sequence[Batch], z: sp.Expr = sp.S.One) -> dict[sp.Expr, sp.Expr]:
    """For each chance of a size, what it is in the law. The last, times z^size, is the rest of the generating function."""
    found: dict[sp.Expr, sp.Expr] = {}
    for law, (*small, last) in ((batch.law, batch.chances) for batch in batches):
        found |= {x: law.pmf(size) for size, x in enumerate(small, start=1)}
        known = sp.Add(*(found[x] * z**size for size, x in enumerate(small, start=1)))
        found[last] = (law.derivative(0, z) - known) / z ** (len(small) + 1)
    return found


def _limit(expr: sp.Expr) -> sp.Expr:
    if any(x.has(_LEVEL) and x != _LEVEL for x in leaves(expr)):
        raise Stuck
    top, bottom = (coefficients(side, _LEVEL) or [] for side in numerator_and_denominator(expr))
    return (
        sp.oo
        if len(top) > len(bottom)
        else factored(top[-1] / bottom[-1] * int(len(top) == len(bottom)))
    )


def clocked_speeds(
    tail: Tail, clock_of: Callable[[Phase], Time | None], batches: Sequence[Batch]
) -> list[tuple[sp.Expr, sp.Expr]]:
    """For each lasting class, the mean rise and fall. With rates that grow, their limits.

    A batch must raise the level by its size.
    """
    tail = {
        phase: [replace(x, rate=x.rate + x.slope * _LEVEL) for x in own]
        for phase, own in tail.items()
    }
    exact, found = in_the_law(batches), []
    for space in lasting_classes(tail):
        clocks = {phase: clock for phase in space.states if (clock := clock_of(phase))}
        chain = Finite(replace(space, clocks=clocks), exact=exact)
        rises, falls = (speeds(tail, space.states, direction) for direction in (1, -1))
        for batch in batches:
            # The last size stands for all from it on, which rise by this much more.
            last, mean = batch.chances[-1], batch.law.moments[0]
            more = mean - sp.Add(*(size * x for size, x in enumerate(batch.chances, start=1)))
            rises = [
                x + more * sp.diff(sp.Add(*(j.rate for j in tail[phase])), last)
                for x, phase in zip(rises, space.states, strict=True)
            ]
        means = []
        for own in (rises, falls):
            parts = {
                phase: split_by_clock(substitute(x, exact), *clocks.values())
                for phase, x in zip(space.states, own, strict=True)
            }
            means.append(
                _limit(
                    chain.mean(*(lambda phase, i=i, parts=parts: parts[phase][i] for i in (0, 1)))
                )
            )
        found.append((means[0], means[1]))
    return found
