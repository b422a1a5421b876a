"""Proposes a product form from a chain's routing. Nothing here proves it."""

from dataclasses import dataclass

import sympy as sp

from derive.algebra.expressions import new_index, substitute
from derive.algebra.polynomials import Stuck
from derive.algebra.ratios import Ratios
from derive.algebra.tidy import factored
from derive.base.errors import InputError
from derive.process.definition import Definition

COUNT = new_index("k")
_NO_NETWORK = (
    "each transition must move one customer, at a rate that depends only on where it leaves"
)


@dataclass(frozen=True)
class Guess:
    """A station with k customers works at ``speeds`` times its rates, and has the weight ``loads``^k over the
    product of the speeds up to k. With k customers in all, others enter at ``entry`` times their rates."""

    loads: dict[sp.Symbol, sp.Expr]
    speeds: dict[sp.Symbol, sp.Expr]
    entry: sp.Expr


def guess(definition: Definition) -> Guess:
    """Solves the traffic equations. In a closed network the station with no variable stands for the outside."""
    stations = definition.symbols
    if any(v.low != 0 or v.labels for v in definition.variables):
        raise InputError(_NO_NETWORK)
    speeds: dict[sp.Symbol | None, sp.Expr] = {}
    flows, entering = sp.zeros(len(stations)), [sp.S.Zero] * len(stations)
    for move in (x for x in definition.transitions if x.to != stations):
        steps = [sp.expand(new - old) for old, new in zip(stations, move.to, strict=True)]
        if set(steps) - {-1, 0, 1} or max(steps.count(1), steps.count(-1)) > 1:
            raise InputError(_NO_NETWORK)
        source, target = (steps.index(step) if step in steps else None for step in (-1, 1))
        rate, varying = factored(move.rate).as_independent(*stations, as_Add=False)
        own = stations[0 if source is None else source]
        others = sp.Add(*stations) - own if source is None else 0
        speed = factored(substitute(varying, {own: COUNT - others}))
        if (
            speed.has(*stations)
            or speeds.setdefault(None if source is None else own, speed) != speed
        ):
            raise InputError(_NO_NETWORK)
        if source is None:
            entering[target or 0] += rate
            continue
        flows[source, source] += rate
        if target is not None:
            flows[target, source] -= rate
    ratios = Ratios([*flows, *entering])
    try:
        inverse = ratios.inverse([list(map(ratios.of, row)) for row in flows.tolist()])
    except Stuck:
        raise InputError("its traffic equations have no one solution") from None
    loads = (
        ratios.total(x * ratios.of(y) for x, y in zip(row, entering, strict=True))
        for row in inverse
    )
    return Guess(
        {x: factored(ratios.as_expr(load)) for x, load in zip(stations, loads, strict=True)},
        {x: speeds[x] for x in stations},
        speeds.get(None, sp.S.One),
    )
