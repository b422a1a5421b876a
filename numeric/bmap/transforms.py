"""The vector transforms of the queue length and the sojourn time, at a matrix argument z*I.

A special customer arrives in an idle period, an ordinary one in a busy period. The paper's six
cases of a special customer are one sum here: what is left of the idle period is the identity once
the work is past the threshold, so only the difference from that is summed, over the levels below.
"""

from functools import cached_property

from numeric.bmap.cycle import Cycle
from numeric.bmap.matrices import Matrix, horner, inverse, total


class Transforms:
    def __init__(self, cycle: Cycle) -> None:
        self.cycle, self._eye, self._arrivals = cycle, cycle.eye, cycle.arrivals
        self._places = range(1, cycle.largest_batch + 1)

    @cached_property
    def _per_customer(self) -> Matrix:
        return 1 / self.cycle.rate

    def _found_at(self, skipped: int) -> list[list[Matrix]]:
        """By level, the rate of special customers with k more services still to be added.

        The level counts the customer's own service, unless that one is ``skipped``.
        """
        last = self.cycle.largest_batch
        return [
            [
                total(
                    [
                        row[i - skipped] * self._arrivals[i + behind]
                        for i in range(1, last - behind + 1)
                    ]
                )
                for behind in range(last)
            ]
            for row in self.cycle.idle
        ]

    @cached_property
    def _after_own_service(self) -> list[list[Matrix]]:
        return self._found_at(0)

    @cached_property
    def _idle(self) -> list[Matrix]:
        return [row[0] for row in self.cycle.idle]

    def in_a_slot(self, z: Matrix) -> Matrix:
        """D(z)."""
        return horner(self._arrivals, z)

    def in_a_service(self, z: Matrix) -> Matrix:
        """A(z)."""
        return self.cycle.service.at(self.in_a_slot(z), self._eye)

    def _through_batch(self, z: Matrix, behind: list[Matrix]) -> Matrix:
        """Arrivals until the i-th of a batch leaves, if no idle time were left."""
        slot = self.in_a_slot(z)
        by_place = [horner([level * matrix for level in self._idle], slot) for matrix in behind]
        service = self.in_a_service(z)
        return horner(by_place, service) * service

    def special(self, z: Matrix) -> Matrix:
        """X_sc(z)."""
        powers = [self._eye]
        for _ in self._places:
            powers.append(powers[-1] * z)
        rest = self.cycle.rest_of_idle(
            [matrix * power for matrix, power in zip(self._arrivals, powers, strict=True)]
        )
        held_up = [
            horner([found * later for found, later in zip(rates, row, strict=False)], z)
            for rates, row in zip(self._after_own_service, rest, strict=True)
        ]
        behind = [horner(self._arrivals[i:], z) for i in self._places]
        flow = self._through_batch(z, behind) + horner(held_up, self.in_a_slot(z))
        return flow * self._per_customer

    def handover(self, z: Matrix) -> Matrix:
        """H(z): the departure of the last special customer, less those that leave nobody."""
        too_low = horner([rates[0] for rates in self._after_own_service], self.in_a_slot(z))
        flow = self._through_batch(z, self._arrivals[1:]) - too_low - self.cycle.ends
        return flow * self._per_customer

    def ordinary(self, z: Matrix) -> Matrix:
        """X_oc(z), for z other than 1."""
        service = self.in_a_service(z)
        return self.handover(z) * service * inverse(z - service)

    def at_departures(self, z: Matrix) -> Matrix:
        """X(z), for z other than 1."""
        return self.special(z) + self.ordinary(z)

    def at_any_slot(self, z: Matrix, departures: Matrix) -> Matrix:
        """Y(z) from X(z), for z other than 1."""
        return (
            departures * (z - self._eye) * inverse(self.in_a_slot(z) - self._eye) * self.cycle.rate
        )

    def idle_work(self, w: Matrix) -> Matrix:
        return horner(self._idle, w)

    def work_in_a_slot(self, w: Matrix) -> Matrix:
        """D(S(w))."""
        return self.in_a_slot(self.cycle.service.at(w, self._eye))

    def within_batch(self, w: Matrix, skipped: int) -> Matrix:
        """For each customer of a batch, the services up to its own, over the rate of customers."""
        service = self.cycle.service.at(w, self._eye)
        at_least = [total(self._arrivals[i:]) for i in self._places]
        ahead = horner(at_least, service) * self._per_customer
        return ahead if skipped else ahead * service

    def idle_period(self, w: Matrix) -> Matrix:
        """I_D(w)."""
        return self.cycle.rest_of_idle([matrix * w for matrix in self._arrivals])[0][0] + self._eye

    def special_time(self, w: Matrix, skipped: int = 0) -> Matrix:
        """W_sc(w); with the customer's own service ``skipped``, that of the wait."""
        rest = self.cycle.rest_of_idle([matrix * w for matrix in self._arrivals])
        held_up = [
            total([found * later for found, later in zip(rates, row[skipped:], strict=False)])
            for rates, row in zip(
                self._found_at(1) if skipped else self._after_own_service, rest, strict=True
            )
        ]
        if_started_at_once = self.idle_work(w) * self.within_batch(w, skipped)
        return if_started_at_once + horner(held_up, w) * self._per_customer

    def ordinary_time(self, w: Matrix) -> Matrix:
        """W_oc(w), for w other than 1."""
        work = self.work_in_a_slot(w)
        return self.idle_work(w) * (work - self._eye) * inverse(w - work) * self.within_batch(w, 0)

    def sojourn(self, w: Matrix) -> Matrix:
        return self.special_time(w) + self.ordinary_time(w)
