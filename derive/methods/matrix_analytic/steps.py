"""The derivation, in the order of Lee's paper and with its equation numbers."""

from collections.abc import Iterable
from functools import cache, cached_property
from typing import Any

import sympy as sp

from derive.algebra.expressions import BOUND, new_index, sum_over
from derive.algebra.implicit import Coefficient
from derive.domains.domain import Domain
from derive.domains.parameters import measure, sequence
from derive.formulas.derivation import Step
from derive.methods.matrix_analytic import means, second_route
from derive.methods.matrix_analytic.elimination import algebraic_step, gap
from derive.methods.matrix_analytic.inputs import E_S
from derive.methods.matrix_analytic.means import (
    ANY_SLOT,
    BUSY,
    DEFINITIONS,
    ORDINARY,
    L,
    L_dep,
    W,
    Wq,
    lam,
    rho,
)
from derive.methods.matrix_analytic.reading import MatrixReading
from derive.methods.matrix_analytic.second_route import SecondRoute
from derive.methods.matrix_analytic.words import EYE, e, matrix, pi
from derive.notation.display import Equation

z, w = sp.Symbol("z", real=True), sp.Symbol("omega", real=True)
E_idle = measure("E_idle")
_T = second_route.T
_i, _k, _n, _v, _x, _y = map(new_index, "iknvxy")


def _function(name: str) -> Any:
    return sp.Function(name, commutative=False)


_D, _Dz, _Phi, _Visits, _u = map(_function, ("D", "D", "Phi", "I_star", "u"))
_U, _N, _I, _A, _C = map(_function, ("U_D", "N_D", "I_D", "A", "C"))
_X, _Y, _Xsc, _Xoc, _Last, _H = map(_function, ("X", "Y", "X_sc", "X_oc", "X_last", "H"))
_Rest, _s, _S = _function("N"), sequence("s"), sequence("S_star")
_G, _K, _kappa, _x0 = map(matrix, ("G", "K", "kappa", "x_0"))
_WAIT = (EYE - _D(0)) ** -1


def _sum(term: sp.Expr, *ranges: tuple[sp.Symbol, Any, Any]) -> sp.Expr:
    for limits in reversed(ranges):
        term = sum_over(term, *limits)
    return term


_SLOTS = _kappa * _sum(_Phi(_k, _x), (_k, 0, _x)) * _WAIT
IDLE_PERIOD = _sum(_SLOTS * e, (_x, 0, _T))


class Steps:
    """They hold for every queue. What algebra cannot check is worked out for one, by ``SecondRoute``."""

    @cached_property
    def reading(self) -> MatrixReading:
        def route() -> SecondRoute:
            return SecondRoute(
                e for step in (*self.mean_number, *self.mean_time) for e in step.equations
            )

        return MatrixReading(route=cache(route))

    def _step(
        self,
        sentence: str,
        equations: Iterable[Equation],
        *further: Equation,
        checked_by: str = "",
        cites: str = "",
    ) -> Step:
        """``further`` are consequences that the step does not print, which test those that it does."""
        return Step(
            sentence,
            tuple(equations),
            Domain(()),
            lambda _: self.reading.checks(further, Domain(())),
            checked_by,
            cites,
            self.reading,
        )

    @cached_property
    def arrivals(self) -> list[Step]:
        return [
            self._step(
                "Time is in slots. Customers arrive at the end of one, and can be served from the next. "
                "The phase has the stationary vector pi, and e is a column of ones. "
                "A matrix with no argument is at 1, where (1) and (2) mark its derivatives.",
                [
                    Equation(_Dz(z), _sum(_D(_k) * z**_k, (_k, 0, sp.oo))),
                    Equation(pi * means.D[0], pi),
                    Equation(lam, pi * means.D[1] * e),
                    Equation(rho, lam * E_S),
                ],
            )
        ]

    @cached_property
    def cycle(self) -> list[Step]:
        landing = _Phi(_k, _v) * _WAIT * _D(_n) * _s(_n, _x - _v)
        rest = _D(_k) * _s(_k, _x) * _I(_T - _x, w)
        idle = self._step(
            "The server is idle until the work exceeds the threshold T. With s(k, x) the chance that k services take "
            "x slots, Phi is the chance that k customers bring the work to x. "
            "It gives the number and the work with which a busy period starts, "
            "and the transforms I_D and N of the idle period's slots and arrivals, which are the identity where T is negative.",
            [
                Equation(_Visits(_k), _sum(_WAIT * _D(_n) * _Visits(_k - _n), (_n, 1, _k))),
                Equation(_Phi(_k, _x), _Visits(_k) * _s(_k, _x), _x <= _T),
                Equation(_U(_x), _sum(landing, (_v, 0, _T), (_k, 0, _v), (_n, 1, sp.oo)), _x > _T),
                Equation(
                    _N(_i),
                    _sum(
                        landing.xreplace({_n: _i - _k}),
                        (_v, 0, _T),
                        (_k, 0, _i - 1),
                        (_x, _T + 1, sp.oo),
                    ),
                ),
                Equation(
                    _I(_T, w), w * (EYE - w * _D(0)) ** -1 * _sum(rest, (_x, 1, sp.oo), (_k, 1, _x))
                ),
                Equation(
                    _Rest(_T, z),
                    _WAIT
                    * _sum(
                        _D(_k) * _s(_k, _x) * z**_k * _Rest(_T - _x, z), (_x, 1, sp.oo), (_k, 1, _x)
                    ),
                ),
            ],
            Equation(_sum(_N(_i), (_i, 1, sp.oo)), _sum(_U(_x), (_x, _T + 1, sp.oo))),
            Equation(_sum(_N(_i) * z**_i, (_i, 1, sp.oo)), _Rest(_T, z)),
            checked_by="counting customers and counting work give the same phase at that start",
        )
        passage = self._step(
            "G is the change of phase while the queue falls by one, so D(G) is that for one slot of work. "
            "K is the change over a whole cycle.",
            [
                Equation(_A(z), _sum(_s(1, _x) * _Dz(z) ** _x, (_x, 1, sp.oo))),
                Equation(_G, _sum(_s(1, _x) * _Dz(_G) ** _x, (_x, 1, sp.oo))),
                Equation(_K, _sum(_U(_x) * _Dz(_G) ** _x, (_x, _T + 1, sp.oo))),
                Equation(_kappa * _K, _kappa),
            ],
            Equation(_K * e, e),
            checked_by="G solves its equation, and the rows of K add up to 1",
            cites="G is the least solution, and is stochastic as rho < 1 (Neuts)",
        )
        levels = self._step(
            "The server is idle for the share 1 - rho of the slots, and kappa is the phase in which an idle period starts.",
            [
                Equation(E_idle, IDLE_PERIOD),
                Equation(_u(_x), (1 - rho) / E_idle * _SLOTS, _x <= _T),
                Equation(_u(w), _sum(_u(_x) * w**_x, (_x, 0, _T))),
            ],
            Equation(BUSY.residual(1) * e, sp.S.Zero),
            checked_by="the work that arrives is the work that is done",
            cites="the renewal-reward theorem for Markov renewal cycles",
        )
        return [*self.arrivals, idle, passage, levels]

    @staticmethod
    def _special(rest: sp.Expr, weight: sp.Expr, own: int = 0) -> sp.Expr:
        """With ``own`` = 1, the customer's own service is counted in y, and not in x."""
        term = _u(_v) * _D(_i + _k) * _s(_i - own, _x - _v) * _s(_k + own, _y) * rest * weight
        ranges = (
            (_v, 0, _T),
            (_i, 1, sp.oo),
            (_k, 0, sp.oo),
            (_x, _v + _i - own, sp.oo),
            (_y, _k, sp.oo),
        )
        return _sum(term, *ranges) / lam

    @cached_property
    def departures(self) -> list[Step]:
        chain, last = ORDINARY.chain, _u(_v) * _D(_i) * _s(_i, _x - _v) * _Dz(z) ** _x
        special = self._step(
            "A special customer arrives in an idle period, finds work v, and is number i of a batch with k more. "
            "It leaves behind those, the rest of the idle period's arrivals, and the arrivals of x slots. "
            "N(T, z) counts the second, so one sum covers the paper's six cases (5), (8), (9).",
            [
                Equation(_Xsc(z), self._special(_Rest(_T - _x - _y, z), z**_k * _Dz(z) ** _x)),
                Equation(
                    _Last(z), _sum(last, (_v, 0, _T), (_i, 1, sp.oo), (_x, _T + 1, sp.oo)) / lam
                ),
                Equation(_x0, (1 - rho) / (lam * E_idle) * _kappa),
                Equation(_H(z), _Last(z) - _x0),
            ],
            Equation(means.H[0] * e, sp.S.Zero),
            checked_by="each cycle has one last special customer, and one departure that leaves nobody",
        )
        recursion = (_Xoc(z) + _H(z)) * _A(z) / z
        product = Equation(_Xoc(z) * (z * EYE - _A(z)), _H(z) * _A(z))
        ordinary = algebraic_step(
            "An ordinary customer arrives in a busy period. It follows another, or the last special customer, "
            "who left somebody behind (6), (19).",
            [Equation(_Xoc(z), recursion), product],
            lambda printed: [chain.identity(z * gap(printed[0]), gap(printed[1]))],
            "the second equation is the first, times z",
        )
        both = self._step(
            "Solve for it, and add the special customers (7).",
            [
                Equation(_Xoc(z), product.right * (z * EYE - _A(z)) ** -1),
                Equation(_X(z), _Xsc(z) + _Xoc(z)),
            ],
            product,
            Equation(means.X[0] * e, sp.S.One),
            checked_by="it solves (19), and the probabilities add up to 1",
        )
        return [*self.cycle, special, ordinary, both]

    @cached_property
    def any_slot(self) -> list[Step]:
        step = self._step(
            "The queue at an arbitrary slot follows from that at departures (11).",
            [Equation(_Y(z) * (_Dz(z) - EYE), lam * (z - 1) * _X(z))],
            Equation(Coefficient(_Y(BOUND) * e, 0), _u(0) * e),
            checked_by="the queue is empty as often as the server is idle with no work",
            cites="the relation of Kim, Chang and Chae between the two distributions",
        )
        return [*self.departures, step]

    @cached_property
    def _mean_at_departures(self) -> list[Step]:
        ordinary, chain = means.X_oc[0], ORDINARY.chain
        normalised = (means.X_sc[0] + ordinary) * e * pi - pi
        at_one = algebraic_step(
            "At z = 1 the same inverse, with X*e = 1, gives the vector itself (24).",
            [Equation(ordinary, DEFINITIONS[ordinary])],
            lambda printed: [
                chain.identity(
                    gap(printed[0]), ORDINARY.residual(0) * chain.fundamental + normalised
                )
            ],
            "it is a combination of (19) at 1 and the normalisation",
        )
        mean = self._step(
            "Special and ordinary customers together give the mean at departures (16).",
            [Equation(L_dep, means.X[1] * e), *(Equation(x, DEFINITIONS[x]) for x in means.X[:2])],
            Equation(ORDINARY.residual(1) * e, sp.S.Zero),
            checked_by="(20) times e holds, although no result was taken from it",
        )
        return [*ORDINARY.steps("X_oc", (" (20), (21)", " (22)", " (23)")), at_one, mean]

    @cached_property
    def mean_at_departures(self) -> list[Step]:
        return [*self.departures, *self._mean_at_departures]

    @cached_property
    def mean_number(self) -> list[Step]:
        little = self._step(
            "Here Y = pi (17).",
            [Equation(L, means.Y[1] * e)],
            Equation(L, lam * W),
            checked_by="it equals lam times the mean sojourn time, which comes by another route",
        )
        labels = (" (25), (27)", " (26), (28)", " (29)")
        return [*self.any_slot, *self._mean_at_departures, *ANY_SLOT.steps("Y", labels), little]

    @cached_property
    def sojourn(self) -> list[Step]:
        left, batch = _function("b")(w), _function("B")(w)
        special = self._step(
            "A special customer stays for the rest of the idle period, and then for x slots of work (14).",
            [Equation(_function("W_sc")(w), self._special(_I(_T - _x - _y, w), w**_x))],
        )
        ordinary = self._step(
            "An ordinary customer finds what is left after a busy slot, with the transform b, and the services "
            "up to its own in its batch. The work at the start of a slot is stationary (15), (12).",
            [
                Equation(_C(w), _Dz(_S(w))),
                Equation(left * (w * EYE - _C(w)), _function("u")(w) * (_C(w) - EYE)),
                Equation(
                    batch, _sum(_D(_i + _k) * _S(w) ** _i, (_i, 1, sp.oo), (_k, 0, sp.oo)) / lam
                ),
                Equation(_function("W_star")(w), _function("W_sc")(w) + left * batch),
            ],
            Equation(matrix("W_star") * e, sp.S.One),
            checked_by="the probabilities add up to 1",
        )
        return [*self.cycle, special, ordinary]

    @cached_property
    def mean_time(self) -> list[Step]:
        mean = self._step(
            "The slopes of the transforms give the mean sojourn time (30), (31). "
            "Without the customer's own service, as Q_sc and B_q, they give the mean wait.",
            [
                Equation(_function("Q_sc")(w), self._special(_I(_T - _x - _y, w), w**_x, 1)),
                Equation(_function("B_q")(w), _function("B")(w) / _S(w)),
                Equation(means.b[0], DEFINITIONS[means.b[0]]),
                Equation(W, DEFINITIONS[W]),
                Equation(Wq, DEFINITIONS[Wq]),
            ],
            Equation(W, Wq + E_S),
            checked_by="the two differ by the mean service time",
        )
        return [*self.sojourn, *BUSY.steps("b", ("", "", "")), mean]


@cache
def general_steps() -> Steps:
    return Steps()
