"""The D-policy queue against a truncated chain of its work, and against its own invariants."""

import pickle
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import derive
from derive.methods.matrix_analytic.elimination import algebraic_step
from derive.methods.matrix_analytic.means import ORDINARY, A, H

from support import close
from workload_oracle import sojourn_and_idle, stationary

FIRST = [[[0.84, 0.1], [0.5, 0.35]], [[0.04, 0], [0, 0.1]], [[0.02, 0], [0, 0.05]]]
# Arrivals change the phase, so that no two of the matrices commute.
TANGLED = [
    [[0.1, 0.7], [0.2, 0.5]],
    [[0, 0.1], [0.2, 0]],
    [[0.1, 0], [0, 0]],
    [[0, 0], [0.05, 0.05]],
]
SERVICE = {1: 0.7, 2: 0.2, 4: 0.1}


def number(queue, measure):
    return float(queue[measure].evaluate())


@st.composite
def arrival_matrices(draw):
    size, batches = draw(st.integers(1, 3)), draw(st.integers(1, 3))
    cells = st.lists(
        st.integers(0, 3), min_size=size * size * batches, max_size=size * size * batches
    )
    counts = np.array(draw(cells.filter(any))).reshape(batches, size, size)
    quiet = 12 * batches * np.roll(np.eye(size, dtype=int), 1, axis=1) * size * batches + draw(
        st.integers(1, 9)
    )
    weights = np.concatenate([[quiet], counts])
    totals = weights.sum(axis=(0, 2))
    return [
        [[Fraction(int(x), int(t)) for x in row] for row, t in zip(m, totals, strict=True)]
        for m in weights
    ]


@given(arrival_matrices(), st.integers(0, 14))
@settings(max_examples=15)
def test_the_means_against_the_workload_chain(arrivals, threshold):
    queue = derive.model("d-policy", arrivals=arrivals, service=SERVICE, threshold=threshold)
    time, idle = sojourn_and_idle(
        np.array(arrivals, dtype=float), np.array([0, 0.7, 0.2, 0, 0.1]), threshold, 150
    )
    rate = number(queue, "lam")
    found = [number(queue, name) for name in ("L", "W", "Wq", "E_idle")]
    assert found == pytest.approx([rate * time, time, time - 1.5, idle], rel=1e-9)


@pytest.fixture(scope="module")
def tangled():
    return derive.model("d-policy", arrivals=TANGLED, service=SERVICE, threshold=5)


def test_the_idle_levels_and_kappa_against_the_workload_chain(tangled):
    idle, busy = stationary(np.array(TANGLED), np.array([0, 0.7, 0.2, 0, 0.1]), 5, 400)
    assert tangled["u_idle(x, i)"].compile("x", "i")(
        np.arange(6)[:, None], [1, 2]
    ) == pytest.approx(idle, rel=1e-9)
    ends = busy[0] @ np.array(TANGLED[0])
    assert number(tangled, "kappa(2)") == pytest.approx(ends[1] / ends.sum(), rel=1e-9)


def test_the_papers_matrices_agree_with_each_other(tangled):
    def matrix(name, *own):
        compiled = tangled[f"{name}({', '.join(map(str, (*own, 'i', 'j')))})"].compile("i", "j")
        return compiled([[1], [2]], [1, 2])

    arrivals, passage = np.array(TANGLED), matrix("G")
    down = sum(batch @ np.linalg.matrix_power(passage, k) for k, batch in enumerate(arrivals))
    assert sum(p * np.linalg.matrix_power(down, x) for x, p in SERVICE.items()) == pytest.approx(
        passage
    )
    by_work = {x: matrix("U_D", x) for x in range(6, 18)}
    assert sum(u @ np.linalg.matrix_power(down, x) for x, u in by_work.items()) == pytest.approx(
        matrix("K")
    )
    assert sum(by_work.values()) == pytest.approx(matrix("I_D", 1))
    assert sum(matrix("N_D", n) for n in range(1, 9)) == pytest.approx(matrix("I_D", 1))
    assert matrix("Phi", 1, 2) == pytest.approx(
        0.2 * np.linalg.solve(np.eye(2) - arrivals[0], arrivals[1])
    )


@pytest.mark.parametrize(
    ("distribution", "mean", "transform"),
    [("P(n)", "L", "pgf"), ("P_dep(n)", "L_dep", "pgf_dep"), ("P_sojourn(n)", "W", "pgf_sojourn")],
)
def test_each_distribution_has_its_mean_and_transform(distribution, mean, transform):
    queue = derive.model("d-policy", arrivals=FIRST, service=SERVICE, threshold=3)
    states = np.arange(256 if mean == "W" else 32)
    chances = queue[distribution].compile("n")(states)
    assert (chances.sum(), states @ chances) == pytest.approx((1, number(queue, mean)), rel=1e-5)
    assert (-0.5) ** states @ chances == pytest.approx(number(queue, f"{transform}(-0.5)"))


def test_a_transform_is_continuous_at_0_and_1(tangled):
    for name in ("X", "X_oc", "Y", "W_star"):
        assert close(
            tangled[f"{name}(1 - 10^-30, 2)"].evaluate(digits=22),
            str(tangled[f"{name}(1, 2)"].evaluate(digits=22)),
            20,
        )
    assert number(tangled, "X(10^-20, 1)") == pytest.approx(number(tangled, "X(0, 1)"))


@pytest.mark.parametrize(
    "service", ["geometric(1/9)", "geometric(100/999)", "geometric(1/9.9999999)"]
)
def test_the_two_routes_meet_to_60_digits_at_any_load(service):
    queue = derive.model("d-policy", arrivals=FIRST, service=service, threshold=15)
    assert close(
        queue["L"].evaluate(digits=62), Fraction(str(queue["W"].evaluate(digits=62))) / 10, 60
    )


def test_one_phase_has_closed_forms():
    queue = derive.model(
        "d-policy", arrivals="[[[1 - a]], [[a]]]", service="geometric(p)", threshold=3
    )
    assert set(queue["L"].symbols) == {"a", "p"}
    assert derive.check(queue["L"], "a*W") and derive.check(queue["W"], "Wq + 1/p")
    assert derive.check(queue["E_idle"], "(1 + 3*p)/a") and derive.check(
        queue["P(0)"], "(1 - a/p)/(1 + 3*p)"
    )
    plain = derive.model("d-policy", arrivals="[1 - a, a]", service="geometric(p)", threshold=0)
    assert derive.check(plain["L"], "a*(1 - a)/(p - a)")


def test_probabilities_that_are_exactly_zero():
    arrivals = [[[0.5, 0.2], [0.1, 0.5]], [[0.3, 0], [0.2, 0.2]]]
    assert (
        derive.model("d-policy", arrivals=arrivals, service="deterministic(1)", threshold=3)[
            "P(5)"
        ].evaluate()
        == 0
    )
    assert (
        derive.model("d-policy", arrivals=arrivals, service="deterministic(2)", threshold=3)[
            "P_sojourn(1)"
        ].evaluate()
        == 0
    )


def test_a_periodic_phase():
    arrivals = [[[0, 0.6], [0.9, 0]], [[0, 0.4], [0.1, 0]]]
    mixing = derive.model("d-policy", arrivals=arrivals, service="deterministic(3)", threshold=4)
    assert number(mixing, "L") == pytest.approx(number(mixing, "W") / 4)
    locked = derive.model("d-policy", arrivals=arrivals, service="deterministic(2)", threshold=4)
    assert number(locked, "W") == pytest.approx(
        sojourn_and_idle(np.array(arrivals), np.array([0, 0, 1]), 4, 100)[0]
    )
    with pytest.raises(derive.DomainError, match="multiples of 2"):
        locked["L"]


def test_the_threshold_and_the_laws_may_come_late():
    general = derive.model("d-policy")["L"]
    assert set(general.symbols) == {"arrivals", "service", "threshold"}
    late = general.evaluate(arrivals=np.array(FIRST), service="geometric(p)", p="1/9", threshold=15)
    compiled = derive.model("d-policy", arrivals=FIRST, service="geometric(p)")["L"].compile(
        "threshold", "p"
    )
    assert (
        pickle.loads(pickle.dumps(compiled))([0, 15], 1 / 9)[1]
        == pytest.approx(float(late))
        == pytest.approx(11.184313101)
    )
    with pytest.raises(derive.DomainError, match="unstable"):
        compiled(15, 0.05)


def test_the_matrix_identities_are_proved_and_the_rest_hold(tangled):
    steps = {*tangled["L"].derivation, *tangled["W"].derivation}
    for label in ("(6)", *(f"({number})" for number in range(21, 30))):
        assert {step.check() for step in steps if label in step.sentence} == {"proved"}, label
    assert tangled["L"].derivation.verify() and tangled["W"].derivation.verify()


def test_a_wrong_matrix_identity_is_refuted():
    wrong = algebraic_step(
        "", [], lambda _: [ORDINARY.chain.identity(H[1] * A[0], A[0] * H[1])], ""
    )
    assert wrong.check() == "refuted"
