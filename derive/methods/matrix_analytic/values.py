"""The numbers behind each measure, and the node that stands for one in a formula."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import sympy as sp
from flint import ctx

from derive.algebra.expressions import Computed
from derive.laws.law import Recipe
from derive.methods.matrix_analytic.inputs import PROCESS, SLOTS, threshold
from derive.methods.matrix_analytic.means import AtOne, B, W_sc, X, b
from numeric.bmap import balls
from numeric.bmap.matrices import Matrix
from numeric.bmap.service import Trials
from numeric.bmap.transforms import Transforms
from numeric.certain.scalars import ZERO, Number, as_integer
from numeric.errors import Undefined

at_one = lru_cache(maxsize=8)(AtOne)


@dataclass(frozen=True)
class Mean:
    """A scalar in the matrices at 1."""

    expr: sp.Expr

    def __call__(self, queue: Transforms) -> Matrix:
        return at_one(queue)(self.expr)


@dataclass(frozen=True)
class OfCycle:
    """An attribute of the cycle, called with the whole numbers given if it is a method."""

    name: str

    def __call__(self, queue: Transforms, *counts: Number) -> Matrix:
        found = getattr(queue.cycle, self.name)
        if counts:
            balls.require_affordable(
                queue.cycle,
                1
                + max(map(float, counts))
                * (1 if self.name != "starting_work" else 4 / (queue.cycle.threshold + 2)),
            )
        return found(*map(as_integer, counts)) if counts else found


def idle_period(queue: Transforms) -> Matrix:
    return queue.cycle.eye * queue.cycle.idle_period


def first_passage(queue: Transforms) -> Matrix:
    return queue.cycle.service.at(queue.cycle.down, queue.cycle.eye)


def idle_level(queue: Transforms, level: Number) -> Matrix:
    cycle = queue.cycle
    return cycle.idle[int(level)][0] if level <= cycle.threshold else cycle.ends * 0


def idle_transform(queue: Transforms, w: Any) -> Matrix:
    return queue.idle_period(queue.cycle.eye * w)


def special(queue: Transforms, z: Any) -> Matrix:
    return queue.special(queue.cycle.eye * z)


def departures(queue: Transforms, z: Any) -> Matrix:
    """At 0 and at 1 the matrix that the transform divides by may be singular."""
    if z == 0:
        return queue.cycle.ends * (1 / queue.cycle.rate)
    return at_one(queue)(X[0]) if z == 1 else queue.at_departures(queue.cycle.eye * z)


def ordinary(queue: Transforms, z: Any) -> Matrix:
    return departures(queue, z) - special(queue, z)


def any_slot(queue: Transforms, z: Any) -> Matrix:
    return (
        queue.cycle.phases
        if z == 1
        else queue.at_any_slot(queue.cycle.eye * z, departures(queue, z))
    )


def sojourn(queue: Transforms, w: Any) -> Matrix:
    if w == 0:
        return queue.cycle.ends * 0
    return at_one(queue)(W_sc[0] + b[0] * B[0]) if w == 1 else queue.sojourn(queue.cycle.eye * w)


@dataclass(frozen=True)
class Entry:
    """One number of ``function``'s matrix. Its last ``indices`` arguments are phases, from 1.

    With ``summed``, a row is summed over the phases.
    """

    function: Callable[..., Matrix]
    indices: int = 0
    summed: bool = False

    def of(self, queue: Transforms, *arguments: Any) -> Any:
        own, phases = (
            arguments[: len(arguments) - self.indices],
            arguments[len(arguments) - self.indices :],
        )
        found = self.function(queue, *own)
        place = (0, 0, *(int(phase) - 1 for phase in phases))[-2:]
        return queue.cycle.mass(found) if self.summed else found[place]

    def __call__(
        self, entries: balls.Entries, service: Any, level: Number, *arguments: Number
    ) -> Number:
        if any(
            not 1 <= phase <= len(entries[0])
            for phase in arguments[len(arguments) - self.indices :]
        ):
            raise Undefined("there is no such phase")
        return self.of(balls.in_balls(entries, service, int(level), ctx.prec), *arguments)


@dataclass(frozen=True)
class Probability:
    which: str

    def __call__(
        self, entries: balls.Entries, service: Any, level: Number, state: Number
    ) -> Number:
        lengths = (
            [service.successes]
            if isinstance(service, Trials)
            else [x for x, chance in service.atoms if chance != 0]
        )
        if state < (lengths[0] if self.which == "sojourn" else 0):
            return ZERO
        # If at most one slot of work comes in a slot, the queue never grows once the server runs.
        if (
            self.which != "sojourn"
            and len(entries) == 2
            and service.mean == 1
            and state > level + 1
        ):
            return ZERO
        return balls.probability(entries, service, int(level), self.which, int(state))


class QueueValue(Computed):
    """Its arguments are a recipe, the queue's three parameters, and the measure's own."""

    @property
    def name(self) -> str:
        return self.args[0].label

    @property
    def shown_arguments(self) -> tuple[sp.Expr, ...]:
        return self.args[4:]

    def enclose(self, value_of: Callable[..., Any]) -> Number:
        return self.args[0].function(*map(value_of, self.args[1:]))


def queue_value(label: str, function: Entry | Probability, *arguments: sp.Expr) -> sp.Expr:
    return QueueValue(Recipe(label, function), PROCESS, SLOTS, threshold, *arguments)
