"""A chain whose laws are given: its batches size by size, and its clocks as exponential phases."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from itertools import combinations
from typing import Any

import sympy as sp

from derive.algebra.expressions import cases, substitute
from derive.algebra.polynomials import normal
from derive.base.errors import InputError
from derive.domains.parameters import whole
from derive.laws.discrete import Atoms
from derive.laws.phases import as_phases
from derive.laws.unspecified import GivenLaw, Size, Unspecified
from derive.process.definition import Batch, Definition, Transition, Variable

Laws = Mapping[Unspecified, Any]
_PHASE = whole("__phase")


def laws_at(
    definition: Definition, point: Mapping[sp.Symbol, Any]
) -> tuple[Laws, dict[sp.Symbol, Any]]:
    """The laws that a point carries; and the point with the numbers that are in them."""
    given: dict[Unspecified, GivenLaw] = {law: point[law.handle] for law in definition.laws}
    inside = {x: value for own in given.values() for x, value in own.point}
    return {name: own.law for name, own in given.items()}, {**point, **inside}


def last_distinct_size(definition: Definition, law: Size, highest: int) -> int:
    """A size from which on every comparison with the batch comes out alike. ``highest`` stands for inf."""
    ends = {
        v.symbol: (v.low, sp.Integer(highest) if v.high is sp.oo else v.high)
        for v in definition.variables
    }
    found = [1]
    for move in definition.transitions:
        for variable, value in zip(definition.variables, move.to, strict=True):
            if value.has(law.symbol):
                found.append(ends[variable.symbol][1] - variable.low + 1)
            nodes = value.atoms(sp.core.relational.Relational, sp.Min, sp.Max)
            for form in (sp.expand(a - b) for x in nodes for a, b in combinations(x.args, 2)):
                if form.has(law.symbol):
                    found.append(_largest_root(form, law.symbol, ends) + 1)
    return int(max(map(sp.ceiling, found)))


def _largest_root(
    form: sp.Expr, size: sp.Symbol, ends: Mapping[sp.Symbol, tuple[Any, Any]]
) -> sp.Expr:
    if form.is_polynomial() and sp.total_degree(form) == 1:
        root = sp.expand(size - form / form.coeff(size))
        return substitute(root, {x: own[bool(root.coeff(x) > 0)] for x, own in ends.items()})
    widest = sum(max(map(abs, ends[x])) for x in form.free_symbols - {size})
    return widest + sum(map(abs, form.atoms(sp.Rational)))


@lru_cache(maxsize=64)
def batch_of(name: Size, law: Any, count: int) -> Batch:
    if isinstance(law, Atoms) and not law.symbols:
        count = min(count, int(max(value for value, _ in law.atoms)))
    chances = [law.pmf(sp.Integer(size)).doit() for size in range(1, count)]
    return Batch(name, (*chances, normal(1 - sp.Add(*chances))))


def with_sizes(definition: Definition, laws: Laws, at_least: int = 1) -> Definition:
    """Exact for a finite chain, and for batches no larger than ``at_least``."""
    counts = (
        (x.law, max(at_least, last_distinct_size(definition, x.law, 0))) for x in definition.batches
    )
    return replace(definition, batches=tuple(batch_of(x, laws[x], count) for x, count in counts))


def largest_size(definition: Definition, laws: Laws) -> int:
    """Raises InputError unless every batch has a largest size."""
    found = [1]
    for name in (batch.law for batch in definition.batches):
        if not isinstance(law := laws.get(name), Atoms) or not all(
            x.is_Integer for x, _ in law.atoms
        ):
            raise InputError(f"the batch {name.name} has no largest size")
        found += (int(value) for value, _ in law.atoms)
    return max(found)


def _by_phase(values: Any) -> sp.Expr:
    return cases(
        [*((x, sp.Eq(_PHASE, i)) for i, x in enumerate(values) if x != 0), (sp.S.Zero, sp.true)]
    )


def in_phases(definition: Definition, laws: Laws) -> tuple[Definition, dict[sp.Symbol, sp.Expr]]:
    """The same chain with one more variable in place of its clocks, and what each hazard rate is then.

    It raises InputError unless every clock is of phase type. See Neuts, Matrix-Geometric Solutions in
    Stochastic Models, chapter 2.
    """
    return _in_phases(definition, tuple(laws.get(clock) for clock in definition.clocks))


@lru_cache(maxsize=32)
def _in_phases(
    definition: Definition, laws: tuple[Any, ...]
) -> tuple[Definition, dict[sp.Symbol, sp.Expr]]:
    if not laws:
        return definition, {}
    phases, moves = {}, []
    for clock, law in zip(definition.clocks, laws, strict=True):
        if (found := as_phases(law)) is None:
            raise InputError(f"{clock.name} is not given as a law of phase type")
        phases[clock] = found
    hazards = {x.handle: _by_phase(-sum(row) for row in rows) for x, (_, rows) in phases.items()}
    for move in definition.transitions:
        rate, there = (
            substitute(move.rate, hazards),
            dict(zip(definition.symbols, move.to, strict=True)),
        )
        runs = {x: substitute(definition.running(x), there) for x in phases}
        stays = (
            sp.false if move.clock else sp.Or(*(definition.running(x) & runs[x] for x in phases))
        )
        # Where a batch decides which clock starts, only the target may depend on that.
        for chance, firsts in _joint_starts({x: start for x, (start, _) in phases.items()}):
            fresh = ((sp.Integer(firsts[x]), runs[x]) for x in phases)
            phase = cases([(_PHASE, stays), *fresh, (sp.S.Zero, sp.true)])
            moves.append(Transition(move.when, chance * rate, (*move.to, phase), move.name))
    for clock, (_, rows) in phases.items():
        for j in range(len(rows)):
            rate = _by_phase(0 if i == j else row[j] for i, row in enumerate(rows))
            moves += [
                Transition(definition.running(clock), rate, (*definition.symbols, sp.Integer(j)))
            ] * (rate != 0)
    last = sp.Integer(max(len(start) for start, _ in phases.values()) - 1)
    variables = (*definition.variables, Variable(_PHASE, sp.S.Zero, last, sp.S.Zero))
    return replace(definition, variables=variables, transitions=tuple(moves)), hazards


def _joint_starts(starts: Mapping[Any, Any]) -> list[tuple[sp.Expr, dict[Any, int]]]:
    """A first phase for every clock at once, with its chance."""
    found: list[tuple[sp.Expr, dict[Any, int]]] = [(sp.S.One, {})]
    for clock, start in starts.items():
        found = [
            (x * y, own | {clock: i}) for x, own in found for i, y in enumerate(start) if y != 0
        ]
    return found
