"""What happens during one run of a clock, in its transform."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import sympy as sp
from sympy.utilities.iterables import strongly_connected_components

from derive.algebra.polynomials import Stuck, coefficients, factors, normal
from derive.algebra.ratios import Ratio, Ratios
from derive.laws.unspecified import UNNAMED, Time

Weights = dict[Any, sp.Expr]
_S = sp.Dummy("s")


@dataclass(frozen=True)
class Node:
    """A state, or all the high levels of a phase. ``stays`` has the moves through which its clock runs on."""

    clock: Time | None
    outflow: sp.Expr
    stays: Mapping[Any, sp.Expr]


@dataclass(frozen=True)
class Run:
    """By the node: the mean time there, and the chance to ring there."""

    times: Weights
    rings: Weights


def determinant(ratios: Ratios, matrix: list[list[Ratio]]) -> Ratio:
    """But for its sign."""
    rows, found = list(matrix), ratios.of(1)
    for i in range(len(rows)):
        rows[i:] = sorted(rows[i:], key=lambda row: not row[i])
        if not (found := found * rows[i][i]):
            break
        for j in range(i + 1, len(rows)):
            share = rows[j][i] / rows[i][i]
            rows[j] = [x - share * y for x, y in zip(rows[j], rows[i], strict=True)]
    return found


def _eigenvalues(nodes: Mapping[Any, Node]) -> list[sp.Expr]:
    """Those of minus the generator, with equal ones together, as a run meets them."""
    links = [(key, target) for key, node in nodes.items() for target in node.stays]
    found: dict[sp.Expr, int] = defaultdict(int)
    for block in reversed(strongly_connected_components((list(nodes), links))):
        matrix = [
            [nodes[a].stays.get(b, 0) + (_S - nodes[a].outflow) * int(a == b) for b in block]
            for a in block
        ]
        ratios = Ratios(sp.flatten(sp.S(matrix)))
        whole = determinant(ratios, [list(map(ratios.of, row)) for row in matrix])
        for factor, times in factors(ratios.as_expr(whole))[1]:
            if len(parts := coefficients(factor, _S) or []) > 2:
                raise Stuck
            if len(parts) == 2:
                found[normal(-parts[0] / parts[1])] += times
    return [value for value, times in found.items() for _ in range(times)]


def run_from(start: Hashable, node_at: Callable[[Any], Node]) -> Run:
    """With the generator Q of the moves that keep the clock, the rings are S*(-Q), and the times (1 - S*(-Q))/(-Q).

    A function of a matrix is its interpolating polynomial at the eigenvalues, here in Newton's form. It
    raises Stuck unless those are rational in the rates. See Higham, Functions of Matrices, chapter 1.

    >>> from derive.domains.parameters import positive
    >>> lam, S = positive("lam"), Time("S")
    >>> run_from(0, {0: Node(S, lam, {1: lam}), 1: Node(S, sp.S.Zero, {})}.get).rings
    {0: S_star(lam), 1: 1 - S_star(lam)}
    """
    nodes, order = {start: node_at(start)}, [start]
    if (clock := nodes[start].clock) is None:
        return Run({start: sp.S.One}, {})
    for key in order:
        new = [target for target in nodes[key].stays if target not in nodes]
        nodes |= {target: node_at(target) for target in new}
        order += new
    values = [sp.S.Zero, *_eigenvalues(nodes)]
    known = [clock.derivative(k, x) for x in set(values) for k in range(values.count(x))]
    rates = (x for node in nodes.values() for x in (node.outflow, *node.stays.values()))
    ratios = Ratios([*values, *known, *rates])
    of, zero = ratios.of, ratios.of(0)

    @cache
    def difference(*places: sp.Expr) -> Ratio:
        """The transform's divided difference. Equal places are next to each other."""
        if places[0] == places[-1]:
            return of(clock.derivative(len(places) - 1, places[0]) / sp.factorial(len(places) - 1))
        return (difference(*places[1:]) - difference(*places[:-1])) / of(places[-1] - places[0])

    weights = {start: of(1)}
    times: dict[Any, Ratio] = defaultdict(lambda: zero)
    rings: dict[Any, Ratio] = defaultdict(lambda: zero)
    for count, value in enumerate(values[1:], start=2):
        ringing, lasting = (difference(*sorted(values[i:count], key=values.index)) for i in (1, 0))
        onward: dict[Any, Ratio] = defaultdict(lambda: zero)
        for key, weight in weights.items():
            rings[key] += ringing * weight
            times[key] -= lasting * weight
            onward[key] += weight * of(nodes[key].outflow - value)
            for target, rate in nodes[key].stays.items():
                onward[target] -= weight * of(rate)
        if not (weights := {key: x for key, x in onward.items() if x}):
            break
    found = [{key: ratios.as_expr(x) for key, x in own.items() if x} for own in (times, rings)]
    if any(x.has(UNNAMED) for own in found for x in own.values()):
        raise Stuck
    return Run(*found)
