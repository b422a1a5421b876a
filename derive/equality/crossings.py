"""Finds admissible points on both sides of each place where a claim changes form."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import combinations, pairwise

import sympy as sp

from derive.algebra.expressions import BINDING, Binder, substitute
from derive.domains.domain import Domain
from derive.domains.parameters import Parameter
from derive.equality.points import admitted
from numeric.certain.digits import settled
from numeric.certain.scalars import floor, sign
from numeric.errors import NumericError

_SIZES = (0, 1, 2, 3, 4, 6, 9, 14, 20, 32, 50, 80, 130, 200, 400, 800, 1600, 3200)
_SCALES = [
    sp.Integer(2) ** power for power in (-40, -20, -10, -5, -3, -2, -1, 0, 1, 2, 3, 5, 10, 20)
]
_HALVINGS = 40


def switches(expr: sp.Basic) -> list[sp.Expr]:
    """The forms whose sign, or for a floor whose value, decides a case.

    One that moves with an index is taken at the ends of its range.
    """
    forms: list[sp.Expr] = []
    for node in expr.atoms(sp.core.relational.Relational, sp.Min, sp.Max, sp.Abs, sp.floor):
        pairs = combinations(node.args, 2) if len(node.args) > 1 else [(node.args[0], 0)]
        forms += [node] if isinstance(node, sp.floor) else [left - right for left, right in pairs]
    for index, *ends in sorted(
        (x.limits[0] for x in expr.atoms(*BINDING)), key=sp.default_sort_key
    ):
        finite = [end for end in ends if end is not sp.oo]
        forms += [
            substitute(x, {index: end}) for x in forms if index in x.free_symbols for end in finite
        ]
    bound = {node.variable for node in expr.atoms(Binder)}
    free = (
        x
        for x in forms
        if x.free_symbols and not any(s.is_Dummy or s in bound for s in x.free_symbols)
    )
    return sorted(set(free), key=lambda form: (sp.count_ops(form), sp.default_sort_key(form)))


def crossings(start: Domain, parameter: Parameter, form: sp.Expr) -> Iterator[Domain]:
    """Moves one parameter across its range. Yields the points next to each change of the form's
    side, and one well inside the stretch that follows."""
    symbol = parameter.unknown

    def point_at(value: sp.Expr) -> Domain | None:
        return admitted(start, {symbol: value})

    def side(value: sp.Expr) -> int | None:
        if (point := point_at(value)) is not None:
            with suppress(NumericError):
                judge, calculate = (
                    floor if isinstance(form, sp.floor) else sign,
                    point.calculation(form),
                )
                return settled(lambda: judge(calculate()), most_bits=1_000)
        return None

    def is_on(wanted: int | None, value: sp.Expr) -> bool:
        return side(value) == wanted

    rungs = _ladder(parameter, start.values[symbol], lambda x: point_at(x) is not None)
    sides = ((value, found) for value in rungs if (found := side(value)) is not None)
    for (before, old), (after, new) in pairwise(sides):
        if old != new:
            yield from filter(None, map(point_at, (before, after)))
            nearest = _halved(before, after, partial(is_on, old), symbol.is_integer)
            yield from filter(None, map(point_at, nearest))


def _ladder(
    parameter: Parameter, start: sp.Expr, is_admitted: Callable[[sp.Expr], bool]
) -> list[sp.Expr]:
    """Rising values, which crowd towards each edge of the admissible range."""
    is_whole = parameter.unknown.is_integer
    if is_whole:
        rungs = [sp.Integer(x) for x in _SIZES if x <= (parameter.largest_tried or x)]
    else:
        rungs = [(start or 1) * scale for scale in _SCALES]
    rungs = sorted({*rungs, start})
    verdicts = {value: is_admitted(value) for value in rungs}
    for low, high in pairwise(rungs):
        if verdicts[low] != verdicts[high]:
            inside, outside = (low, high) if verdicts[low] else (high, low)
            edge = _halved(inside, outside, is_admitted, is_whole)[0]
            if not is_whole:  # the true edge is likely to be a short fraction
                edge = edge.limit_denominator(10**4) if edge > 1e-4 else edge
            closer = (
                []
                if is_whole
                else [edge + (inside - edge) / 10**power for power in (1, 2, 4, 6, 9)]
            )
            verdicts |= {value: is_admitted(value) for value in (edge, *closer)}
    return sorted(value for value, verdict in verdicts.items() if verdict)


def _halved(
    inside: sp.Expr, outside: sp.Expr, holds: Callable[[sp.Expr], bool], is_whole: bool
) -> tuple[sp.Expr, sp.Expr]:
    """Two close values between these, of which the first still ``holds`` and the second does not."""
    for _ in range(_HALVINGS):
        middle = (inside + outside) // 2 if is_whole else (inside + outside) / 2
        if middle in (inside, outside):
            break
        inside, outside = (middle, outside) if holds(middle) else (inside, middle)
    return inside, outside
