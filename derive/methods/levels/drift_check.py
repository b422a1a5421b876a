"""Checks a printed mean drift against the transitions themselves."""

from collections.abc import Iterator, Sequence
from functools import partial

import sympy as sp

from derive.algebra.expressions import substitute
from derive.domains.domain import Domain
from derive.formulas.checks import Agreement, is_zero
from derive.formulas.reading import Check, certain
from derive.gate.points import Points, aims
from derive.methods.levels.ladder import Ladder, Phase
from derive.methods.truncation.numbers import drift_far_out
from derive.process.definition import Definition
from numeric.certain.scalars import Number
from numeric.certain.turn import TURN

_BITS = 200
_FAR_ABOVE = 99


def is_mean_drift(
    drift: sp.Expr, ladder: Ladder, phases: Sequence[Phase], domain: Domain
) -> Iterator[Check]:
    """With P the law of the phases and d the level's drift in each, P (d - drift) must be 0.

    P is the one solution of P Q = 0. So that holds exactly if Q is singular with d - drift as its last column.
    """
    rows = [_row(ladder, phases, phase) for phase in phases]
    if any(row is None for row in rows):
        yield from _in_numbers(drift, ladder, phases[0], domain)
        return
    matrix = sp.Matrix(rows)
    matrix[:, -2] = matrix[:, -1] - sp.ones(len(phases), 1) * drift
    yield is_zero(matrix[:, :-1].det(method="berkowitz"))


def _row(ladder: Ladder, phases: Sequence[Phase], phase: Phase) -> list[sp.Expr] | None:
    """That phase's row of Q at a high level, and then its d.

    A clock acts as a rate of 1 over its mean, and a batch as its mean. None where that is not exact:
    if the phase may change while a clock runs, or depends on a batch.
    """
    definition, state = ladder.definition, ladder.state(ladder.start + _FAR_ABOVE, phase)
    here = dict(zip(definition.symbols, state, strict=True))
    means = {x.handle: 1 / x.moments[0] for x in definition.clocks}
    sizes = {x.law.symbol: x.law.moments[0] for x in definition.batches}
    row = [sp.S.Zero] * (len(phases) + 1)
    for move in definition.transitions:
        if (rate := substitute(move.effective_rate, here | means)) == 0:
            continue
        to = tuple(substitute(sp.Tuple(*move.to), here))
        target, step = ladder.phase(to), ladder.height(to) - ladder.height(state)
        breaks_a_run = target != phase and ladder.clock(state) and not move.clock
        if breaks_a_run or target not in phases or not sp.S(step).is_polynomial():
            return None
        row[phases.index(target)] += rate
        row[phases.index(phase)] -= rate
        row[-1] += rate * substitute(step, sizes)
    return row


def _in_numbers(drift: sp.Expr, ladder: Ladder, phase: Phase, domain: Domain) -> Iterator[Check]:
    """With the level held high, the other variables are a finite chain."""
    points = Points(ladder.definition, domain, ())
    held, start = {ladder.level: ladder.start + _FAR_ABOVE}, ladder.state(0, phase)

    def far_out(definition: Definition, point: Domain) -> Number:
        laws = {x.handle: point.calculation(x.handle)() for x in definition.laws}
        return (drift_far_out(definition, held, start, 1, laws) or [])[0]

    for point in (x.domain for x in map(points.at, aims(ladder.definition)) if x):
        definition = ladder.definition.at(
            {x: y for x, y in point.numbers.items() if not x.name.startswith("__")}
        )
        found = TURN.run(_BITS, partial(far_out, definition, point))
        yield Agreement(certain(point, drift), float(found), 12, route="in numbers")
