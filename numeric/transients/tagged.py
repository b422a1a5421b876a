"""The wait of a customer who finds all servers busy, over the number of those who must leave first."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import accumulate, count

from flint import arb, ctx

from numeric.certain.scalars import ONE, ZERO, Number, exp, is_zero
from numeric.errors import OutOfReach

_MOST_STATES = 2_000_000


@dataclass(frozen=True)
class Queue:
    """The customer at place j moves up at the rate c mu + (j - 1) alpha, and gives up at the rate alpha.

    ``found`` has the chances of the places 0, 1, ..., where 0 is a free server. ``lost`` bounds those left out.
    """

    servers: int
    mu: Number
    alpha: Number
    found: tuple[arb, ...]
    lost: arb

    def _rate(self, place: int) -> Number:
        """At which that place is left, one way or the other."""
        return self.servers * self.mu + place * self.alpha

    def _mean(self, values: list[Number], bound: Number = ONE) -> Number:
        return sum((a * x for a, x in zip(self.found, values, strict=True)), ZERO) + arb(
            0, (self.lost * bound).upper()
        )

    def _still_waiting(self, x: Number, first: Number) -> list[Number]:
        """By the place, the chance that stages at the rates from ``first`` on last beyond x."""
        span = x if is_zero(self.alpha) else -arb(-self.alpha * x).expm1() / self.alpha
        stages = range(1, len(self.found) - 1)
        terms = accumulate(
            stages,
            lambda g, i: g * (first + (i - 1) * self.alpha) * span / i,
            initial=arb(exp(-first * x)),
        )
        return [ZERO, *accumulate(terms)][: len(self.found)]

    def _in_service(self, x: Number) -> list[Number]:
        """Times exp(mu x), it is a multiple of the chance that stages, each slower by mu, have ended."""
        places, first = range(1, len(self.found)), arb(exp(-self.mu * x))
        if is_zero(slowest := self._rate(1) - self.mu):
            return list(accumulate(places, lambda g, j: g * self.mu * x / j, initial=first))
        weights = accumulate(
            places, lambda w, j: w * self._rate(j - 1) / (self._rate(j) - self.mu), initial=first
        )
        return [
            w * (1 - late) for w, late in zip(weights, self._still_waiting(x, slowest), strict=True)
        ]

    def _served(self, place: int) -> Number:
        return self._rate(0) / self._rate(place)

    def _moments(self, in_all: bool) -> tuple[Number, Number]:
        places = range(len(self.found))
        means = [j / self._rate(j) for j in places]
        squares = [2 * x / self._rate(j) for j, x in enumerate(accumulate(map(arb, means)))]
        if in_all:
            waits = accumulate(arb(int(j > 0)) / self._rate(j) for j in places)
            squares = [
                x + 2 * self._served(j) * (w + 1 / self.mu) / self.mu
                for j, (x, w) in enumerate(zip(squares, waits, strict=True))
            ]
            means = [x + self._served(j) / self.mu for j, x in enumerate(means)]
        longest = 1 / self.mu + (0 if is_zero(self.alpha) else 1 / self.alpha)
        return self._mean(means, longest), self._mean(squares, 2 * longest**2)

    def _transforms(self, s: Number, in_all: bool) -> Number:
        def onward(before: Number, place: int) -> Number:
            return (self.alpha + self._rate(place - 1) * before) / (self._rate(place) + s)

        first = arb(self.mu / (self.mu + s) if in_all else 1)
        return self._mean(list(accumulate(range(1, len(self.found)), onward, initial=first)))

    def measure(self, name: str, x: Number = ZERO) -> Number:
        if name == "Wq_tail":
            return exp(-self.alpha * x) * self._mean(self._still_waiting(x, self._rate(0)))
        if name == "in_time":
            return self._mean(
                [
                    self._served(j) * (1 - late)
                    for j, late in enumerate(self._still_waiting(x, self._rate(1)))
                ]
            )
        if name == "W_tail":
            return self.measure("Wq_tail", x) + self._mean(self._in_service(x))
        if name.endswith("_star"):
            return self._transforms(x, name == "W_star")
        mean, square = self._moments(name == "Var_W")
        return square - mean**2


def seen_queue(
    birth: Callable[[int], Number], size: int | None, servers: int, mu: Number, alpha: Number
) -> Queue:
    """What those who enter find. An endless queue must have a constant birth rate and alpha > 0.

    The weights follow from the flows across each cut, and the rest of an endless queue is below a
    geometric series. See Garnett, Mandelbaum and Reiman, Designing a Call Center with Impatient Customers.

    >>> round(float(seen_queue(lambda n: ONE, 2, 1, ONE, ZERO).measure("Wq_tail", ONE)), 6)  # exp(-1)/2
    0.18394
    """
    weight, found, total, lost = arb(1), [arb(0)], arb(0), arb(0)
    for n in count() if size is None else range(size):
        entering = weight * birth(n)
        death = min(n + 1, servers) * mu + max(n + 1 - servers, 0) * alpha
        if n < servers:
            found[0] += entering
        else:
            found.append(entering)
        weight, total = entering / death, total + entering
        is_falling = size is None and n > servers and (ratio := birth(n) / death) < 1
        if is_falling and (lost := entering * ratio / (1 - ratio)) < found[1] * arb(2) ** -ctx.prec:
            break
        if n > _MOST_STATES:
            raise OutOfReach(f"a waiting time's law may rest on {_MOST_STATES:,} states")
    total += arb(0, lost.upper())
    return Queue(servers, mu, alpha, tuple(x / total for x in found), (lost / total).upper())
