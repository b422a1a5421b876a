"""Laws made of exponential phases."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import sympy as sp
from sympy.polys.matrices import DomainMatrix

from derive.algebra.expressions import BOUND, substitute
from derive.algebra.implicit import Abscissa
from derive.algebra.polynomials import coefficients, factors
from derive.algebra.tidy import factored
from derive.base.errors import InputError
from derive.laws.continuous import Exponential, Gamma
from derive.laws.law import Floats, Law, chances_of

_MOST_PHASES = 50
_MOST_SYMBOLIC_PHASES = 6
_S = sp.Dummy("s", real=True)


class Hyperexponential(Law):
    name, usage = "hyperexponential", "[p] [rate]"

    @property
    def is_rational(self) -> bool:
        return True

    @property
    def _phases(self) -> list[tuple[sp.Expr, Exponential]]:
        pairs = zip(*self.arguments, strict=True)
        return [(chance, Exponential((rate,))) for chance, rate in pairs if chance != 0]

    def weighted_moment(self, order: int, s: sp.Expr) -> sp.Expr:
        return sp.Add(*(chance * phase.weighted_moment(order, s) for chance, phase in self._phases))

    def moment(self, order: int) -> sp.Expr:
        total = super().moment(order)
        return sp.expand(sp.radsimp(total)) if total.is_number else total

    def transform(self, s: sp.Expr) -> sp.Expr:
        return self.weighted_moment(0, s)

    def tail(self, x: sp.Expr) -> sp.Expr:
        return sp.Add(*(chance * phase.tail(x) for chance, phase in self._phases))

    def equilibrium_tail(self, x: sp.Expr) -> sp.Expr:
        parts = (chance / phase.decay * phase.tail(x) for chance, phase in self._phases)
        return sp.Add(*parts) / self.moment(1)

    @property
    def decay(self) -> sp.Expr:
        return sp.Min(*(phase.decay for _, phase in self._phases))

    def draw(self, chance: np.random.Generator, count: int) -> Floats:
        chances, rates = self._floats
        return chance.exponential(size=count) / chance.choice(rates, count, p=chances)

    def draw_equilibrium(self, chance: np.random.Generator, count: int) -> Floats:
        chances, rates = self._floats
        shares = chances / rates
        return chance.exponential(size=count) / chance.choice(rates, count, p=shares / shares.sum())

    def requirements(self) -> list[tuple[sp.Basic, str]]:
        chances, rates = self.arguments
        if len(chances) != len(rates) or len(rates) > _MOST_PHASES:
            raise InputError(
                f"hyperexponential needs as many rates as probabilities, and at most {_MOST_PHASES}"
            )
        return chances_of(chances) + [(rate > 0, "the rates must be positive") for rate in rates]


@lru_cache(maxsize=32)
def _characteristic(matrix: sp.ImmutableMatrix) -> sp.Expr:
    """det(s - matrix), with whatever is irrational held as a symbol meanwhile."""
    held = {
        leaf: sp.Dummy()
        for entry in matrix
        for leaf in entry.atoms(sp.Function, sp.Pow)
        if leaf.is_number
    }
    field = DomainMatrix.from_Matrix(matrix.xreplace(held))
    parts = (field.domain.to_sympy(part) for part in reversed(field.charpoly()))
    polynomial = sp.Add(*(part * _S**power for power, part in enumerate(parts)))
    return polynomial.xreplace({dummy: leaf for leaf, dummy in held.items()})


class PhaseType(Law):
    """The time for which a chain, started by the first argument, stays within the second."""

    name, usage = "phase_type", "[a] [[rate]]"

    @property
    def is_rational(self) -> bool:
        return True

    @property
    def moves(self) -> sp.ImmutableMatrix:
        return sp.ImmutableMatrix(self.arguments[1])

    def transform(self, s: sp.Expr) -> sp.Expr:
        return substitute(_phase_transform(self), {_S: s})

    @property
    def decay(self) -> sp.Expr:
        rates = []
        for factor, times in factors(_phase_transform(self))[1]:
            if times < 0 and len(parts := coefficients(factor, _S) or []) > 1:
                slowest = -Abscissa(substitute(factor, {_S: BOUND}))
                rates.append(factored(parts[0] / parts[1]) if len(parts) == 2 else slowest)
        return sp.Min(*rates)

    def _absorbed(self, start: Floats, chance: np.random.Generator, count: int) -> Floats:
        moves = self._floats[1]
        rates = -np.diag(moves)
        thresholds = np.cumsum(moves / rates[:, None] + np.eye(len(rates)), axis=1)
        times, alive = np.zeros(count), np.arange(count)
        phases = chance.choice(len(rates), count, p=start)
        while alive.size:
            times[alive] += chance.exponential(size=alive.size) / rates[phases]
            phases = (chance.random(alive.size)[:, None] >= thresholds[phases]).sum(axis=1)
            alive, phases = alive[phases < len(rates)], phases[phases < len(rates)]
        return times

    def draw(self, chance: np.random.Generator, count: int) -> Floats:
        return self._absorbed(self._floats[0], chance, count)

    def draw_equilibrium(self, chance: np.random.Generator, count: int) -> Floats:
        start, moves = self._floats
        visits = np.maximum(np.linalg.solve(-moves.T, start), 0)
        return self._absorbed(visits / visits.sum(), chance, count)

    def requirements(self) -> list[tuple[sp.Basic, str]]:
        start, rows = self.arguments
        if {len(rows), *map(len, rows)} != {len(start)}:
            raise InputError("phase_type needs a square matrix, with one row for each probability")
        if len(start) > (_MOST_SYMBOLIC_PHASES if self.symbols else _MOST_PHASES):
            raise InputError(
                f"phase_type may have {_MOST_PHASES} phases, or {_MOST_SYMBOLIC_PHASES} with symbols"
            )
        between = (x for i, row in enumerate(rows) for j, x in enumerate(row) if i != j)
        return [
            *chances_of(start),
            *((x >= 0, "a rate between two phases is negative") for x in between),
            *((sp.expand(sp.Add(*row)) <= 0, "a row must sum to 0 or less") for row in rows),
            (factored(_characteristic(self.moves).xreplace({_S: 0})) > 0, "some phase never ends"),
        ]


@lru_cache(maxsize=32)
def _phase_transform(law: PhaseType) -> sp.Expr:
    """Restarting at each exit multiplies the characteristic polynomial by 1 - transform."""
    moves = law.moves
    restarted = moves - moves * sp.ones(moves.rows, 1) * sp.ImmutableMatrix([law.arguments[0]])
    return factored(1 - _characteristic(restarted) / _characteristic(moves))


def as_phases(law: Law | None) -> tuple[Sequence[sp.Expr], Sequence[Sequence[sp.Expr]]] | None:
    """The chances of the first phase and the rates, if the law is of phase type."""
    if isinstance(law, PhaseType):
        return law.arguments[0], law.arguments[1]
    if isinstance(law, Hyperexponential):
        return law.arguments[0], (-sp.diag(*law.arguments[1])).tolist()
    if isinstance(law, Gamma) and law.shape.is_Integer and law.shape <= _MOST_PHASES:
        stages = range(law.shape)
        rows = [[law.decay * ((j == i + 1) - (j == i)) for j in stages] for i in stages]
        return [sp.Integer(i == 0) for i in stages], rows
    return None
