import pickle
from fractions import Fraction
from itertools import filterfalse

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import derive
from derive.formulas.formula import result_of

from support import TIMES, close

F = Fraction
ARRIVALS, SERVICE = derive.model("batch-arrival"), derive.model("batch-service")


def truncated(jumps, states=400):
    """The stationary distribution of a cut-off chain, by a dense solve."""
    generator = np.zeros((states, states))
    for n in range(states):
        for size, rate in jumps:
            generator[n, min(max(n + size, 0), states - 1)] += rate(n)
            generator[n, n] -= rate(n)
    generator[:, -1] = 1
    return np.linalg.solve(generator.T, np.eye(states)[-1])


def assert_matches(queue, truth, **values):
    n = np.arange(len(truth))
    expected = {
        "P0": truth[0],
        "L": n @ truth,
        "pgf(-0.5)": (-0.5) ** n @ truth,
        "pgf(1)": 1,
        "pgf(0)": truth[0],
    }
    expected |= {f"P({state})": truth[state] for state in (1, 2, 3, 11)}
    if "Var_L" in queue.measures:
        expected |= {"Var_L": n**2 @ truth - (n @ truth) ** 2, "Lq": np.maximum(n - 1, 0) @ truth}
    for measure, value in expected.items():
        assert float(queue[measure].evaluate(**values)) == pytest.approx(value, rel=1e-8), measure
        if all(not isinstance(x, str) for x in values.values()):
            assert queue[measure].compile(*values)(**values) == pytest.approx(value, rel=1e-8), (
                measure
            )


@pytest.mark.parametrize(
    ("law", "symbols", "chances"),
    [
        ("deterministic(1)", {}, {1: 1}),
        ("deterministic(d)", {"d": 3}, {3: 1}),
        ("pmf({1: a, 4: 1 - a})", {"a": 0.25}, {1: 0.25, 4: 0.75}),
        ("geometric(p)", {"p": 0.5}, {k: 0.5**k for k in range(1, 60)}),
        ("geometric(1)", {}, {1: 1}),
        (
            "negative_binomial(r, 0.75)",
            {"r": 2},
            {k: (k - 1) * 0.75**2 * 0.25 ** (k - 2) for k in range(2, 50)},
        ),
    ],
)
def test_batch_arrivals_against_a_truncated_chain(law, symbols, chances):
    truth = truncated(
        [(-1, lambda n: 1), *((k, lambda n, p=p: 0.2 * p) for k, p in chances.items())]
    )
    assert_matches(derive.model("batch-arrival", batch=law), truth, lam=0.2, mu=1, **symbols)
    assert_matches(ARRIVALS, truth, lam=0.2, mu=1, batch=law, **symbols)


@pytest.mark.parametrize("B", [1, 2, 7])
def test_batch_service_against_a_truncated_chain(B):
    truth = truncated([(1, lambda n: 0.6 * B), (-B, lambda n: 1)])
    assert_matches(derive.model("batch-service", B=B), truth, lam=0.6 * B, mu=1)
    waiting = np.maximum(np.arange(len(truth)) - B, 0) @ truth
    assert SERVICE["Lq"].compile("lam", "mu", "B")(0.6 * B, 1, B) == pytest.approx(
        waiting, rel=1e-8
    )


OWN = {
    "pairs served only whole": (
        [(1, "lam"), (-2, "mu if n >= 2 else 0")],
        [(1, lambda n: 0.7), (-2, lambda n: n >= 2)],
    ),
    "pairs arriving at two servers": (
        [(2, "lam"), (-1, "min(n, 2)*mu")],
        [(2, lambda n: 0.7), (-1, lambda n: min(n, 2))],
    ),
    "two up and three down": ([(2, "lam"), (-3, "mu")], [(2, lambda n: 0.7), (-3, lambda n: 1)]),
    "two speeds down": (
        [(1, "lam"), (-1, "mu/2"), (-3, "mu")],
        [(1, lambda n: 0.7), (-1, lambda n: 0.5), (-3, lambda n: 1)],
    ),
    "a start-up batch": (
        [(3, "lam if n == 0 else 0"), (1, "lam"), (-1, "mu")],
        [(3, lambda n: 0.7 * (n == 0)), (1, lambda n: 0.7), (-1, lambda n: 1)],
    ),
}


@pytest.mark.parametrize("name", OWN)
def test_chains_of_ones_own(name):
    jumps, rates = OWN[name]
    queue = pickle.loads(pickle.dumps(derive.JumpChain(jumps)))
    assert_matches(queue, truncated(rates), lam=0.7, mu=1)
    assert queue["L"].derivation.verify()


def test_a_random_batch_at_two_servers():
    queue = derive.JumpChain(
        [("batch", "lam"), (-1, "min(n, 2)*mu")], servers=2, batch={1: 0.5, 3: 0.5}
    )
    truth = truncated([(1, lambda n: 0.3), (3, lambda n: 0.3), (-1, lambda n: min(n, 2))])
    assert_matches(queue, truth, lam=0.6, mu=1)
    assert derive.check(queue["W"], "Wq + 1/mu").verdict == "proved"


@pytest.mark.parametrize(
    ("jumps", "message"),
    [
        ([(1, "lam"), (-1, "n*mu")], "constant from some"),
        ([(2, "lam"), (-4, "mu")], "common factor"),
        ([(1, "lam")], "unstable"),
        ([(2, "1"), (-1, "1")], "unstable"),
        ([(0.5, "lam"), (-1, "mu")], "whole number"),
        ([(1, "-1"), (-1, "mu")], "negative"),
        ([("batch", "lam"), (-2, "mu")], "only by 1"),
    ],
)
def test_chains_that_the_method_cannot_take(jumps, message):
    with pytest.raises(derive.InputError, match=message):
        derive.JumpChain(jumps)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("batch-arrival", {}),
        ("batch-arrival", {"batch": "geometric(q)"}),
        ("batch-service", {}),
        ("batch-service", {"B": 2}),
    ],
    ids=str,
)
def test_every_step_is_proved_except_for_series_coefficients(name, values):
    queue = derive.model(name, **values)
    for measure in filterfalse(TIMES.search, queue):
        allowed = {"proved", "cited", "definition"} | (
            {"supported"} if "coefficient(" in str(queue[measure]) else set()
        )
        assert {step.check() for step in queue[measure].derivation} <= allowed, measure


def test_closed_forms():
    assert str(derive.model("batch-service", B=1)["z0"]) == "z0 = mu/lam"
    pair = derive.model("batch-service", B=2)
    assert "root" not in str(pair["L"].expr).lower()
    assert derive.check(pair["z0"], "(1 + sqrt(1 + 4*rho))/(2*rho)").verdict == "proved"
    assert derive.check(pair["z0"], "(1 - sqrt(1 + 4*rho))/(2*rho)").verdict == "refuted"
    geometric = derive.model("batch-arrival", batch="geometric(q)")["P(n)"]
    assert (
        derive.check(geometric, "(1 - rho)*lam/mu*(1 - q + lam/mu)^(n - 1)", when="n >= 1").verdict
        == "proved"
    )


def test_a_claim_about_every_law_is_refuted_by_one():
    verdict = derive.check(
        ARRIVALS["L"], "rho*(E_G + 1)/(2*(1 - rho))"
    )  # true of fixed batches only
    assert (verdict.verdict, verdict.counterexample.at["batch"]) == (
        "refuted",
        "pmf({1: 0.5, 2: 0.5})",
    )
    assert close(ARRIVALS["L"].evaluate(lam=1, mu=4, E_G=2, Var_G=1), F(7, 4), 14)
    with pytest.raises(derive.InputError, match="needs a value for batch"):
        ARRIVALS["P(9)"].evaluate(lam=1, mu=4, E_G=2)


def test_our_own_formulas_read_back():
    for formula in (SERVICE["Wq"], derive.model("batch-arrival", batch={1: 0.5, 3: 0.5})["P(n)"]):
        assert derive.check(formula, result_of(formula).plain).verdict == "proved"


def test_a_hundred_thousand_probabilities():
    lam, count = F(499, 1000), 100_001
    with mpmath.workdps(60):
        rate, values = mpmath.mpf(499) / 1000, [mpmath.mpf(2) / 1000]
        for n in range(count - 1):
            values.append(rate * (values[n] + sum(values[max(n - 2, 0) : n]) / 2))
        last = str(values[-1])
    formula = derive.model("batch-arrival", lam=lam, mu=1, batch={1: 0.5, 3: 0.5})["P(n)"]
    assert close(formula.evaluate(n=count - 1, digits=41), last, 40)
    np.testing.assert_allclose(
        formula.compile("n")(np.arange(count)), np.array(values, dtype=float), rtol=1e-13
    )


@pytest.mark.parametrize("B", [1, 2, 3, 50, 10_000])
def test_the_root_from_light_load_to_capacity(B):
    loads = [1e-6, 0.01, 0.5, 0.999, 1 - 1e-9]
    rates = [float(F(str(load)) * B) for load in loads]
    for rate in rates:
        with mpmath.workdps(90):
            z = mpmath.mpf(SERVICE["z0"].evaluate(lam=rate, mu=1, B=B, digits=80))
            assert abs((1 - z**-B) / (z - 1) / mpmath.mpf(str(rate)) - 1) < 1e-60
    for measure in ("z0", "L", "Wq", "P(40)"):
        exact = [float(SERVICE[measure].evaluate(lam=rate, mu=1, B=B, digits=20)) for rate in rates]
        assert SERVICE[measure].compile("lam", "B", "mu")(rates, B, 1) == pytest.approx(
            exact, rel=1e-12, abs=1e-310
        )


def test_the_root_is_vectorised_in_doubles(monkeypatch):
    monkeypatch.setattr(derive.CompiledFormula, "_slowly", lambda *_: pytest.fail("fell back"))
    sizes = np.array([1, 5, 10_000])[:, None]
    function = pickle.loads(pickle.dumps(SERVICE["L"].compile("lam", "mu", "B")))
    assert np.all(np.diff(function(np.geomspace(1e-6, 0.9, 200) * sizes, 1, sizes)) > 0)


@given(st.integers(1, 200), st.fractions(F(1, 100), F(99, 100), max_denominator=100))
def test_a_larger_batch_at_the_same_rates_shortens_the_queue(B, load):
    small, large = (
        SERVICE["Lq"].evaluate(lam=load * B, mu=1, B=size, digits=20) for size in (B, B + 1)
    )
    assert 0 < large < small
