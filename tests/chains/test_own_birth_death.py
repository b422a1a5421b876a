import pickle
from fractions import Fraction

import pytest
import sympy as sp

import derive
from derive import BirthDeath

import chain_oracle
from support import close

EXAMPLES = {
    "discouraged arrivals": (
        {"birth": "lam/(n + 1)", "death": "mu"},
        "W",
        "lam/(mu^2*(1 - exp(-lam/mu)))",
    ),
    "linear growth with immigration": (
        {"birth": "a + n*lam", "death": "n*mu"},
        "L",
        "a/(mu - lam)",
    ),
    "Engset's loss system": (
        {"birth": "(N - n)*lam", "death": "n*mu", "size": "c", "integers": "N", "assume": "c <= N"},
        "P(c)",
        "binomial(N, c)*rho^c/sum(binomial(N, k)*rho^k, k, 0, c)",
    ),
    "a faster server past a threshold": (
        {"birth": "lam", "death": "slow if n < T else fast"},
        "P0",
        "1/((1 - (lam/slow)^T)/(1 - lam/slow) + lam/fast*(lam/slow)^(T - 1)/(1 - lam/fast))",
    ),
    "unknown rates": (
        {"birth": "u(n)", "death": "d(n)", "size": "K"},
        "P0",
        "1/sum(product(u(i - 1)/d(i), i, 1, k), k, 0, K)",
    ),
    "a second moment": (
        {"birth": "lam", "death": "mu", "measures": {"M2": "n^2"}},
        "M2",
        "rho*(1 + rho)/(1 - rho)^2",
    ),
    "a tail": ({"birth": "lam", "death": "mu", "measures": {"tail": "n >= t"}}, "tail", "rho^t"),
}


@pytest.mark.slow
@pytest.mark.parametrize("example", EXAMPLES)
def test_known_results_are_proved(example):
    definition, measure, known = EXAMPLES[example]
    formula = BirthDeath(**definition)[measure]
    assert derive.check(formula, known).verdict == "proved"
    assert derive.check(formula, f"1.001*({known})").verdict == "refuted"
    assert formula.derivation.verify()


def test_sympy_rates_and_values():
    n, c, lam, mu = sp.symbols("n c lam mu")
    queue = BirthDeath(lam, sp.Piecewise((n * mu, n < c), (c * mu, True)), servers=c, c=9, mu=2)
    truth = chain_oracle.measures("M/M/c", 11, 2, c=9)
    for copy in (queue, pickle.loads(pickle.dumps(queue))):
        assert close(copy["Wq"].evaluate(lam=11, digits=30), truth["Wq"], 28)
    assert close(queue["Wq"].compile("lam")(11), truth["Wq"], 12)


def test_rates_that_are_not_rational_in_the_state():
    weights = [Fraction(3) ** k / 2 ** (k * (k - 1) // 2) for k in range(40)]
    mean = BirthDeath("lam/2^n", "mu")["L"]
    assert close(
        mean.evaluate(lam=3, mu=1, digits=40),
        sum(k * w for k, w in enumerate(weights)) / sum(weights),
        38,
    )
    assert mean.compile()(3, 1) == pytest.approx(float(mean.evaluate(lam=3, mu=1)), rel=1e-12)


def test_a_mean_that_does_not_exist_gets_no_number():
    queue = BirthDeath("lam", "mu", measures={"growth": "3^n"}, mu=1)
    assert close(queue["growth"].evaluate(lam="1/4"), 3, 14)
    with pytest.raises(derive.EvaluationError, match="converge"):
        queue["growth"].evaluate(lam="1/2")


@pytest.mark.parametrize(
    ("definition", "message"),
    [
        ({"birth": "2", "death": "1"}, "unstable"),
        ({"birth": "n + 1", "death": "mu"}, "unstable"),
        ({"birth": "lam", "death": "mu", "lam": 2, "mu": 1}, "stability condition"),
        ({"birth": "5 - n", "death": "n", "size": 9}, "birth rate is negative"),
        ({"birth": "5 - n", "death": "n^2"}, "birth rate is negative"),
        ({"birth": "1", "death": "n - 2", "size": 9}, "death rate is not positive"),
        ({"birth": "1", "death": "2", "size": 2.5}, "whole number"),
        ({"birth": "1", "death": "2", "size": "n"}, "cannot depend"),
        ({"birth": "lam if n < a else 0", "death": "min(n, b)", "size": "K"}, "with an assumption"),
        ({"birth": "L", "death": "2"}, "name of a measure"),
        ({"birth": "1", "death": "2", "measures": {"L": "n"}}, "a measure already"),
    ],
)
def test_bad_rates_are_refused(definition, message):
    with pytest.raises(derive.InputError, match=message):
        BirthDeath(**definition)["L"]
