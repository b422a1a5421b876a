"""Whether what an author assumes may stand for stability."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice

from derive.base.errors import InputError
from derive.domains.domain import Domain
from derive.domains.parameters import Condition, listing
from derive.gate.arithmetic import FAILURES
from derive.gate.points import Aim, Numbers, Point, Points, largest_constant
from derive.gate.references import chain_at
from derive.gate.walk import runs_away
from derive.process.definition import Definition

# A run tells a stable chain from an unstable one only some way from the edge. A condition is exact.
_LOAD_FOR_RUNS, _LOAD_FOR_CONDITIONS = 0.93, 0.999
_FACTORS, _MOST_RUNS = (8, 3, 1.5), 12


def require_no_runaway(
    definition: Definition, domain: Domain, necessary: Sequence[Condition]
) -> None:
    """Raises InputError if the domain has a point that breaks a ``necessary`` condition, or where a run escapes."""
    points = Points(definition, domain, ())
    strict = Points(definition, domain.extended(conditions=necessary), ())
    for numbers in _hard_points(points, _LOAD_FOR_CONDITIONS):
        if not strict.admits(numbers) and (point := points.point(numbers)):
            raise _objection("it is unstable", point.domain)
    for numbers in islice(_hard_points(points, _LOAD_FOR_RUNS), _MOST_RUNS):
        if (point := points.point(numbers)) and _escapes(definition, point):
            raise _objection("a simulation of it grows without end", point.domain)


def _escapes(definition: Definition, point: Point) -> bool:
    with suppress(*FAILURES):
        return runs_away(
            chain_at(definition, point), largest_constant(definition, (), point.numbers)
        )
    return False


def _objection(problem: str, point: Domain) -> InputError:
    return InputError(
        f"what is assumed does not make it stable: at {listing(point.given)} {problem}"
    )


def _hard_points(points: Points, load: float) -> Iterator[Numbers]:
    """One at that load, and from there each rate as far up and down as the assumptions allow."""
    for aim in (Aim(0, False, load), Aim(1, True, load))[: 2 if points.symbols else 1]:
        for numbers in islice(points.candidates(aim), 1):
            yield numbers
            highest = max(load, points.load(numbers))
            for rate, direction in ((x, y) for x in points.rates for y in (1, -1)):
                moved = (points.scaled(numbers, rate, factor**direction) for factor in _FACTORS)
                inside = (x for x in moved if points.admits(x) and points.load(x) <= highest)
                yield from islice(inside, 1)
