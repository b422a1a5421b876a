"""Laws that consist of atoms."""

from typing import Any, ClassVar

import numpy as np
import sympy as sp

from derive.algebra.expressions import cases, indicator
from derive.domains.parameters import shown
from derive.laws.law import Floats, Law, ValueOf, chances_of
from numeric.renewal import laws as numeric

_MOST_ATOMS_WRITTEN_OUT = 4


class CountingLaw(Law):
    """A law on the whole numbers."""

    def pgf(self, z: sp.Expr) -> sp.Expr:
        raise NotImplementedError

    def pmf(self, k: sp.Expr) -> sp.Expr:
        raise NotImplementedError

    def transform(self, s: sp.Expr) -> sp.Expr:
        return self.pgf(sp.exp(-s))


class NegativeBinomial(CountingLaw):
    """The number of trials up to the n-th success."""

    name, usage = "negative_binomial", "n p"
    counts: ClassVar[tuple[int, ...]] = (0,)

    @property
    def successes(self) -> sp.Expr:
        return self.arguments[0]

    def pgf(self, z: sp.Expr) -> sp.Expr:
        chance = self.arguments[-1]
        return (chance * z / (1 - (1 - chance) * z)) ** self.successes

    def moment(self, order: int) -> sp.Expr:
        return self.successes / self.arguments[-1] if order == 1 else super().moment(order)

    def pmf(self, k: sp.Expr) -> sp.Expr:
        wins, chance = self.successes, self.arguments[-1]
        orders = sp.binomial(k - 1, wins - 1)
        return cases(
            [(orders * chance**wins * (1 - chance) ** (k - wins), k >= wins), (sp.S.Zero, sp.true)]
        )

    @property
    def decay(self) -> sp.Expr:
        return sp.oo if self.arguments[-1] == 1 else -sp.log(1 - self.arguments[-1])

    def numeric(self, value_of: ValueOf) -> numeric.Law:
        return numeric.NegativeBinomial(int(value_of(self.successes)), value_of(self.arguments[-1]))

    def draw(self, chance: np.random.Generator, count: int) -> Floats:
        return int(self.successes) + self._failures(chance, int(self.successes), count)

    def _draw_by_size(self, chance: np.random.Generator, count: int) -> Floats:
        return int(self.successes) + self._failures(chance, int(self.successes) + 1, count)

    def _failures(self, chance: np.random.Generator, wins: int, count: int) -> Any:
        """Where they would overflow whole numbers, a gamma law differs by less than a double's rounding."""
        if wins < 1e17 * (success := self._floats[-1]):
            return chance.negative_binomial(wins, success, count)
        return chance.gamma(wins, 1 / success, count)

    def requirements(self) -> list[tuple[sp.Basic, str]]:
        chance = self.arguments[-1]
        return [((chance > 0) & (chance <= 1), "the chance of success must be in (0, 1]")]


class Geometric(NegativeBinomial):
    name, usage, counts = "geometric", "p", ()

    @property
    def successes(self) -> sp.Expr:
        return sp.S.One


class Atoms(CountingLaw):
    """``arguments`` are (value, probability) pairs. It counts only if the values are whole."""

    name, usage = "pmf", "{value:p}"

    def pgf(self, z: sp.Expr) -> sp.Expr:
        return sp.Add(*(chance * z**value for value, chance in self.atoms))

    def pmf(self, k: sp.Expr) -> sp.Expr:
        return cases(
            [*((chance, sp.Eq(k, value)) for value, chance in self.atoms), (sp.S.Zero, sp.true)]
        )

    @property
    def atoms(self) -> tuple[tuple[sp.Expr, sp.Expr], ...]:
        return self.arguments

    def weighted_moment(self, order: int, s: sp.Expr) -> sp.Expr:
        return sp.Add(*(chance * value**order * sp.exp(-s * value) for value, chance in self.atoms))

    def transform(self, s: sp.Expr) -> sp.Expr:
        return self.weighted_moment(0, s)

    @property
    def chance_of_zero(self) -> sp.Expr:
        return sp.Add(*(chance * indicator(sp.Eq(value, 0)) for value, chance in self.atoms))

    def tail(self, x: sp.Expr) -> sp.Expr:
        if len(self.atoms) > _MOST_ATOMS_WRITTEN_OUT:
            return super().tail(x)
        return sp.Add(*(chance * indicator(x < value) for value, chance in self.atoms))

    def equilibrium_tail(self, x: sp.Expr) -> sp.Expr:
        if len(self.atoms) > _MOST_ATOMS_WRITTEN_OUT:
            return super().equilibrium_tail(x)
        excess = sp.Add(*(chance * sp.Max(value - x, 0) for value, chance in self.atoms))
        return excess / self.moment(1)

    def numeric(self, value_of: ValueOf) -> numeric.Law:
        return numeric.Atoms(
            tuple((value_of(value), value_of(chance)) for value, chance in self.atoms)
        )

    def draw(self, chance: np.random.Generator, count: int) -> Floats:
        values, chances = np.array(self.atoms, dtype=float).T
        return chance.choice(values, count, p=chances)

    def _draw_by_size(self, chance: np.random.Generator, count: int) -> Floats:
        values, chances = np.array(self.atoms, dtype=float).T
        return chance.choice(values, count, p=values * chances / (values @ chances))

    def requirements(self) -> list[tuple[sp.Basic, str]]:
        values, chances = zip(*self.atoms, strict=True)
        return chances_of(chances) + [(value >= 0, "a value is negative") for value in values]

    def __str__(self) -> str:
        return f"pmf({{{', '.join(f'{shown(value)}: {shown(chance)}' for value, chance in self.atoms)}}})"


class Deterministic(Atoms):
    name, usage = "deterministic", "d"

    @property
    def atoms(self) -> tuple[tuple[sp.Expr, sp.Expr], ...]:
        return ((self.arguments[0], sp.S.One),)

    requirements = Law.requirements
    __str__ = Law.__str__
