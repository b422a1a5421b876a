import json
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import derive
from derive.formulas.model import instance_of
from derive.methods.martingale import stopping

from support import close

QUEUE = derive.model("impatient-mm1")
MAIN = [measure.replace("(n)", "(2)") for measure in instance_of(QUEUE).default_measures]


def simulate(lam, mu, K, x, drain=1.0, paths=400_000):
    """Follows the work from jump to jump until it leaves (0, K]."""
    random = np.random.default_rng(7)
    level, time, area, alive = (
        np.full(paths, float(x)),
        np.zeros(paths),
        np.zeros(paths),
        np.arange(paths),
    )
    while alive.size:
        wait = np.minimum(random.exponential(1 / lam, alive.size), level[alive] / drain)
        time[alive] += wait
        area[alive] += wait * (level[alive] - drain * wait / 2)
        level[alive] -= drain * wait
        alive = alive[level[alive] > 1e-12]
        level[alive] += random.exponential(1 / mu, alive.size)
        alive = alive[level[alive] <= K]
    return {
        "E_T": time,
        "E_T2": time**2,
        "P_cross": level > K,
        "area": area,
        "spill": np.maximum(level - K, 0),
    }


@pytest.mark.parametrize("lam", [1, 3, 5])
def test_a_process_of_ones_own_against_simulation(lam):
    dam = derive.WorkProcess(
        drain="r", measures={"area": {"running": "X"}, "spill": {"above": "X - K"}}
    )
    for measure, sample in simulate(lam, 2, 3, 1, drain=1.5).items():
        value = float(dam[measure].evaluate(lam=lam, mu=2, K=3, x=1, r=1.5))
        assert abs(value - sample.mean()) < 4 * sample.std() / np.sqrt(sample.size), measure
    assert dam["area"].derivation.verify()


def test_every_step_is_proved_or_cited():
    for measure in QUEUE:
        assert {step.check() for step in QUEUE[measure].derivation} <= {
            "proved",
            "cited",
            "definition",
        }, measure


def test_a_wrong_overshoot_fails_the_boundary_problem(monkeypatch):
    original = stopping.Stopping._stopped
    monkeypatch.setattr(
        stopping.Stopping, "_stopped", lambda *a: original(*a) + stopping.P_cross * stopping.K
    )
    with pytest.raises(derive.VerificationError, match="Stopping at T"):
        derive.model("impatient-mm1")["E_T"].derivation.verify()


@pytest.mark.parametrize(
    ("lam", "mu", "K", "x"),
    [
        *((1 + gap, 1, 2, 1) for gap in (0, 2e-16, -1e-15, 1e-9, -1e-5, 1e-3, 0.05)),
        (3, 1, 150, 1),
        (3, 1, 340, 339),
        (1, 3, 300, 150),
        (1, 900, 2, 1e-7),
        (1e-8, 1, 5, 5),
    ],
)
def test_doubles_keep_twelve_digits(lam, mu, K, x):
    for measure in MAIN:
        exact = float(QUEUE[measure].evaluate(lam=lam, mu=mu, K=K, x=x, digits=30))
        value = QUEUE[measure].compile("lam", "mu", "K", "x")(lam, mu, K, x)
        assert value == pytest.approx(exact, rel=1e-12, abs=1e-310), measure


def test_the_value_at_equal_rates_is_the_limit():
    for measure in MAIN:
        at, near = (
            QUEUE[measure].evaluate(lam=lam, mu=2, K=3, x=0.5, digits=40)
            for lam in (2, "2 + 1e-45")
        )
        assert close(at, str(near), 38), measure
    assert derive.check(derive.model("impatient-mm1", lam="mu")["P_cross"], "mu*x/(1 + mu*K)")


positive = st.fractions(Fraction(1, 20), 5, max_denominator=20)


@settings(max_examples=15)
@given(positive, positive, positive, positive)
def test_the_number_of_crossings_has_the_stated_mean(lam, mu, x, room):
    at = {"lam": lam, "mu": mu, "x": x, "K": x + room, "digits": 60}
    first, second, mean = (
        Fraction(str(QUEUE[m].evaluate(**at))) for m in ("P_N(1)", "P_N(2)", "E_N")
    )
    assert close(first / (1 - second / first) ** 2, mean, 20)


@pytest.mark.parametrize(
    ("jump", "expression", "verdict"),
    [
        ("exponential(mu)", "exp(-(lam - mu)*X)", "proved"),
        ("exponential(mu)", "exp(-u*X)", "refuted"),
        ("exponential(mu)", "(X - (lam/mu - 1)*t)^2 - 2*lam*t/mu^2", "proved"),
        ("erlang(k, mu)", "X - (lam*k/mu - 1)*t", "proved"),
        ("gamma(a, mu)", "exp(-u*X - t*(u + lam*((mu/(mu + u))^a - 1)))", "proved"),
        ("deterministic(d)", "2^X*exp(t*(log(2) - lam*(2^d - 1)))", "proved"),
        ("uniform(0, 2)", "(X - (lam - 1)*t)^2 - 4*lam*t/3", "proved"),
        ("hyperexponential([0.5, 0.5], [1, 2])", "X - (lam - 1)*t", "refuted"),
    ],
)
def test_martingales(jump, expression, verdict):
    assert derive.check_martingale(derive.WorkProcess(jump), expression).verdict == verdict


def test_a_drift_is_reported(run):
    assert derive.check(QUEUE.drift("X^2"), "2*X*(lam/mu - 1) + 2*lam/mu^2")
    assert derive.check_martingale(QUEUE, "X", when="lam == mu")
    result = run("martingale", "X", "jump=deterministic(2)", "lam=3", "--format", "json")
    assert (result.status, json.loads(result.out)["claims"][0]["derived"]) == (1, "5")


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: derive.WorkProcess("erlang(2, mu)")["E_T"], "need exponential jumps"),
        (lambda: derive.WorkProcess(measures={"a": {"running": "exp(X)"}}), "polynomial in X"),
        (lambda: derive.WorkProcess(measures={"a": {"above": "2*again"}}), "only times 1"),
        (lambda: derive.WorkProcess(measures={"a": {"above": "exp(X)"}}), "finite mean"),
        (lambda: derive.WorkProcess(measures={"a": {"runing": "X"}}), "did you mean 'running'"),
        (lambda: derive.check_martingale(derive.model("M/M/1"), "X"), "work that drains"),
    ],
)
def test_refusals(attempt, message):
    with pytest.raises(derive.InputError, match=message):
        attempt()
