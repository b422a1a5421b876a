"""The M/G/1 queue with impatient customers, as Bae and Kim state it."""

from dataclasses import replace

import sympy as sp

from derive.algebra.expressions import integral_over, substitute
from derive.domains.given import Given
from derive.domains.parameters import Value, sequence
from derive.formulas.derivation import Step
from derive.formulas.formula import result_of
from derive.formulas.quantity import Quantity
from derive.formulas.reading import meaning_of
from derive.laws.continuous import Gamma
from derive.methods.martingale.process import x as work
from derive.methods.renewal.impatience import E_B, P0, PATIENCE, F, P_loss
from derive.methods.renewal.model import AUXILIARY, HEIGHT, RenewalModel, Solution, result
from derive.methods.renewal.names import K, x, y
from derive.methods.renewal.service import SERVICE
from derive.models.impatient_mm1 import ImpatientMM1
from derive.models.vocabulary import ARRIVAL_RATE, lam, mu
from derive.notation.display import Equation
from numeric.simulation.engine import Rules
from numeric.simulation.work import SingleServer


def _busy_period(solution: Solution) -> Quantity:
    """With exponential service the martingale method reaches it too, from a given first work."""
    found, law = solution.impatience.busy_period, solution.renewal.law
    if not (isinstance(law, Gamma) and law.shape == 1):
        return found

    def averaged(from_work: sp.Expr) -> sp.Expr:
        density = law.decay * sp.exp(-law.decay * y)
        inside = substitute(from_work, {work: y})
        outside = y - K + substitute(from_work, {work: K})
        return integral_over(inside * density, y, 0, K) + integral_over(
            outside * density, y, K, sp.oo
        )

    def meanings() -> dict[sp.Expr, sp.Expr]:
        from_work = substitute(result_of(ImpatientMM1()["E_B"]).general, {mu: law.decay})
        return meaning_of(sequence("B")(work), from_work)

    step = Step(
        "Let B(y) be the mean busy period of impatient-mm1 from work y, by martingales. "
        "Work above K first drains to K. Averaging over the first customer's work gives the same result.",
        (Equation(E_B, averaged(sequence("B")(work))),),
        solution.renewal.shaped,
        checked_by="the two models agree, also at rho = 1",
        _reading=solution.renewal.reading(lambda: found).extended(meanings),
    )
    return replace(found, steps=(*found.steps, step))


class ImpatientMG1(RenewalModel):
    """M/G/1 in which a customer who would wait longer than K stays away, at any load."""

    name = "impatient-mg1"
    _parameters = (ARRIVAL_RATE, PATIENCE, *SERVICE)
    _measures = (
        result(
            F(x),
            "probability that the work present is at most x",
            lambda s: s.impatience.distribution,
        ),
        result(P0, "probability that the system is empty", lambda s: s.impatience.empty),
        result(P_loss, "probability that an arrival stays away", lambda s: s.impatience.loss),
        result(E_B, "mean busy period", _busy_period),
        replace(HEIGHT, by_default=False),
        *AUXILIARY,
    )

    def __init__(
        self, *, lam: Value = None, service: Value = None, K: Value = None, **symbols: Value
    ) -> None:
        super().__init__(lam=lam, service=service, K=K, **symbols)

    def _rules(self, given: Given) -> Rules:
        return SingleServer(given(lam), given.law("service").draw, given(K))
