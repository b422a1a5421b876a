"""Service laws with numbers for arguments: what the routes to H need to know of each."""

import hashlib
import math
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np
from flint import acb, arb, ctx, fmpq, fmpz

from numeric.certain.scalars import ONE, ZERO, Number, exp, floor, is_exact, is_zero, power, sign
from numeric.errors import Undefined
from numeric.renewal.lognormal import lognormal_transform
from numeric.transforms.residues import inverse_laplace

_MOST_ATOMS_SUMMED_IN_BALLS = 5_000


class Law:
    def tail(self, t: Number) -> Number:
        """P(S > t), for t >= 0."""
        raise NotImplementedError

    def excess(self, t: Number) -> Number:
        """E[max(S - t, 0)], for t >= 0."""
        raise NotImplementedError

    def weighted_moment(self, order: int, s: Number) -> Number:
        """E[S^order exp(-s S)], for the laws that have no formula for it."""
        raise NotImplementedError

    @property
    def mean(self) -> Number:
        return self.excess(ZERO)

    @property
    def step(self) -> fmpq | None:
        """The spacing of a lattice that holds every atom and every jump of the density."""
        return None

    @property
    def end(self) -> Number | None:
        """The largest value, if there is one."""
        return None


def _common_step(values: Sequence[Number]) -> fmpq | None:
    if not all(map(is_exact, values)):
        return None
    return fmpq(math.gcd(*(int(x.p) for x in values)), math.lcm(*(int(x.q) for x in values)))


def _positive_part(value: Number) -> Number:
    return max(value, ZERO) if is_exact(value) else value.max(arb(0))


@dataclass(frozen=True)
class Rational(Law):
    """Its transform is ``top``/``bottom``, two polynomials."""

    top: Any
    bottom: Any

    @cached_property
    def tail_top(self) -> Any:
        """The tail's transform, times ``bottom``."""
        return (self.bottom - self.top).right_shift(1)

    @cached_property
    def excess_top(self) -> Any:
        return (self.bottom * self.mean - self.tail_top).right_shift(1)

    @property
    def mean(self) -> Number:
        return self.tail_top[0] / self.bottom[0]

    def tail(self, t: Number) -> Number:
        return inverse_laplace(self.tail_top, self.bottom, t)

    def excess(self, t: Number) -> Number:
        return inverse_laplace(self.excess_top, self.bottom, t)


@dataclass(frozen=True)
class Atoms(Law):
    atoms: tuple[tuple[Number, Number], ...]

    @cached_property
    def _sorted(self) -> tuple[list[fmpq], list[Number], list[Number]] | None:
        """The values, with the chance and the mean of those from each one on."""
        if not all(is_exact(value) for value, _ in self.atoms):
            return None
        falling = sorted(self.atoms, key=lambda atom: -atom[0])
        chances = accumulate((chance for _, chance in falling), initial=ZERO)
        means = accumulate((chance * value for value, chance in falling), initial=ZERO)
        return [value for value, _ in falling[::-1]], list(chances)[::-1], list(means)[::-1]

    def tail(self, t: Number) -> Number:
        return sum((chance for value, chance in self.atoms if sign(value - t) > 0), ZERO)

    def excess(self, t: Number) -> Number:
        if self._sorted is None or not is_exact(t):
            return sum((chance * _positive_part(value - t) for value, chance in self.atoms), ZERO)
        values, chances, means = self._sorted
        above = bisect_right(values, t)
        return means[above] - t * chances[above]

    def weighted_moment(self, order: int, s: Number) -> Number:
        return sum((chance * value**order * exp(-s * value) for value, chance in self.atoms), ZERO)

    @cached_property
    def step(self) -> fmpq | None:
        return _common_step([value for value, _ in self.atoms])

    @property
    def end(self) -> Number:
        return self._sorted[0][-1] if self._sorted else max(arb(x).upper() for x, _ in self.atoms)


class Empirical(Law):
    """Equal weight on each observation. They are held as whole multiples of ``unit``."""

    def __init__(self, multiples: list[int], unit: fmpq) -> None:
        self.multiples, self.unit = sorted(multiples), unit
        self.digest = hashlib.sha256(f"{unit} {self.multiples}".encode()).hexdigest()

    def __reduce__(self) -> tuple[Any, ...]:
        return Empirical, (self.multiples, self.unit)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Empirical) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    @cached_property
    def floats(self) -> Any:
        return np.array(self.multiples, dtype=float) * float(self.unit)

    @cached_property
    def _totals(self) -> list[int]:
        return list(accumulate(self.multiples, initial=0))

    def atoms(self, most: int) -> Atoms | None:
        """The same law, if it has at most that many distinct values."""
        found: list[tuple[Number, Number]] = []
        start, count = 0, len(self.multiples)
        while start < count and len(found) <= most:
            stop = bisect_right(self.multiples, self.multiples[start])
            found.append((self.multiples[start] * self.unit, fmpq(stop - start, count)))
            start = stop
        return Atoms(tuple(found)) if len(found) <= most else None

    @cached_property
    def _few_atoms(self) -> Atoms | None:
        return self.atoms(_MOST_ATOMS_SUMMED_IN_BALLS)

    def moment(self, order: int) -> fmpq:
        return fmpq(sum(x**order for x in self.multiples), len(self.multiples)) * self.unit**order

    def tail(self, t: Number) -> Number:
        count = len(self.multiples)
        return fmpq(count - bisect_right(self.multiples, floor(t / self.unit)), count)

    def excess(self, t: Number) -> Number:
        if not is_exact(t):
            return arb(self.excess(t.mid().fmpq())) + arb(0, t.rad())
        count, below = len(self.multiples), bisect_right(self.multiples, floor(t / self.unit))
        return ((self._totals[-1] - self._totals[below]) * self.unit - t * (count - below)) / count

    def weighted_moment(self, order: int, s: Number) -> Number:
        """Over many distinct values it is summed in doubles, and has about 13 digits."""
        if is_zero(s):
            return self.moment(order)
        if self._few_atoms is not None:
            return self._few_atoms.weighted_moment(order, s)
        rate, first = float(s), self.floats[0 if s > 0 else -1]
        total = np.sum(self.floats**order * np.exp(-rate * (self.floats - first)))
        drift = (abs(arb(s) - rate) + abs(rate) * 2.0**-50) * self.end + (order + 12) * 2.0**-51
        enclosure = (arb(total) + arb(0, 1e-300)) * (1 + arb(0, drift.expm1().upper()))
        return enclosure * (-arb(rate) * first).exp() / len(self.multiples)

    @cached_property
    def step(self) -> fmpq:
        return math.gcd(*self.multiples) * self.unit

    @property
    def end(self) -> Number:
        return self.multiples[-1] * self.unit


@dataclass(frozen=True)
class NegativeBinomial(Law):
    successes: int
    chance: Number

    def _beyond(self, successes: int, trials: int) -> Number:
        if trials < successes or self.chance == 1:
            return fmpq(int(trials < successes))
        failure = arb(1 - self.chance)
        if successes > 100:
            return failure.beta_lower(trials - successes + 1, successes, regularized=1)
        terms = (
            fmpz(math.comb(trials, wins)) * self.chance**wins * failure ** (trials - wins)
            for wins in range(successes)
        )
        return sum(terms, arb(0))

    def tail(self, t: Number) -> Number:
        return self._beyond(self.successes, floor(t))

    def excess(self, t: Number) -> Number:
        if not is_exact(t):
            return arb(self.excess(t.mid().fmpq())) + arb(0, t.rad())
        biased = self._beyond(self.successes + 1, floor(t) + 1)
        return self.successes / self.chance * biased - t * self.tail(t)

    @property
    def step(self) -> fmpq:
        return ONE


@dataclass(frozen=True)
class Uniform(Law):
    low: Number
    high: Number

    def tail(self, t: Number) -> Number:
        beyond = _positive_part(self.high - t) - _positive_part(self.low - t)
        return beyond / (self.high - self.low)

    def excess(self, t: Number) -> Number:
        squares = [(part := _positive_part(end - t)) * part for end in (self.low, self.high)]
        return (squares[1] - squares[0]) / (2 * (self.high - self.low))

    def weighted_moment(self, order: int, s: Number) -> Number:
        ends = (
            end ** (order + 1) * arb(-s * end).hypgeom_1f1(order + 1, order + 2)
            for end in (self.low, self.high)
        )
        first, last = ends
        return (last - first) / ((order + 1) * (self.high - self.low))

    @property
    def step(self) -> fmpq | None:
        return _common_step([self.low, self.high])

    @property
    def end(self) -> Number:
        return self.high


class Analytic(Law):
    """Its density continues to a sector, so its transform is bounded some way left of the axis."""

    def angle(self, bound: float) -> float:
        """How far left, for the transforms of S and of its equilibrium law to stay within ``bound``."""
        raise NotImplementedError

    def transform(self, angle: float) -> Callable[[acb], acb]:
        """For s in the upper half plane, and within ``angle`` of the right one."""
        raise NotImplementedError

    def microseconds(self, bits: int) -> float:
        """Roughly what one value of the transform costs."""
        raise NotImplementedError


@dataclass(frozen=True)
class Gamma(Analytic):
    shape: Number
    rate: Number

    def tail(self, t: Number) -> Number:
        return arb(self.rate * t).gamma_upper(self.shape, regularized=1)

    def excess(self, t: Number) -> Number:
        if is_zero(t):
            return self.shape / self.rate
        return self.mean * Gamma(self.shape + 1, self.rate).tail(t) - t * self.tail(t)

    def angle(self, bound: float) -> float:
        return math.acos(bound ** (-1 / float(self.shape + 1)))

    def transform(self, angle: float) -> Callable[[acb], acb]:
        return lambda s: (1 + s / self.rate) ** -acb(self.shape)

    def microseconds(self, bits: int) -> float:
        return 30 + (bits / 100) ** 1.8


@dataclass(frozen=True)
class Lognormal(Analytic):
    location: Number
    spread: Number

    def _biased(self, order: int) -> tuple[Number, "Lognormal"]:
        """E[S^order], and the law that this weight makes."""
        shift = order * self.spread**2
        moment = exp(order * (self.location + shift / 2))
        return moment, Lognormal(self.location + shift, self.spread)

    def tail(self, t: Number) -> Number:
        if is_zero(t):
            return ONE
        return ((arb(t).log() - self.location) / (self.spread * arb(2).sqrt())).erfc() / 2

    def excess(self, t: Number) -> Number:
        mean, biased = self._biased(1)
        return mean * biased.tail(t) - t * self.tail(t)

    def weighted_moment(self, order: int, s: Number) -> Number:
        if sign(s) < 0:
            raise Undefined("the transform of a heavy tail diverges below 0")
        moment, biased = self._biased(order)
        return moment if is_zero(s) else moment * biased.transform(0)(acb(s)).real

    def angle(self, bound: float) -> float:
        return float(self.spread) * math.sqrt(2 * math.log(bound))

    def transform(self, angle: float) -> Callable[[acb], acb]:
        return lognormal_transform(self.location, self.spread, angle, ctx.prec)

    def microseconds(self, bits: int) -> float:
        return 2 * bits * (3 + (bits / 150) ** 1.6)


@dataclass(frozen=True)
class Pareto(Law):
    shape: Number
    scale: Number

    def tail(self, t: Number) -> Number:
        return power(self.scale / (self.scale + _positive_part(t - self.scale)), self.shape)

    def excess(self, t: Number) -> Number:
        far = self.scale + _positive_part(t - self.scale)
        return far - t + far * self.tail(t) / (self.shape - 1)

    def weighted_moment(self, order: int, s: Number) -> Number:
        if sign(s) < 0 or (is_zero(s) and sign(self.shape - order) <= 0):
            raise Undefined("the transform of a heavy tail diverges below 0")
        integral = 1 / (self.shape - order) if is_zero(s) else self.integral(acb(s), order).real
        return self.shape * self.scale**order * integral

    def integral(self, s: acb, order: int = 0) -> acb:
        return (s * self.scale).expint(acb(self.shape + 1 - order))

    def microseconds(self, bits: int) -> float:
        return 100 + 25 * (bits / 100) ** 2
