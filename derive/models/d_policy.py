"""The discrete-time BMAP/G/1 queue under the D-policy, after Lee's paper on its queue length."""

from operator import attrgetter

import numpy as np

from derive.domains.given import Given
from derive.domains.parameters import Value, measure, n, sequence, whole
from derive.methods.definitions import defined
from derive.methods.matrix_analytic import values
from derive.methods.matrix_analytic.inputs import E_S, INPUTS, threshold
from derive.methods.matrix_analytic.means import BATCHES, L, L_dep, W, Wq, X_sc, lam, rho
from derive.methods.matrix_analytic.model import (
    ARRIVAL_RATE,
    MatrixAnalyticModel,
    distribution,
    entry,
    i,
    j,
    mean,
    transform,
    w,
    z,
)
from derive.methods.matrix_analytic.steps import IDLE_PERIOD, E_idle
from derive.methods.matrix_analytic.values import Entry, Mean, OfCycle
from derive.methods.matrix_analytic.words import e
from numeric.simulation.engine import Rules
from numeric.simulation.slots import Slots

k, x = whole("k"), whole("x")
arrivals, cycle, departures, any_slot, sojourn = map(
    attrgetter, ("arrivals", "cycle", "departures", "any_slot", "sojourn")
)
NUMBER, LEFT_BEHIND, TIME = (
    Entry(of, summed=True) for of in (values.any_slot, values.departures, values.sojourn)
)


class DPolicy(MatrixAnalyticModel):
    """Discrete-time BMAP/G/1 whose idle server starts once the work exceeds a threshold.

    Batches arrive at the end of a slot, and can be served from the next. The server stops when the
    system is empty. Phases are numbered from 1.
    """

    name = "d-policy"
    _parameters = INPUTS
    _measures = (
        mean(L, "mean number present at the start of a slot", attrgetter("mean_number")),
        mean(L_dep, "mean number left behind by a departure", attrgetter("mean_at_departures")),
        mean(W, "mean slots in the system", attrgetter("mean_time")),
        mean(Wq, "mean slots spent waiting", attrgetter("mean_time")),
        distribution(
            sequence("P")(n), "probability that n are present", "slots", NUMBER, "Y", any_slot
        ),
        distribution(
            sequence("P_dep")(n),
            "probability that a departure leaves n",
            "departures",
            LEFT_BEHIND,
            "X",
            departures,
        ),
        distribution(
            sequence("P_sojourn")(n),
            "probability of n slots in the system",
            "sojourn",
            TIME,
            "W_star",
            sojourn,
        ),
        entry(
            E_idle,
            "mean idle period",
            Entry(values.idle_period),
            cycle,
            definition=IDLE_PERIOD,
            main=True,
        ),
        defined(
            measure("E_cycle"),
            "mean cycle of an idle and a busy period",
            E_idle / (1 - rho),
            shorten=False,
        ),
        ARRIVAL_RATE,
        defined(rho, "offered load", lam * E_S, shorten=False),
        entry(
            measure("lam_g"),
            "mean number of batches in a slot",
            Entry(Mean(BATCHES)),
            arrivals,
            definition=BATCHES,
        ),
        entry(
            measure("P_special"),
            "share of customers who arrive in an idle period",
            Entry(Mean(X_sc[0] * e)),
            departures,
            definition=X_sc[0] * e,
        ),
        transform(
            sequence("pgf")(z), "generating function of the number present", NUMBER, "Y", any_slot
        ),
        transform(
            sequence("pgf_dep")(z), "that of the number left behind", LEFT_BEHIND, "X", departures
        ),
        transform(
            sequence("pgf_sojourn")(w), "that of the slots in the system", TIME, "W_star", sojourn
        ),
        entry(
            sequence("Y")(z, i), "the part of pgf in phase i", Entry(values.any_slot, 1), any_slot
        ),
        entry(
            sequence("X")(z, i),
            "the part of pgf_dep in phase i",
            Entry(values.departures, 1),
            departures,
        ),
        entry(
            sequence("X_sc")(z, i),
            "the part of that from special customers",
            Entry(values.special, 1),
            departures,
        ),
        entry(
            sequence("X_oc")(z, i),
            "the part of that from ordinary customers",
            Entry(values.ordinary, 1),
            departures,
        ),
        entry(
            sequence("W_star")(w, i),
            "the paper's vector transform of the sojourn time",
            Entry(values.sojourn, 1),
            sojourn,
        ),
        entry(sequence("pi")(i), "probability of phase i", Entry(OfCycle("phases"), 1), arrivals),
        entry(
            sequence("kappa")(i),
            "probability that a busy period ends in phase i",
            Entry(OfCycle("kappa"), 1),
            cycle,
        ),
        entry(
            sequence("u_idle")(x, i),
            "probability of an idle slot with work x, in phase i",
            Entry(values.idle_level, 1),
            cycle,
        ),
        entry(
            sequence("G")(i, j),
            "chance of phase j once the queue has fallen by one",
            Entry(values.first_passage, 2),
            cycle,
        ),
        entry(
            sequence("K")(i, j),
            "chance of phase j after a cycle",
            Entry(OfCycle("over_a_cycle"), 2),
            cycle,
        ),
        entry(
            sequence("Phi")(k, x, i, j),
            "chance that k customers bring idle work to x",
            Entry(OfCycle("visits"), 2),
            cycle,
        ),
        entry(
            sequence("N_D")(n, i, j),
            "chance that the server starts with n customers",
            Entry(OfCycle("starting_number"), 2),
            cycle,
        ),
        entry(
            sequence("U_D")(x, i, j),
            "chance that it starts with work x",
            Entry(OfCycle("starting_work"), 2),
            cycle,
        ),
        entry(
            sequence("I_D")(w, i, j),
            "generating function of the idle period",
            Entry(values.idle_transform, 2),
            cycle,
        ),
    )

    def __init__(
        self,
        *,
        arrivals: Value = None,
        service: Value = None,
        threshold: Value = None,
        **symbols: Value,
    ) -> None:
        super().__init__(arrivals=arrivals, service=service, threshold=threshold, **symbols)

    def _rules(self, given: Given) -> Rules:
        matrices = np.array(given.law("arrivals").arguments, dtype=float)
        return Slots(matrices, given.law("service").draw, int(given(threshold)))
