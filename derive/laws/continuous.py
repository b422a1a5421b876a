"""The named laws with a density."""

import numpy as np
import sympy as sp

from derive.algebra.expressions import cases, substitute
from derive.algebra.tidy import factored
from derive.laws.law import Floats, Law, ValueOf
from numeric.certain.scalars import as_integer, is_exact
from numeric.renewal import laws as numeric

_MOST_STAGES_BY_POLES = 60
_BASE = sp.Dummy(positive=True)


class Gamma(Law):
    name, usage = "gamma", "shape rate"

    @property
    def shape(self) -> sp.Expr:
        return self.arguments[0]

    @property
    def decay(self) -> sp.Expr:
        return self.arguments[-1]

    @property
    def is_rational(self) -> bool:
        return bool(
            self.shape.is_integer
            and not (self.shape.is_number and self.shape > _MOST_STAGES_BY_POLES)
        )

    def transform(self, s: sp.Expr) -> sp.Expr:
        return substitute(_BASE**self.shape, {_BASE: self.decay / (self.decay + s)})

    def weighted_moment(self, order: int, s: sp.Expr) -> sp.Expr:
        rising = sp.Mul(*((self.shape + i) / (self.decay + s) for i in range(order)))
        return rising * self.transform(s)

    def _stages(self, x: sp.Expr) -> list[sp.Expr]:
        """The chance of each stage at time x."""
        count = self.shape if self.shape.is_Integer and self.is_rational else 0
        return [(self.decay * x) ** i / sp.factorial(i) for i in range(count)]

    def tail(self, x: sp.Expr) -> sp.Expr:
        stages = self._stages(x)
        return sp.Add(*stages) * sp.exp(-self.decay * x) if stages else super().tail(x)

    def equilibrium_tail(self, x: sp.Expr) -> sp.Expr:
        left = [stage * (1 - i / self.shape) for i, stage in enumerate(self._stages(x))]
        return sp.Add(*left) * sp.exp(-self.decay * x) if left else super().equilibrium_tail(x)

    def numeric(self, value_of: ValueOf) -> numeric.Law:
        shape = value_of(self.shape)
        if is_exact(shape) and as_integer(shape) is not None and shape <= _MOST_STAGES_BY_POLES:
            return super().numeric(value_of)
        return numeric.Gamma(shape, value_of(self.decay))

    def draw(self, chance: np.random.Generator, count: int) -> Floats:
        return chance.gamma(float(self.shape), 1 / float(self.decay), count)

    def _draw_by_size(self, chance: np.random.Generator, count: int) -> Floats:
        return Gamma((self.shape + 1, self.decay)).draw(chance, count)


class Erlang(Gamma):
    name, usage, counts = "erlang", "k rate", (0,)


class Exponential(Gamma):
    name, usage = "exponential", "rate"

    @property
    def shape(self) -> sp.Expr:
        return sp.S.One


class Uniform(Law):
    name, usage = "uniform", "a b"

    def transform(self, s: sp.Expr) -> sp.Expr:
        low, high = self.arguments
        return sp.S.One if s == 0 else (sp.exp(-s * low) - sp.exp(-s * high)) / (s * (high - low))

    def weighted_moment(self, order: int, s: sp.Expr) -> sp.Expr:
        low, high = self.arguments
        if s == 0:
            return factored(
                (high ** (order + 1) - low ** (order + 1)) / ((order + 1) * (high - low))
            )
        return super().weighted_moment(order, s)

    def tail(self, x: sp.Expr) -> sp.Expr:
        low, high = self.arguments
        return cases(
            [(sp.S.One, x < low), ((high - x) / (high - low), x < high), (sp.S.Zero, sp.true)]
        )

    def equilibrium_tail(self, x: sp.Expr) -> sp.Expr:
        low, high = self.arguments
        inside = (high - x) ** 2 / (high**2 - low**2)
        return cases(
            [(1 - 2 * x / (low + high), x < low), (inside, x < high), (sp.S.Zero, sp.true)]
        )

    def numeric(self, value_of: ValueOf) -> numeric.Law:
        return numeric.Uniform(*map(value_of, self.arguments))

    def draw(self, chance: np.random.Generator, count: int) -> Floats:
        low, high = self._floats
        return chance.uniform(low, high, count)

    def _draw_by_size(self, chance: np.random.Generator, count: int) -> Floats:
        low, high = self._floats
        return np.sqrt(chance.uniform(low**2, high**2, count))

    def requirements(self) -> list[tuple[sp.Basic, str]]:
        low, high = self.arguments
        return [((low >= 0) & (low < high), "the ends must satisfy 0 <= a < b")]


class _HeavyTailed(Law):
    @property
    def decay(self) -> sp.Expr:
        return sp.S.Zero

    def transform(self, s: sp.Expr) -> sp.Expr:
        return self.weighted_moment(0, s)

    def weighted_moment(self, order: int, s: sp.Expr) -> sp.Expr:
        return self.moment(order) if s == 0 else self._computed_weighted_moment(order, s)


class Lognormal(_HeavyTailed):
    """Its logarithm is normal, with mean m and standard deviation s."""

    name, usage, reals = "lognormal", "m s", (0,)

    def moment(self, order: int) -> sp.Expr:
        location, spread = self.arguments
        return sp.exp(order * location + (order * spread) ** 2 / 2)

    def numeric(self, value_of: ValueOf) -> numeric.Law:
        return numeric.Lognormal(*map(value_of, self.arguments))

    def draw(self, chance: np.random.Generator, count: int) -> Floats:
        location, spread = self._floats
        return chance.lognormal(location, spread, count)

    def _draw_by_size(self, chance: np.random.Generator, count: int) -> Floats:
        return self.draw(chance, count) * np.exp(self._floats[1] ** 2)

    def requirements(self) -> list[tuple[sp.Basic, str]]:
        return [(self.arguments[1] > 0, "s must be positive")]


class Pareto(_HeavyTailed):
    """Its tail is (scale/x)^shape from x = scale on."""

    name, usage = "pareto", "shape scale"

    def has_moment(self, order: int) -> sp.Basic:
        return self.arguments[0] > order

    def moment(self, order: int) -> sp.Expr:
        shape, scale = self.arguments
        return cases([(shape * scale**order / (shape - order), self.has_moment(order))])

    def tail(self, x: sp.Expr) -> sp.Expr:
        shape, scale = self.arguments
        return cases([(sp.S.One, x < scale), ((scale / x) ** shape, sp.true)])

    def equilibrium_tail(self, x: sp.Expr) -> sp.Expr:
        shape, scale = self.arguments
        before = 1 - x * (shape - 1) / (shape * scale)
        return cases([(before, x < scale), ((scale / x) ** (shape - 1) / shape, sp.true)])

    def numeric(self, value_of: ValueOf) -> numeric.Law:
        return numeric.Pareto(*map(value_of, self.arguments))

    def draw(self, chance: np.random.Generator, count: int) -> Floats:
        shape, scale = self._floats
        return scale * (1 + chance.pareto(shape, count))

    def _draw_by_size(self, chance: np.random.Generator, count: int) -> Floats:
        return Pareto((self.arguments[0] - 1, self.arguments[1])).draw(chance, count)
