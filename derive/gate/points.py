"""The seeded points at which a formula meets its chain: heavy and light loads, large and small sizes."""

import math
import random
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from itertools import islice
from typing import Any
from zlib import crc32

import sympy as sp

from derive.base.errors import DomainError, InputError
from derive.domains.domain import Domain
from derive.domains.parameters import Condition, n
from derive.equality.points import admissible_points
from derive.gate.arithmetic import FAILURES, Function, NoReference, plain_function
from derive.laws.binding import with_law
from derive.laws.phases import as_phases
from derive.laws.unspecified import Unspecified
from derive.process.definition import Definition

Numbers = dict[sp.Symbol, Any]
_DRAWS, _CLIMBS, _STATES_SCREENED, _MOST_PHASES = 200, 50, 12, 4
# Each rate has a denominator of its own, so that no two meet by chance.
_PRIMES = (101, 103, 107, 109, 113, 127, 131, 137, 139, 149, 151, 157)
# Of high and of low variability, each with the mean m.
_CLOCKS = ("hyperexponential([1/3, 2/3], [1/(2*{m}), 2/{m}])", "erlang(2, 2/{m})")
_BATCH = "pmf({1: 1/2, 2: 3/10, 4: 1/5})"


@dataclass(frozen=True)
class Aim:
    """Whole parameters lie ``past_constants`` or at their least, and the busiest station has that ``load``."""

    seed: int
    past_constants: bool
    load: float


@dataclass(frozen=True, eq=False)
class Point:
    """The same values twice: in a ``domain`` for the formula, and as plain ``numbers`` for the chain."""

    domain: Domain
    numbers: Numbers
    laws: Mapping[Unspecified, Any]


def aims(definition: Definition) -> list[Aim]:
    """The more variables are unbounded, the lighter is the heaviest load that can be listed."""
    heavy = {0: 0.85, 1: 0.85, 2: 0.65}.get(len(definition.unbounded), 0.4)
    return [Aim(0, True, heavy), Aim(1, False, heavy / 2), Aim(2, True, heavy / 8)]


def largest_constant(definition: Definition, others: Sequence[sp.Basic], numbers: Numbers) -> int:
    """Of the numbers that a variable starts at, is set to or is compared with."""
    rates = sp.Tuple(*(move.rate for move in definition.transitions), *others)
    tests = rates.atoms(sp.core.relational.Relational, sp.Min, sp.Max)
    parts = [test for test in tests if test.has(*definition.symbols)]
    parts += [x for move in definition.transitions for x in (move.when, *move.to)]
    parts += [variable.start for variable in definition.variables]
    everything = sp.Tuple(*parts)
    found = list(everything.atoms(sp.Rational))
    found += [numbers[x] for x in everything.free_symbols if x in numbers]
    return math.ceil(max((abs(float(x)) for x in found), default=0))


class Points:
    """Draws values for the free parameters of a domain, and moves the rates until the load is as wanted."""

    def __init__(self, definition: Definition, domain: Domain, others: Sequence[sp.Basic]) -> None:
        self._definition, self._domain = definition, _with_batches(domain, definition)
        domain = self._domain
        means = [clock.moments[0] for clock in definition.clocks]
        own = (p.unknown for p in domain.free if not p.is_function and not p.part_of)
        self.symbols: list[sp.Symbol] = [*own, *(x for x in means if x not in domain.values)]
        chain = sp.Tuple(*map(domain.specialised, (*definition.parameters, *means)))
        self.rates = [x for x in self.symbols if not x.is_integer and chain.has(x)]
        self._constant = largest_constant(definition, others, domain.numbers)

    def _screen(self, expr: sp.Basic, *more: sp.Symbol) -> Function:
        return plain_function(self._domain.specialised(expr), (*more, *self.symbols), {})

    def _test(self, condition: Condition) -> Function:
        if condition.over is None:
            return self._screen(condition.holds)
        claim = self._screen(condition.holds, n)
        low, high = map(self._screen, condition.over)

        def holds_at_first(at: Sequence[Any]) -> bool:
            last = min(high(at), low(at) + self._constant + _STATES_SCREENED)
            return all(claim((state, *at)) for state in range(int(low(at)), int(last) + 1))

        return holds_at_first

    @cached_property
    def _tests(self) -> dict[Condition, Function]:
        """For the conditions that plain arithmetic can decide."""
        tests = {}
        for condition in self._domain.conditions:
            with suppress(NoReference):
                tests[condition] = self._test(condition)
        return tests

    @cached_property
    def _loads(self) -> list[Function]:
        """The small side over the large side of each condition that may stand for stability."""
        loads = []
        for condition in self._tests:
            is_load = condition.failure is not DomainError or condition.is_assumed
            if is_load and hasattr(condition.holds, "lts"):
                loads.append(self._screen(condition.holds.lts / condition.holds.gts))
        return loads

    def admits(self, numbers: Numbers) -> bool:
        at = [numbers[x] for x in self.symbols]
        with suppress(*FAILURES):
            return all(test(at) for test in self._tests.values())
        return False

    def load(self, numbers: Numbers) -> float:
        at = [numbers[x] for x in self.symbols]
        with suppress(*FAILURES):
            return max(float(load(at)) for load in self._loads)
        return 0

    def scaled(self, numbers: Numbers, rate: sp.Symbol, factor: float) -> Numbers:
        prime = _PRIMES[self.symbols.index(rate) % len(_PRIMES)]
        value = numbers[rate] * factor
        below = prime * 10 ** max(0, math.ceil(-math.log10(value)))
        return numbers | {rate: Fraction(round(value * below), below)}

    def _drawn(self, aim: Aim, attempt: int) -> Numbers:
        """Each failure widens the range. A value depends on its name alone, so measures share their points."""
        numbers: Numbers = {}
        for symbol in self.symbols:
            chance = random.Random(crc32(f"{symbol.name} {aim.seed} {attempt}".encode()))
            if symbol.is_integer:
                numbers[symbol] = self._whole_value(symbol, aim, attempt, chance)
            elif symbol in self.rates:
                spread = 0.7 + min(attempt / 15, 6)
                factor = math.exp(chance.uniform(-spread, spread))
                numbers = self.scaled(numbers | {symbol: 1}, symbol, factor)
            else:
                numbers = self.scaled(numbers | {symbol: 1}, symbol, chance.uniform(0.3, 0.9))
        return numbers

    def _whole_value(self, symbol: sp.Symbol, aim: Aim, attempt: int, chance: random.Random) -> int:
        if not aim.past_constants or attempt > _DRAWS * 3 // 4:
            return 1 + chance.randint(0, attempt // 8)
        # The states of a finite chain grow with a power of its sizes.
        margin = 4 if len(self._definition.variables) <= 3 else 2
        return self._constant + margin + chance.randint(0, margin + attempt // 10)

    def _at_load(self, numbers: Numbers, aim: Aim) -> Numbers:
        chance = random.Random(aim.seed)

        def miss(candidate: Numbers) -> float:
            load = self.load(candidate)
            return abs(math.log(load / aim.load)) if load > 0 else math.inf

        for _ in range(_CLIMBS if self.rates and self._loads else 0):
            if (gap := miss(numbers)) < (1 - aim.load) / 5:
                break
            factor = math.exp(min(gap, 1) * chance.uniform(-1, 1))
            moved = self.scaled(numbers, chance.choice(self.rates), factor)
            if miss(moved) < gap and self.admits(moved):
                numbers = moved
        return numbers

    def candidates(self, aim: Aim) -> Iterator[Numbers]:
        for attempt in range(_DRAWS if self.symbols else 1):
            if self.admits(numbers := self._drawn(aim, attempt)):
                yield self._at_load(numbers, aim)
        # Chance never meets an equation, such as p + q = 1.
        for found in islice(admissible_points(self._domain, sp.S.One, aim.seed + 1), 3):
            with suppress(NoReference):
                yield {x: _number(found.values[x]) for x in self.symbols}

    def point(self, numbers: Numbers, seed: int = 0) -> Point | None:
        """None if a condition that could not be screened fails there."""
        values = {
            x: sp.Rational(value.numerator, value.denominator) for x, value in numbers.items()
        }
        domain = self._domain.at(values)
        try:
            plain = {x: _number(value) for x, value in domain.numbers.items()}
            for place, clock in enumerate(self._definition.clocks):
                domain = _in_phases(domain, clock, _CLOCKS[(seed + place) % len(_CLOCKS)])
            unsure = tuple(x for x in domain.conditions if x not in self._tests)
            replace(domain, conditions=unsure).validated()
        except (InputError, NoReference):
            return None
        facets = {x: _number(value) for x, value in domain.numbers.items() if x not in plain}
        laws = {law: domain.values[law.parameters[-1].unknown] for law in self._definition.laws}
        return Point(domain, plain | facets, laws)

    def at(self, aim: Aim) -> Point | None:
        tried = (self.point(numbers, aim.seed) for numbers in islice(self.candidates(aim), 6))
        return next(filter(None, tried), None)


def _number(value: sp.Expr) -> Any:
    return plain_function(value, (), {}, exact=True)(())


def _without(domain: Domain, law: Unspecified) -> Domain:
    own = {parameter.unknown for parameter in law.parameters}
    return replace(domain, values={x: y for x, y in domain.values.items() if x not in own})


def _with_batches(domain: Domain, definition: Definition) -> Domain:
    for law in (batch.law for batch in definition.batches):
        if law.parameters[-1].unknown not in domain.values:
            domain = with_law(_without(domain, law), law.parameters[-1], _BATCH)
    return domain


def _in_phases(domain: Domain, clock: Unspecified, stand_in: str) -> Domain:
    """A formula holds for every law of a clock, so one of few phases and the same mean may stand in."""
    law = domain.values.get(clock.parameters[-1].unknown)
    phases = law and as_phases(law.at(domain.numbers))
    if law and phases and len(phases[0]) <= _MOST_PHASES:
        return replace(
            domain, values={**domain.values, clock.parameters[-1].unknown: law.at(domain.numbers)}
        )
    mean = Fraction(_number(domain.values[clock.moments[0]]))
    return with_law(_without(domain, clock), clock.parameters[-1], stand_in.format(m=f"({mean})"))
