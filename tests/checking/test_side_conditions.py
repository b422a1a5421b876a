"""Claims that are right in form, and wrong or meaningless somewhere; and their sound neighbours."""

import time
from pathlib import Path

import pytest

import derive

MM1, MMC, ERLANG_A, MG1 = map(derive.model, ("M/M/1", "M/M/c", "M/M/c+M", "M/G/1"))
K1, LOSS = derive.model("M/M/c/K", c=1), derive.model("M/M/c/K", K="c")
REPAIR, IMPATIENT = derive.model("machine-repair"), derive.model("impatient-mg1")
RING = str(Path(__file__).parent.parent / "cases" / "closed-network.toml")
GEOMETRIC = "(1 - rho)/(1 - rho^(K+1))"


@pytest.mark.parametrize(
    ("queue", "when"),
    [
        (MM1, "rho == 2"),
        (MM1, "lam > lam"),
        (MMC, "lam > 2*c*mu"),
        (derive.model("M/M/c/K"), "K == c - 1 or K == c - 2"),
        (REPAIR, "2*N == 2*c + 1"),
        (REPAIR, "min(N, 3) > 3"),
    ],
)
def test_an_empty_condition_is_an_error(queue, when):
    with pytest.raises(derive.DomainError, match="no admissible point meets"):
        derive.check(queue["L"], "42", when=when)


def test_a_condition_that_no_point_is_found_for_proves_nothing():
    assert derive.check(MM1["L"], "L", when="exp(rho) > 3").verdict == "undecided"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("queue", "measure", "claim", "cause", "holds_for"),
    [
        (K1, "P0", f"{GEOMETRIC} if rho != 1 else 1/(1 - rho)", "divides by zero", "rho != 1"),
        (K1, "rho", "root(mu*z - lam, z, 0, 1)", "no root", "rho < 1"),
        (K1, "P0", "exp(log(1 - rho) - log(1 - rho^(K+1)))", "logarithm", "rho < 1"),
        (K1, "L", "L + 0*sqrt(mu - lam)", "root of a negative", "rho < 1"),
        (K1, "L", "L*(K - 137)/(K - 137)", "divides by zero", None),
        (K1, "P(n)", "P(n)*factorial(n - 2)/factorial(n - 2)", "factorial", "n >= 2"),
        (K1, "P(n)", "P(n) + sum(1, k, 0, n/2) - sum(1, k, 0, n/2)", "whole number", None),
        (MM1, "P0", "(1 - rho)*(sum(2^k, k, 0, inf) - sum(2^k, k, 1, inf))", "converge", None),
        (MM1, "P0", "P0 + 0*sum(1/k, k, 1, inf)", "converge", None),
        (MM1, "L", "L + 0*integral(exp((2*lam - mu)*y), y, 0, inf)", "integral", None),
        (REPAIR, "W", "W*Lq/Lq", "divides by zero", "c < N"),
        (IMPATIENT, "rho", "1 - 1/(1 + integral(dH(y), y, 0, inf))", "integral", "rho < 1"),
    ],
)
def test_a_claim_without_a_value_is_refuted(queue, measure, claim, cause, holds_for):
    verdict = derive.check(queue[measure], claim)
    assert (verdict.verdict, verdict.counterexample.claimed) == ("refuted", "undefined")
    assert cause in verdict.reason and "has no value" in str(verdict)
    assert holds_for is None or holds_for in verdict.holds_for


def test_a_definition_owes_what_its_text_owes():
    assert derive.check(K1["L"], "L*f(K - 1)", let={"f(x)": "x/x"}).counterexample.at["K"] == "1"
    assert derive.check(K1["L"], "L*f(K - 1) if K > 1 else L", let={"f(x)": "x/x"})
    assert not derive.check(K1["L"], "L*g(mu=lam)", let={"g": "(mu - lam)/(mu - lam)"})


def test_a_singularity_at_the_given_values_is_not_removable():
    assert derive.check(K1["P0"], GEOMETRIC)
    assert derive.check(K1["P0"], GEOMETRIC, when="rho == 1").verdict == "refuted"
    queue = derive.model("M/M/c/K", c=1, lam=1, mu=137)
    assert derive.check(queue["L"], "L*(K*lam - mu)/(K*lam - mu)").counterexample.at["K"] == "137"


@pytest.mark.parametrize(
    ("queue", "measure", "claim", "when", "holds_for"),
    [
        (MMC, "P(n)", "P0*rho^n/(n*factorial(n - 1))", "n <= c", ("n >= 1",)),
        (MMC, "P(n)", "P0*rho^n/factorial(n)", None, ("n <= c",)),
        (MMC, "L", "rho/(1 - rho)", None, ("c = 1",)),
        (MG1, "Wq", "rho*E_S/(1 - rho)", None, ("exponential service",)),
        (MG1, "Wq", "rho*E_S/(2*(1 - rho))", None, ("deterministic service",)),
        (derive.model("batch-arrival"), "L", "rho/(1 - rho)", None, ("batch = deterministic(1)",)),
        (derive.model("M/M/c/K"), "L", "rho*(1 - P_block)", None, ("K = c",)),
        (MM1, "L", "L + 1", None, ()),
    ],
)
def test_a_refuted_claim_is_told_where_it_holds(queue, measure, claim, when, holds_for):
    verdict = derive.check(queue[measure], claim, when=when)
    assert (verdict.verdict, verdict.holds_for) == ("refuted", holds_for)
    assert ("It does hold" in str(verdict)) == bool(holds_for)


@pytest.mark.parametrize(
    ("queue", "measure", "claim"),
    [
        (K1, "P0", "P0 + (root(z - lam + mu, z, 0, inf) - lam + mu if lam > mu else floor(K/20))"),
        (MM1, "L", "min(L, 100)"),
        (MM1, "L", "min(L, 10^8)"),
        (MM1, "L", "max(L, 10^-8)"),
        (MMC, "Lq", "0 if 7 < Lq < 7.001 else Lq"),
        (K1, "L", "L + floor(K^2/90000)"),
        (K1, "L", "sum(min(n, 500)*P(n), n, 0, K)"),
        (K1, "L", "L + floor(2^K/6) - 2^K/6"),
        (MG1, "Wq", "lam*min(E_S2, 6*E_S^2)/(2*(1 - rho))"),
        (MG1, "Wq", "lam*max(E_S2, 1.01*E_S^2)/(2*(1 - rho))"),
        (MM1, "L", "sum(sum(P(n), n, i, inf), i, 0, inf)"),
    ],
)
def test_the_search_reaches_far_corners(queue, measure, claim):
    found = derive.check(queue[measure], claim).counterexample
    assert found.claimed not in (found.derived, "undefined")


A = "c*mu/alpha"


@pytest.mark.parametrize(
    ("queue", "measure", "claim"),
    [
        (derive.model("batch-arrival"), "P(0)", "P0"),
        (MM1, "P(n)", "P(n) + (abs(1/factorial(n - 1)) if n == 0 else 0)"),
        (derive.model("batch-arrival"), "P(2)", "P0*lam*(lam + mu - mu*g(1))/mu^2"),
        (MM1, "L", "sum(sum(P(n), n, i, inf), i, 1, inf)"),
        (MMC, "Lq", "sum(sum(P(n), n, c + i, inf), i, 1, inf)"),
        (REPAIR, "L", "sum(1 - sum(P(n), n, 0, i), i, 0, N - 1)"),
        (REPAIR, "L", "L + sum(binomial(N, k)^2, k, 0, N) - binomial(2*N, N)"),
        (LOSS, "P_block", "1/integral(exp(-y)*(1 + y/rho)^c, y, 0, inf)"),
        (LOSS, "P_block", "1/(rho*integral(exp(-rho*y)*(1 + y)^c, y, 0, inf))"),
        (LOSS, "P_block", "rho^c*exp(-rho)/integral(y^c*exp(-y), y, rho, inf)"),
        (LOSS, "P_block", r"\frac{\rho^c e^{-\rho}}{\Gamma(c+1, \rho)}"),
        (MMC, "P_wait", "1/(rho*integral(y*exp(-rho*y)*(1 + y)^(c - 1), y, 0, inf))"),
        (MMC, "P_wait", "1/(1 + (c - rho)*exp(rho)*Gamma(c, rho)/rho^c)"),
        (ERLANG_A, "P_wait", f"P(c)*{A}*exp(lam/alpha)*gamma({A}, lam/alpha)/(lam/alpha)^({A})"),
        (
            ERLANG_A,
            "P_wait",
            "P(c)*c*mu*integral(exp(lam/alpha*(1 - exp(-alpha*t)) - c*mu*t), t, 0, inf)",
        ),
        (ERLANG_A, "P_wait", f"P(c)*{A}*integral(exp(lam/alpha*t)*(1 - t)^({A} - 1), t, 0, 1)"),
    ],
)
def test_the_prover_reaches(queue, measure, claim):
    assert derive.check(queue[measure], claim).verdict == "proved"
    if "\\" not in claim:
        assert derive.check(queue[measure], f"1.001*({claim})").verdict == "refuted"


def test_bound_variables_are_fresh():
    let = {"f(x)": "root(y^2 - x, y, 0, inf)"}
    assert derive.check(MM1["rho"], "root(z*f(z) - rho*sqrt(rho), z, 0, inf)", let=let)
    assert (
        derive.check(MM1["P(1)"], "coefficient(P0/(1 - z*f(rho^2)), z, 1)", let=let).verdict
        != "refuted"
    )
    nested = derive.check(MM1["rho"], "root(z*f(z) - rho, z, 0, inf)", let=let)
    assert nested.counterexample.claimed == "0.6299605249"  # (1/2)^(2/3)


def test_a_martingale_may_not_jump():
    process, linear = derive.model("impatient-mm1"), "X - (lam/mu - 1)*t"
    verdict = derive.check_martingale(process, f"{linear} + sqrt(t^2 - 2*t + 1)/(t - 1)")
    assert verdict.counterexample.at["t"] == "1" and "jumps" in str(verdict)
    assert derive.check_martingale(process, f"{linear} + (t^2 - 1)/(t - 1) - t")
    assert not derive.check_martingale(process, f"{linear} + 0*log(5 - X)")


@pytest.mark.parametrize("size", [1, 3])
def test_a_claim_about_states_is_judged_where_they_are_reached(size):
    state = derive.model(RING, N=size)["P(a, b)"]
    let = {"w(i, j)": "(mu3/mu1)^i*(mu3/mu2)^j", "Z": "sum(sum(w(i, j), j, 0, N - i), i, 0, N)"}
    assert derive.check(state, "w(a, b)/Z", let=let).verdict == "proved"
    assert derive.check(state, "w(b, a)/Z", let=let).verdict == "refuted"


def test_the_time_limit_is_for_a_whole_chain():
    slow = "L + integral(log(1 + y^2), y, 0, 1)*sum(1/k^2, k, 1, inf)"
    start = time.monotonic()
    assert (
        derive.check(
            REPAIR["L"], [f"{slow} + {i} - {i}*1^N" for i in range(30)], time_limit=0.5
        ).verdict
        == "undecided"
    )
    assert time.monotonic() - start < 10  # a limit for each link would allow 15 s
