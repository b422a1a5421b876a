"""The mean queue length and the mean sojourn time, each by its own route, in matrices at 1."""

from collections.abc import Callable
from functools import reduce
from operator import mul
from typing import Any

import sympy as sp

from derive.domains.parameters import measure, positive
from derive.methods.matrix_analytic.elimination import Elimination
from derive.methods.matrix_analytic.words import EYE, Chain, derivatives, e, leibniz, matrix, pi
from numeric.bmap.matrices import Jet, Matrix, derivative, inverse, total
from numeric.bmap.transforms import Transforms

lam, rho = positive("lam"), positive("rho")
L, L_dep, W, Wq = map(measure, ("L", "L_dep", "W", "Wq"))
A, C, D, H, X, Y = map(derivatives, "ACDHXY")
X_sc, X_oc, W_sc, Wq_sc = map(derivatives, ("X_sc", "X_oc", "W_sc", "Q_sc"))
# The work in an idle slot, the work left after a busy slot, and the services within a batch.
u, b, B, Bq = map(derivatives, ("u", "b", "B", "B_q"))
_ZERO, _NO_ARRIVAL = sp.S.Zero, matrix("D_0")
BATCHES = pi * (D[0] - _NO_ARRIVAL) * e

ORDINARY = Elimination(
    X_oc, (EYE - A[0], EYE - A[1], -A[2]), leibniz(H, A), Chain(A[0], EYE - A[0], A[1], rho)
)
ANY_SLOT = Elimination(
    Y,
    (D[0] - EYE, D[1], D[2]),
    tuple(lam * term for term in leibniz(X, (_ZERO, EYE, _ZERO))),
    Chain(D[0], D[0] - EYE, D[1], lam),
)
BUSY = Elimination(
    b,
    (EYE - D[0], EYE - C[1], -C[2]),
    leibniz(u, (D[0] - EYE, C[1], C[2])),
    Chain(D[0], EYE - D[0], C[1], rho),
)


def _time(special: tuple[sp.Expr, ...], batch: tuple[sp.Expr, ...]) -> sp.Expr:
    return (special[1] + leibniz(b, batch)[1]) * e


# Each in the symbols before it, and in those that ``AtOne`` supplies.
DEFINITIONS: dict[sp.Expr, sp.Expr] = {
    X_oc[0]: ORDINARY.at_one(sp.S.One) - X_sc[0] * e * pi,
    X[0]: X_sc[0] + X_oc[0],
    X_oc[1]: ORDINARY.slope - X_oc[1] * e * pi + ORDINARY.mean * pi,
    X[1]: X_sc[1] + X_oc[1],
    L_dep: X_sc[1] * e + ORDINARY.mean,
    Y[0]: pi,
    L: ANY_SLOT.mean,
    b[0]: pi - u[0],
    b[1]: BUSY.slope - b[1] * e * pi + BUSY.mean * pi,
    W: _time(W_sc, B),
    Wq: _time(Wq_sc, Bq),
}


class AtOne:
    """Evaluates an expression in those symbols, for one queue."""

    def __init__(self, queue: Transforms) -> None:
        self._queue, cycle = queue, queue.cycle
        self._known: dict[sp.Expr, Any] = {}
        first, second = Jet((cycle.eye, cycle.eye)), Jet((cycle.eye, cycle.eye, cycle.eye * 0))
        self._constants: dict[sp.Expr, Callable[[], Any]] = {
            EYE: lambda: cycle.eye,
            e: lambda: cycle.ones,
            _NO_ARRIVAL: lambda: cycle.arrivals[0],
            pi: lambda: cycle.phases,
            lam: lambda: cycle.rate,
            rho: lambda: cycle.load,
        }
        self._functions: dict[tuple[sp.Expr, ...], Callable[[], Any]] = {
            A: lambda: queue.in_a_service(second),
            C: lambda: queue.work_in_a_slot(second),
            D: lambda: queue.in_a_slot(second),
            H: lambda: queue.handover(second),
            u: lambda: queue.idle_work(second),
            X_sc[:2]: lambda: queue.special(first),
            W_sc[:2]: lambda: queue.special_time(first),
            Wq_sc[:2]: lambda: queue.special_time(first, 1),
            B[:2]: lambda: queue.within_batch(first, 0),
            Bq[:2]: lambda: queue.within_batch(first, 1),
        }

    def __call__(self, expr: sp.Expr) -> Matrix:
        if expr not in self._known:
            self._known[expr] = self._worked_out(expr)
        return self._known[expr]

    def _worked_out(self, expr: sp.Expr) -> Matrix:
        if expr in DEFINITIONS:
            return self(DEFINITIONS[expr])
        if expr in self._constants:
            return self._constants[expr]()
        for symbols, function in self._functions.items():
            if expr in symbols:
                value = function()
                self._known |= {
                    symbol: derivative(value, order) for order, symbol in enumerate(symbols)
                }
                return self._known[expr]
        if expr.is_Rational:
            return (self(lam) * 0 + expr.p) / expr.q
        if expr.is_Pow:
            return 1 / self(expr.base) if expr.is_commutative else inverse(self(expr.base))
        parts = list(map(self, sorted(expr.args, key=lambda part: part.is_commutative)))
        return total(parts) if expr.is_Add else reduce(mul, parts)
