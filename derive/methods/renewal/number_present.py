"""The law of the number present in M/G/1, from that of the time in the system."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import sympy as sp

from derive.algebra.expressions import BOUND, cases, substitute
from derive.domains.domain import Domain
from derive.domains.parameters import Condition, Parameter, n, sequence
from derive.formulas.checks import Agreement
from derive.formulas.derivation import Step
from derive.formulas.quantity import Quantity
from derive.formulas.reading import Reading, certain, few_points, meaning_of
from derive.laws.normal_form import in_normal_form, with_transforms
from derive.laws.series import InTransforms
from derive.methods.renewal.equations import STABLE, equations
from derive.methods.renewal.names import E_S, G_star, H_star, lam, s
from derive.notation.display import Equation
from numeric.second.evaluate import mp

P, pgf, z = sequence("P"), sequence("pgf"), sp.Symbol("z", real=True)
_IN_THE_DISC = Condition(
    abs(z) <= 1, "the generating function is derived only within the unit disc"
)
_LITTLE = (
    "the distributional form of Little's law, as customers leave in order of arrival: "
    "each leaves behind those who came during its stay"
)
_INSIDE, _TERMS = sp.Rational(1, 100), 12


class _OfService(InTransforms):
    """The service law names only the first derivative of its transform."""

    last_written_out = 2


class _Summed(Reading):
    def recomputed(
        self, symbol: sp.Expr, equations: Sequence[Equation], domain: Domain
    ) -> Iterator[Agreement]:
        """Near 0, the first probabilities add up to the generating function."""
        for point in few_points(domain, 2):
            terms = (certain(point, self.read(P(k) * _INSIDE**k)) for k in range(_TERMS))
            yield Agreement(mp.fsum(terms), certain(point, self.read(pgf(_INSIDE))))


class NumberPresent:
    def __init__(self, domain: Domain) -> None:
        self._domain = domain.structure.extended(conditions=[STABLE])
        # The wait has the distribution function (1 - rho) H, and the service follows it.
        self._stay = (1 - lam * E_S) * H_star(lam - lam * z) * G_star(lam - lam * z)
        self._stieltjes = {H_star: sp.Lambda(s, equations().stieltjes)}
        self._function = with_transforms(in_normal_form(substitute(self._stay, self._stieltjes)))
        self._with_limit = cases([(sp.S.One, sp.Eq(z, 1)), (self._function, sp.true)])
        self._law = _OfService(substitute(self._function, {z: BOUND}), n)

    @cached_property
    def _reading(self) -> Reading:
        meanings = (
            self._stieltjes | meaning_of(pgf(z), self._with_limit) | meaning_of(P(n), self._law)
        )
        return _Summed(
            lambda: meanings, (Parameter(z, example="1/2"), Parameter(n)), (z < 1) & (z >= -1)
        )

    @cached_property
    def generating_function(self) -> Quantity:
        step = Step(
            "The number present is that of the arrivals during one customer's wait and service.",
            (Equation(pgf(z), self._stay), Equation(pgf(z), self._function)),
            self._domain,
            checked_by="the two forms are equal",
            cites=_LITTLE,
            _reading=self._reading,
        )
        return Quantity(
            pgf(z),
            self._with_limit,
            steps=(*equations().opening, equations().tail_step, step),
            conditions=(STABLE, _IN_THE_DISC),
            support=sp.Ne(z, 1),
        )

    @cached_property
    def distribution(self) -> Quantity:
        step = Step(
            "The probabilities are the coefficients of the generating function.",
            (Equation(P(n), self._law),),
            self._domain,
            _reading=self._reading,
        )
        steps = (*self.generating_function.steps, step)
        return Quantity(P(n), self._law, steps=steps, conditions=(STABLE,))
