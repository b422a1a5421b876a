"""The arrival process, and one cycle of an idle period and a busy period."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from numeric.bmap.matrices import Matrix, horner, inverse, total
from numeric.bmap.service import Service, convolutions


@dataclass(eq=False)
class Cycle:
    """``arrivals`` are D0, D1, ...; ``ones`` is a column; ``one_slot_down`` gives D(G)."""

    arrivals: list[Matrix]
    service: Service
    threshold: int
    eye: Matrix
    ones: Matrix
    one_slot_down: Callable[[], Matrix]

    @property
    def largest_batch(self) -> int:
        return len(self.arrivals) - 1

    def stationary(self, chain: Matrix) -> Matrix:
        row = self.ones.transpose()
        return row * inverse(self.eye - chain + self.ones * row)

    def mass(self, row: Matrix) -> Any:
        return (row * self.ones)[0, 0]

    @cached_property
    def phases(self) -> Matrix:
        return self.stationary(total(self.arrivals))

    @cached_property
    def rate(self) -> Any:
        return self.mass(
            self.phases * total([matrix * k for k, matrix in enumerate(self.arrivals)])
        )

    @cached_property
    def load(self) -> Any:
        return self.rate * self.service.mean

    @cached_property
    def _until_arrival(self) -> Matrix:
        return inverse(self.eye - self.arrivals[0])

    def _landing(self, convolved: list[Matrix]) -> Matrix:
        return total(
            [before * batch for before, batch in zip(convolved, self.arrivals[1:], strict=True)]
        )

    def _levels(self, count: int) -> list[list[Matrix]]:
        zero = self.eye * 0

        def slots(level: int, convolved: list[Matrix]) -> Matrix:
            if level > self.threshold:
                return zero
            return (self._landing(convolved) if level else self.eye) * self._until_arrival

        return list(convolutions(self.service, zero, self.largest_batch, count, slots))

    @cached_property
    def _idle_levels(self) -> list[list[Matrix]]:
        """For each level of work, the mean slots spent idle there, and their convolutions."""
        return self._levels(self.threshold + 1)

    @cached_property
    def down(self) -> Matrix:
        return self.one_slot_down()

    @cached_property
    def over_a_cycle(self) -> Matrix:
        """K. The sum over the work above the threshold is that over all work, less the rest."""
        slots = [row[0] for row in self._idle_levels]
        return self.eye - horner(slots, self.down) * (self.eye - self.down)

    @cached_property
    def kappa(self) -> Matrix:
        return self.stationary(self.over_a_cycle)

    @cached_property
    def idle_period(self) -> Any:
        return self.mass(self.kappa * total([row[0] for row in self._idle_levels]))

    @cached_property
    def ends(self) -> Matrix:
        """The busy periods that end in a slot, by phase."""
        return self.kappa * ((1 - self.load) / self.idle_period)

    @cached_property
    def idle(self) -> list[list[Matrix]]:
        """For each level, the chance of being idle there, and its convolutions with services."""
        return [[self.ends * matrix for matrix in row] for row in self._idle_levels]

    def starting_work(self, level: int) -> Matrix:
        """U_D."""
        if level <= self.threshold:
            return self.eye * 0
        return self._landing(self._levels(level + 1)[-1][1:])

    def _service_sums(self, customers: int, count: int) -> list[list[Any]]:
        """Row x holds the chances that 0, 1, ... services take x slots in all."""
        zero = self.service.mean * 0
        return list(
            convolutions(self.service, zero, customers, count, lambda x, _: zero if x else zero + 1)
        )

    def _counts(self, last: int) -> list[Matrix]:
        """The chances that the count of arrivals visits 0, 1, ..., with the phase just after."""
        found = [self.eye]
        for count in range(1, last + 1):
            sizes = range(1, min(count, self.largest_batch) + 1)
            found.append(
                total([found[count - k] * self._until_arrival * self.arrivals[k] for k in sizes])
            )
        return found

    def visits(self, customers: int, level: int) -> Matrix:
        """Phi."""
        if not customers <= level <= self.threshold:
            return self.eye * 0
        return self._counts(customers)[-1] * self._service_sums(customers, level + 1)[-1][-1]

    def starting_number(self, customers: int) -> Matrix:
        """N_D. The last batch finds work up to the threshold, and leaves more."""
        if not 0 < customers <= self.threshold + self.largest_batch:
            return self.eye * 0
        within = [
            total(column)
            for column in zip(*self._service_sums(customers, self.threshold + 1), strict=True)
        ]
        counts = self._counts(customers)
        return total(
            [
                counts[customers - k]
                * self._until_arrival
                * self.arrivals[k]
                * (within[customers - k] - within[-1])
                for k in range(1, min(customers, self.largest_batch) + 1)
            ]
        )

    def rest_of_idle(self, marked: list[Matrix]) -> list[list[Matrix]]:
        """From each level, the transform of the rest of the idle period, less the identity.

        ``marked`` are the arrival matrices, each times the variable that counts its customers or
        its slot. Entry k of a row is the same after k more services have been added.
        """
        waiting, drift = inverse(self.eye - marked[0]), total(marked) - self.eye
        first, later = waiting * drift, [waiting * matrix for matrix in marked[1:]]

        def value(room: int, convolved: list[Matrix]) -> Matrix:
            return total([first, *(a * b for a, b in zip(later, convolved, strict=True))])

        rows = convolutions(self.service, first * 0, self.largest_batch, self.threshold + 1, value)
        return list(rows)[::-1]
