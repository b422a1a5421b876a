"""The arrival matrices and the service law as parameters, and what the method needs of them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import gcd
from typing import Any

import sympy as sp
from flint import arb_mat, fmpq_mat

from derive.algebra.tidy import factored
from derive.base.errors import DomainError, InputError
from derive.domains.parameters import (
    LawSlot,
    Parameter,
    Value,
    positive,
    sequence,
    shown,
    size,
    whole,
)
from derive.laws.discrete import Atoms, NegativeBinomial
from derive.laws.law import Law, ValueOf
from derive.notation.reader import read_any
from numeric.bmap import service as slots
from numeric.bmap.cycle import Cycle
from numeric.certain.evaluator import exact
from numeric.certain.scalars import as_integer
from numeric.renewal import laws as numeric

MOST_PHASES, LARGEST_BATCH = 32, 100

threshold = whole("threshold")
E_S, phases = positive("E_S"), size("phases")
# These stand for the numbers behind the two laws, and for the rate of customers.
PROCESS, SLOTS, RATE = sp.Symbol("_arrivals"), sp.Symbol("_service"), positive("_rate")


@dataclass(frozen=True)
class BatchMarkov(Law):
    """Entry (i, j) of matrix k: in one slot, k customers arrive and the phase goes from i to j."""

    name = "arrivals"

    @property
    def size(self) -> int:
        return len(self.arguments[0])

    def _row_sum(self, row: int) -> sp.Expr:
        return sp.expand(sp.Add(*(entry for matrix in self.arguments for entry in matrix[row])))

    def numeric(self, value_of: ValueOf) -> Any:
        return tuple(
            tuple(tuple(map(value_of, row)) for row in matrix) for matrix in self.arguments
        )

    @property
    def rate(self) -> sp.Expr:
        if self.size == 1:
            return factored(sp.Add(*(k * matrix[0][0] for k, matrix in enumerate(self.arguments))))
        if not all(
            entry.is_Rational for matrix in self.arguments for row in matrix for entry in row
        ):
            return self.computed("lam", _rate_in_balls)
        found = _rate([fmpq_mat([list(row) for row in matrix]) for matrix in self.numeric(exact)])
        return sp.Rational(int(found.p), int(found.q))

    def requirements(self) -> list[tuple[sp.Basic, str]]:
        return [
            (entry >= 0, f"entry ({i}, {j}) of D{k} is negative")
            for k, matrix in enumerate(self.arguments)
            for i, row in enumerate(matrix, start=1)
            for j, entry in enumerate(row, start=1)
            if not entry.is_nonnegative
        ]

    def require_valid(self) -> None:
        for holds, problem in self.requirements():
            if holds == sp.false:
                raise DomainError(problem)
        for row in range(self.size):
            if (total := self._row_sum(row)) != 1 and factored(total) != 1:
                raise DomainError(
                    f"row {row + 1} of D0 + D1 + ... must sum to 1, not to {shown(total)}"
                )
        if all(entry == 0 for matrix in self.arguments[1:] for row in matrix for entry in row):
            raise DomainError("no customer ever arrives: only D0 has an entry above 0")
        for start in range(self.size):
            if missed := set(range(self.size)) - self._distances(start).keys():
                raise DomainError(
                    f"the phase chain is reducible: phase {min(missed) + 1} cannot be reached from phase {start + 1}"
                )

    @cached_property
    def _moves(self) -> list[set[int]]:
        rows = zip(*self.arguments, strict=True)
        return [{j for row in same for j, entry in enumerate(row) if entry != 0} for same in rows]

    def _distances(self, start: int) -> dict[int, int]:
        found, pending = {start: 0}, [start]
        for i in pending:
            for j in self._moves[i] - found.keys():
                found[j] = found[i] + 1
                pending.append(j)
        return found

    @property
    def period(self) -> int:
        steps = self._distances(0)
        return gcd(
            *(steps[i] + 1 - steps[j] for i, targets in enumerate(self._moves) for j in targets)
        )

    def __str__(self) -> str:
        return f"[{super().__str__().removeprefix('arrivals(')[:-1]}]"


def _rate(matrices: list[Any]) -> Any:
    count, kind = matrices[0].nrows(), type(matrices[0])
    ones = kind(count, 1, [1] * count)
    eye = kind(count, count, [int(i == j) for i in range(count) for j in range(count)])
    return Cycle(matrices, slots.Listed(()), 0, eye, ones, lambda: eye).rate


def _rate_in_balls(entries: Any) -> Any:
    return _rate([arb_mat([list(row) for row in matrix]) for matrix in entries])


def _read_arrivals(source: Value, names: Mapping[str, Any]) -> tuple[Law, list[Parameter]]:
    invented: dict[str, Parameter] = {}

    def invent(name: str, called: bool) -> sp.Symbol | None:
        return None if called else invented.setdefault(name, Parameter(positive(name))).unknown

    if isinstance(source, list | tuple):
        source = [x.tolist() if isinstance(x, sp.MatrixBase) else x for x in source]
    found = read_any(source, names, invent)
    if not isinstance(found, list) or len(found) < 2:
        raise InputError(
            "expected the list [D0, D1, ...] of at least two matrices, such as [[[0.9]], [[0.1]]]"
        )
    if len(found) > LARGEST_BATCH + 1:
        raise InputError(f"a batch may hold at most {LARGEST_BATCH} customers")
    matrices = [[[matrix]] if isinstance(matrix, sp.Expr) else matrix for matrix in found]
    for k, matrix in enumerate(matrices):
        if not (
            isinstance(matrix, list) and matrix and all(isinstance(row, list) for row in matrix)
        ):
            raise InputError(f"D{k} is not a matrix; write it as a list of rows")
        if {len(matrices[0]), *map(len, matrix)} != {len(matrix)}:
            shape = f"{len(matrix)} rows, of {' and '.join(map(str, sorted(set(map(len, matrix)))))} entries"
            raise InputError(f"the matrices must be square and of one shape, but D{k} has {shape}")
        if not all(
            isinstance(x, sp.Expr) and not x.has(sp.oo, sp.zoo, sp.nan)
            for row in matrix
            for x in row
        ):
            raise InputError(f"every entry of D{k} must be a number or a formula")
    if len(matrices[0]) > MOST_PHASES:
        raise InputError(f"there may be at most {MOST_PHASES} phases")
    law = BatchMarkov(tuple(tuple(map(tuple, matrix)) for matrix in matrices))
    law.require_valid()
    return law, list(invented.values())


def _itself(value: Any) -> Any:
    return value


def in_slots(law: numeric.Law) -> slots.Service:
    if isinstance(law, numeric.NegativeBinomial):
        return slots.Trials(law.successes, law.chance)
    assert isinstance(law, numeric.Atoms)
    merged: dict[Any, Any] = {}
    for length, chance in law.atoms:
        merged[as_integer(length)] = merged.get(as_integer(length), 0) + chance
    return slots.Listed(tuple(sorted(merged.items())))


@lru_cache(maxsize=32)
def _arrival_facets(law: BatchMarkov) -> dict[Any, Any]:
    return {
        PROCESS: law.computed("arrivals", _itself),
        RATE: law.rate,
        phases: sp.Integer(law.size),
    }


@lru_cache(maxsize=32)
def _service_facets(law: Atoms | NegativeBinomial) -> dict[Any, Any]:
    return {SLOTS: law.computed("service", in_slots), E_S: law.moment(1)}


_RESERVED = ("n", "z", "w", "i", "j", "k", "x")
_ARRIVAL_SAMPLES = (
    "[[[0.84, 0.1], [0.5, 0.35]], [[0.04, 0], [0, 0.1]], [[0.02, 0], [0, 0.05]]]",
    "[0.8, 0.2]",
    "[[[0.1, 0.8], [0.2, 0.5]], [[0, 0.1], [0.2, 0]], [[0, 0], [0, 0]], [[0, 0], [0.05, 0.05]]]",
)
_SERVICE_SAMPLES = ("geometric(1/2)", "pmf({1: 0.5, 2: 0.3, 4: 0.2})", "negative_binomial(2, 0.9)")
ARRIVALS = Parameter(
    sequence("arrivals"),
    "in one slot, Dk holds the chances of k arrivals and each change of phase",
    _ARRIVAL_SAMPLES[0],
    law=LawSlot(
        _arrival_facets,
        _ARRIVAL_SAMPLES,
        reserved=_RESERVED,
        read=_read_arrivals,
        kind="matrices [D0, D1, ...]",
    ),
)
SERVICE = Parameter(
    sequence("service"),
    "service time in slots",
    "geometric(1/9)",
    law=LawSlot(_service_facets, _SERVICE_SAMPLES, counting=True, reserved=_RESERVED),
)
INPUTS = (
    ARRIVALS,
    SERVICE,
    Parameter(threshold, "the work that must be exceeded for the server to start", "15"),
    Parameter(E_S, "mean of the service time", part_of="service"),
    Parameter(phases, part_of="arrivals"),
    Parameter(PROCESS, part_of="arrivals"),
    Parameter(RATE, part_of="arrivals"),
    Parameter(SLOTS, part_of="service"),
)
