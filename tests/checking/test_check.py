import contextlib
import dataclasses
import sys
import threading
import time

import pytest
import sympy as sp

import derive
from derive.base.timeout import within
from derive.equality import proof
from derive.formulas.formula import result_of
from derive.methods import states
from derive.methods.birth_death import equations, solution, sums

REPAIR = derive.model("machine-repair")
# Zero, but beyond the prover.
HARD_ZERO = "(sum(binomial(2*k, k)*binomial(2*(N - k), N - k), k, 0, N) - 4^N)"


@pytest.mark.parametrize(
    ("name", "values", "measure", "claim", "verdict"),
    [
        ("M/M/1", {}, "L", "λ/(μ − λ)", "proved"),
        ("M/M/1", {}, "Lq", "lambda**2/(mu*(mu - lambda))", "proved"),
        ("M/M/1", {}, "L", "sum(n*P(n), n, 0, inf)", "proved"),
        ("M/M/1", {}, "L", "L + 1e-200", "refuted"),
        ("M/M/1", {"lam": 1, "mu": 3}, "L", "0.5", "proved"),
        ("M/M/1", {"lam": 1, "mu": 4}, "L", "0.3333333333", "refuted"),
        ("M/M/inf", {}, "P0", "exp(-rho)*(1 + 1e-300*exp(1))", "refuted"),
        ("M/M/c", {}, "L", "sum(n*P(n), n, 0, inf)", "proved"),
        ("M/M/c", {}, "Wq", "P_wait/(c*mu - lam)", "proved"),
        ("M/M/c", {}, "P(n)", "P0*rho^n/factorial(n)", "refuted"),
        ("M/M/c", {"c": 12}, "Lq", "P0*rho^13/(factorial(11)*(12 - rho)^2)", "proved"),
        ("M/M/c/K", {"c": 1}, "P0", "(1 - rho)/(1 - rho^(K+1))", "proved"),
        ("M/M/c/K", {"c": 1}, "P(n)", "rho^n*(1 - rho)/(1 - rho^(K+1))", "proved"),
        (
            "M/M/c/K",
            {"c": 1},
            "L",
            "rho/(1 - rho) - (K + 1)*rho^(K + 1)/(1 - rho^(K + 1))",
            "proved",
        ),
        ("M/M/c/K", {"c": 1}, "P0", "(1 - rho)/(1 - rho^(K+1)) if rho != 1 else 1/K", "refuted"),
        ("M/M/c/K", {"c": 1}, "P0", "abs(1 - rho)/(1 - rho^(K+1))", "refuted"),
        ("M/M/c/K", {}, "Lq", "sum((n - c)*P(n), n, c, K)", "proved"),
        ("M/M/c/K", {}, "W", "Wq + 1/mu", "proved"),
        ("M/M/c/K", {"K": 5}, "P(7)", "0", "proved"),
        ("M/M/c+M", {}, "Lq", "(P_wait*(lam - c*mu) + c*mu*P(c))/alpha", "proved"),
        ("M/M/c+M", {"alpha": "mu"}, "P0", "exp(-lam/mu)", "proved"),
        ("machine-repair", {}, "L", "N - mu/lam", "refuted"),
        ("machine-repair", {}, "L", "L + max(N - 700, 0)", "refuted"),
        ("machine-repair", {}, "L", "L + (N - 1)*(N - 2)*(N - 3)*(N - 4)*(N - 10)", "refuted"),
        ("machine-repair", {}, "L", f"L + {HARD_ZERO}", "supported"),
        ("machine-repair", {}, "L", "L + sum(1/(k - 1), k, 1, N)", "refuted"),
        ("machine-repair", {}, "P_arrival(n)", "P(n)", "refuted"),
        ("machine-repair", {"N": 50, "c": 5}, "P_arrival(n)", "P(n, N=N - 1)", "proved"),
        ("machine-repair", {"N": 4, "c": 2}, "P_arrival(n)", "P(n, N=3)", "proved"),
        ("machine-repair", {"N": 20000, "c": 50}, "W", "Wq + 1/mu", "proved"),
        ("balking-reneging", {}, "P_served", "1 - P_loss", "proved"),
        (
            "balking-reneging",
            {},
            "P_loss",
            "alpha*Lq/(lam*(N - L)) + sum((N - n)*(1 - b(n))*P(n), n, 0, N)/(N - L)",
            "proved",
        ),
        (
            "balking-reneging",
            {"N": 4, "c": 2, "b": [0.5, 0.25]},
            "P(3)",
            "P(2)*lam/(2*mu + alpha)",
            "proved",
        ),
    ],
)
def test_verdicts(name, values, measure, claim, verdict):
    result = derive.check(derive.model(name, **values)[measure], claim)
    assert result.verdict == verdict, result.reason
    assert bool(result) == (verdict == "proved")


def test_a_counterexample_can_be_reproduced():
    found = derive.check(REPAIR["Wq"], "Lq/(lam*N)").counterexample
    assert found.derived == str(REPAIR["Wq"].evaluate(digits=10, **found.at)) != found.claimed


def test_values_are_shown_to_enough_digits_to_differ():
    found = derive.check(REPAIR["L"], "L*(1 + 1e-30)").counterexample
    assert found.claimed != found.derived
    assert found.claimed[:25] == found.derived[:25]


def test_a_supported_claim_lists_varied_points():
    points = derive.check(REPAIR["L"], f"L + {HARD_ZERO}").points
    sizes = {int(point["N"]) for point in points}
    assert min(sizes) == 1
    assert max(sizes) > 40
    assert any(point["c"] == point["N"] != "1" for point in points)
    assert {sp.sign(sp.Rational(p["lam"]) - sp.Rational(p["mu"])) for p in points} == {-1, 0, 1}


def test_agreement_at_every_point_is_never_a_proof(monkeypatch):
    monkeypatch.setattr(proof, "prove_zero", lambda *_: False)
    assert derive.check(REPAIR["W"], "Wq + 1/mu").verdict == "supported"


def test_a_prover_that_never_returns_is_stopped(monkeypatch):
    def endless(*_):
        while True:
            time.sleep(0.001)

    monkeypatch.setattr(proof, "prove_zero", endless)
    result = derive.check(derive.model("M/M/1")["L"], "rho/(1 - rho)", time_limit=2)
    assert result.verdict in ("supported", "undecided")


def test_no_time_means_undecided():
    assert derive.check(REPAIR["W"], "Wq + 1/mu", time_limit=1e-6).verdict == "undecided"


def test_the_time_limit_holds_outside_the_main_thread():
    outcomes = []

    def spin():
        try:
            within(0.05, lambda: any(False for _ in iter(int, 1)))
        except TimeoutError:
            outcomes.append("stopped")

    worker = threading.Thread(target=spin)
    worker.start()
    worker.join()
    assert outcomes == ["stopped"]


def test_sympy_claims_are_matched_by_name():
    lam, mu, N, k = sp.symbols("lambda mu N k")
    empty = derive.model("machine-repair", c=1)["P0"]
    total = sp.Sum(sp.factorial(N) / sp.factorial(N - k) * (lam / mu) ** k, (k, 0, N))
    assert derive.check(empty, 1.0 / total).verdict == "proved"
    with pytest.raises(derive.InputError, match="unknown name 'x'"):
        derive.check(empty, sp.Symbol("x"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("M/M/c/K", {}),
        ("M/M/c+M", {"c": 3}),
        ("machine-repair", {"N": 30, "c": 8}),
        ("balking-reneging", {}),
    ],
    ids=str,
)
def test_our_own_formulas_read_back(name, values):
    for measure in ("P(n)", "Wq"):
        formula = derive.model(name, **values)[measure]
        assert derive.check(formula, result_of(formula).plain).verdict == "proved"
        assert derive.check(formula, formula.expr).verdict == "proved"


def test_when_and_let():
    state = derive.model("M/M/c")["P(n)"]
    assert derive.check(state, "P0*a^n/factorial(n)", when="n <= c", let={"a": "lam/mu"})
    assert derive.check(
        state, "P0*t(n)", when="n <= c", let={"mu": "1/mu", "t(k)": "(lam*mu)^k/factorial(k)"}
    )
    with pytest.raises(derive.InputError, match="in terms of itself"):
        derive.check(state, "a", let={"a": "b", "b": "a"})
    with pytest.raises(derive.DomainError):
        derive.check(state, "1", when="c < 1")


def _wrong_weights(original):
    return lambda *a: [dataclasses.replace(p, weight=p.weight * 2**states.k) for p in original(*a)]


def _wrong_flow(original):
    return lambda *a: (found := original(*a)) and found + 1


def _wrong_region(original):
    return lambda state, when, below, leaving, above: original(
        state, when, below, leaving, 2 * above
    )


@pytest.mark.parametrize(
    ("module", "name", "spoil", "step"),
    [
        (equations, "_Region", _wrong_region, "forward equations"),
        (solution, "product_form", _wrong_weights, "product form"),
        (solution, "limiting_ratio", lambda original: lambda *a: 2 * original(*a), "has a limit"),
        (sums, "geometric_sum", lambda original: lambda *a: 2 * original(*a), "add up to 1"),
        (solution, "through_known_means", _wrong_flow, "mean number present"),
    ],
)
def test_a_fault_in_the_method_fails_its_step(monkeypatch, module, name, spoil, step):
    monkeypatch.setattr(module, name, spoil(getattr(module, name)))
    with pytest.raises(derive.VerificationError, match=step):
        derive.model("M/M/c")["L"].derivation.verify()


def test_a_theorem_is_cited_and_not_proved():
    last = REPAIR["W"].derivation[-2]
    assert last.check() == "cited"
    assert "Little" in last.cites


def test_nested_time_limits_neither_hang_nor_leak():
    def restless():
        while True:
            with contextlib.suppress(TimeoutError):
                within(0.004, lambda: sum(range(20_000)))

    for _ in range(40):
        with pytest.raises(TimeoutError):
            within(0.01, restless)
    time.sleep(0.05)


def test_a_time_limit_that_strikes_a_finalizer_makes_no_noise(monkeypatch):
    reported = []
    monkeypatch.setattr(sys, "unraisablehook", reported.append)

    class Lingering:
        def __del__(self):
            any(False for _ in iter(int, 1))

    with pytest.raises(TimeoutError):
        within(0.02, lambda: (bool(Lingering()), any(False for _ in iter(int, 1))))
    assert not reported
